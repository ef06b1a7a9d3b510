"""Vehicles × 24 hours with a limit on every hour, under `tracking`, against Clarabel."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tomli_w

from measure import COMMAND
from optimum import Array, optimum
from plain_fleet import BASE_PRICE, CAPACITY, DEGREE, FASTEST, HOURS, SLOPE, vehicles

HERE = Path(__file__).parent
_PLAYER = """
def gradient(x, wear, base, slope):
    return base + slope * (x.total + x.own) + 2 * wear * x.own
"""


class Measured(NamedTuple):
    seconds: float
    peak_mb: float
    output: bytes


def fleet() -> Iterator[str]:
    """On the matrix engine, beside a plain script that runs as many rounds."""
    sizes = []
    for count in (1000, 10_000):
        whole, summary, error = _run(count, "matrix", _tabled(count))
        rounds = summary["rounds"]
        plain = _measured([sys.executable, str(HERE / "plain_fleet.py"), str(count), str(rounds)])
        sizes.append((summary["seconds"] / rounds, whole.peak_mb))
        yield (
            f"{_line(count, 'matrix', whole, summary, error)}; the script {plain.seconds:.1f} s, "
            f"so {whole.seconds / plain.seconds:.1f} times that"
        )
    round_growth, memory_growth = np.divide(sizes[1], sizes[0])
    yield f"ten times the vehicles: a round ×{round_growth:.1f}, memory ×{memory_growth:.1f}"


def fleet_agents() -> Iterator[str]:
    """As real processes, and as Python players in one process."""
    yield _line(200, "processes", *_run(200, "processes", _tabled(200), {"varying": False}))
    yield _line(1000, "virtual", *_run(1000, "virtual", _in_python(1000)))


def _tabled(count: int) -> dict[str, Any]:
    hours = [
        {"resource": str(hour), "base_price": price, "price_slope": SLOPE, "capacity": CAPACITY}
        for hour, price in enumerate(BASE_PRICE.tolist())
    ]
    rows = [
        {"player": f"v{number}", "quadratic_cost": wear, "need": need, "upper": FASTEST}
        for number, (wear, need) in enumerate(np.column_stack(vehicles(count)).tolist())
    ]
    return {"kind": "aggregative", "per_player": True, "players": rows, "resources": hours}


def _in_python(count: int) -> dict[str, Any]:
    players = [
        {"name": f"v{number}", "source": _PLAYER, "size": HOURS, "lower": 0, "upper": FASTEST}
        | {"actions": {"kind": "budget", "total": need, "exact": True}}
        | {"params": {"wear": wear, "base": BASE_PRICE.tolist(), "slope": SLOPE / count}}
        for number, (wear, need) in enumerate(np.column_stack(vehicles(count)).tolist())
    ]
    feeder = {"name": "capacity", "upper": CAPACITY * count}
    return {"kind": "python", "players": players, "shared": [feeder]}


def _run(
    count: int, engine: str, game: dict[str, Any], network: dict[str, Any] | None = None
) -> tuple[Measured, dict[str, Any], float]:
    network = {"mean_degree": DEGREE} | (network or {})
    scenario = {"game": game, "network": network, "algorithm": {"name": "tracking"}}
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "fleet.toml")
        path.write_text(tomli_w.dumps(scenario | {"run": {"tol": 1e-7}}))
        flags = [f"--engine={engine}", f"--out={scratch}/run", "--json"]
        whole = _measured([*COMMAND, "run", str(path), *flags])
    summary = json.loads(whole.output)
    x = np.array(list(summary["x"].values()))
    return whole, summary, float(np.abs(x - _expected(count)).max())


def _expected(count: int) -> Array:
    wear, needs = vehicles(count)
    limits = np.full(HOURS, CAPACITY * count)
    return optimum(wear[:, None], BASE_PRICE, SLOPE / count, FASTEST, needs, limits)[0]


def _measured(command: list[str]) -> Measured:
    """By way of a small parent, since a child's peak of memory starts at its parent's."""
    report = "import resource, sys; print(resource.getrusage(-1).ru_maxrss, file=sys.stderr)"
    parent = f"import subprocess, sys; subprocess.run(sys.argv[1:]); {report}"
    environment, started = os.environ | {"OPENBLAS_NUM_THREADS": "1"}, time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", parent, *command], capture_output=True, env=environment, check=True
    )
    peak_kb = int(done.stderr.split()[-1])
    return Measured(time.perf_counter() - started, peak_kb * 1024 / 1e6, done.stdout)


def _line(count: int, engine: str, whole: Measured, summary: dict[str, Any], error: float) -> str:
    return (
        f"{count:,} on {engine}: {summary['status']} in {summary['rounds']} rounds, {error:.0e} "
        f"from the solver; {whole.seconds:.1f} s, of which rounds {summary['seconds']:.1f} and "
        f"checks {summary['check_seconds']:.1f}; {whole.peak_mb:,.0f} MB; "
        f"{summary['payload_bytes'] / summary['messages'] / 8:.0f} numbers a message"
    )
