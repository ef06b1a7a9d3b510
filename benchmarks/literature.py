"""Published problems under three rules and NashOpt, each judged by scipy's best responses.

It prints a Markdown table. NashOpt needs JAX, so it may live in an environment of its own.
"""

import argparse
import json
import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import nashmesh as nm
from nashmesh_core.service.system import ONE_THREAD
from published import PROBLEMS, Published
from published.check import is_solved

CONTENDERS = ("anderson", "consensus", "relay", "NashOpt")


class Entry(NamedTuple):
    text: str
    is_solved: bool = False
    is_false: bool = False
    """Whether it claimed an equilibrium that the checker refuses, or denied one."""


def by_rule(problem: Published, rule: str, limit_s: float) -> Entry:
    """With no settings, so on the default network and from zeros. Time includes every check."""
    alarm = threading.Timer(limit_s, signal.raise_signal, [signal.SIGINT])
    began = time.perf_counter()
    alarm.start()
    try:
        with warnings.catch_warnings(action="ignore"):
            result = nm.run(
                problem.players, shared=problem.shared, rule=rule, engine="matrix", out=False
            )
    except nm.InputError:
        return Entry("refuses")
    except KeyboardInterrupt:
        return Entry("out of time")
    finally:
        alarm.cancel()
    seconds = time.perf_counter() - began
    if result.status == "interrupted":
        return Entry(f"out of time at {result.rounds:,}")
    is_right = is_solved(problem, result.x)
    if not (result.converged and is_right):
        is_false = result.converged or (is_right and result.status == "not_equilibrium")
        return Entry(f"{result.status}{', FALSE' * is_false}", is_false=is_false)
    counts = [result.recorded("iteration")[-1]["value"]] if rule == "anderson" else []
    figures = [*(f"{count:,.0f}" for count in [*counts, result.rounds]), f"{seconds:.1f}"]
    return Entry("; ".join(figures), is_solved=True)


def by_nashopt(problem: Published, name: str, python: str | None, limit_s: float) -> Entry:
    if python is None:
        return Entry("not run")
    command = [python, "-m", "published.nashopt_peer", name]
    try:
        ran = subprocess.run(
            command, cwd=Path(__file__).parent, capture_output=True, timeout=limit_s
        )
    except subprocess.TimeoutExpired:
        return Entry("out of time")
    if ran.returncode or (report := json.loads(ran.stdout))["actions"] is None:
        return Entry("fails")
    if not is_solved(problem, report["actions"]):
        return Entry("no equilibrium")
    return Entry(f"{report['iterations']:,}; {report['seconds']:.1f}", is_solved=True)


def entry(options: argparse.Namespace, name: str, contender: str) -> Entry:
    problem = PROBLEMS[name]()
    if contender == "NashOpt":
        return by_nashopt(
            problem, name, options.nashopt, options.nashopt_seconds or options.seconds
        )
    own_limit_s = None if contender == "anderson" else options.slow_seconds
    return by_rule(problem, contender, own_limit_s or options.seconds)


def row(options: argparse.Namespace, name: str) -> list[Entry]:
    return [entry(options, name, contender) for contender in options.contenders]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="PROBLEM", help=", ".join(PROBLEMS))
    parser.add_argument("--contenders", nargs="+", choices=CONTENDERS, default=CONTENDERS)
    parser.add_argument("--nashopt", metavar="PYTHON", help="an interpreter that has NashOpt")
    parser.add_argument("--seconds", type=float, default=60, help="the limit for each run")
    parser.add_argument("--slow-seconds", type=float, help="another, for consensus and relay")
    parser.add_argument("--nashopt-seconds", type=float, help="another, for NashOpt")
    parser.add_argument("--workers", type=int, default=1)
    options = parser.parse_args()
    names = options.names or list(PROBLEMS)
    if unknown := set(names) - set(PROBLEMS):
        parser.error(f"no problem is called {min(unknown)!r}.")

    def show(*cells: str) -> None:
        print(f"| {' | '.join(cells)} |", flush=True)

    show("Problem", "Players; variables", *options.contenders)
    show(*["---"] * (2 + len(options.contenders)))
    rows = []
    with ProcessPoolExecutor(options.workers) as pool:
        for name, entries in zip(names, pool.map(partial(row, options), names), strict=True):
            players = PROBLEMS[name]().players
            size = f"{len(players)}; {sum(player.size for player in players):,}"
            show(f"`{name}`", size, *(own.text for own in entries))
            rows.append(entries)
    solved = (str(sum(own.is_solved for own in column)) for column in zip(*rows, strict=True))
    show(f"Solved, of {len(rows)}", "", *solved)
    sys.exit(any(own.is_false for entries in rows for own in entries))


if __name__ == "__main__":
    if not os.environ.items() >= ONE_THREAD.items():  # which must be set before numpy loads
        sys.exit(subprocess.call([sys.executable, *sys.argv], env=os.environ | ONE_THREAD))
    main()
