"""Round rates of nashmesh and of bare pyzmq, on the same graphs with frames of the same size."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

Graphs = list[list[list[int]]]
"""For each round of a cycle, its edges as [sender, receiver]."""

WARM_UP_ROUNDS = 128


def circulant(players: int, in_degree: int, varying: bool) -> Graphs:
    """Each node hears the `in_degree` before it; if varying, in a new order each round."""
    generator = np.random.default_rng(0)
    orders = (
        [generator.permutation(players) for _ in range(64)] if varying else [np.arange(players)]
    )
    return [
        [
            [int(order[place - hop]), int(order[place])]
            for place in range(players)
            for hop in range(1, in_degree + 1)
        ]
        for order in orders
    ]


@contextmanager
def nashmesh_run(scenario: dict[str, Any]) -> Iterator[tuple["subprocess.Popen[bytes]", Path]]:
    with tempfile.TemporaryDirectory() as scratch:
        path, out = Path(scratch, "scenario.toml"), Path(scratch, "run")
        path.write_text(tomli_w.dumps(scenario))
        command = [sys.executable, "-m", "nashmesh", "run", str(path), f"--out={out}", "--json"]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as launcher:
            yield launcher, out


def finished(launcher: "subprocess.Popen[bytes]", out: Path) -> dict[str, Any]:
    if launcher.wait():
        raise SystemExit(f"the run ended with status {launcher.returncode}")
    summary: dict[str, Any] = json.loads((out / "summary.json").read_text())
    return summary


def nashmesh_rate(graphs: Graphs, players: int, rounds: int) -> tuple[float, int]:
    """Rounds a second, with logging on and start-up left out; and the size of a frame."""
    named = [[[f"firm-{node + 1:02}" for node in edge] for edge in graph] for graph in graphs]
    scenario = {
        "game": {"firms": players},
        "network": {"graphs": named},
        "run": {"tol": 0, "max_rounds": WARM_UP_ROUNDS + rounds},
    }
    with nashmesh_run(scenario) as (launcher, out):
        summary = finished(launcher, out)
        trace = np.genfromtxt(out / "trace.csv", delimiter=",", names=True)
    first, last = (
        trace["seconds"][trace["round"] == k].max() for k in (WARM_UP_ROUNDS, summary["rounds"])
    )
    return rounds / (last - first), 8 + summary["bytes"] // summary["messages"]


def bare_rate(graphs: Graphs, players: int, rounds: int, frame_bytes: int) -> float:
    command = [sys.executable, str(Path(__file__).with_name("bare_peer.py"))]
    with ExitStack() as stack:
        peers = [
            stack.enter_context(
                subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
            )
            for _ in range(players)
        ]

        def exchange(lines: list[str]) -> list[str]:
            for peer, line in zip(peers, lines, strict=False):
                print(line, file=peer.stdin, flush=True)
            return [peer.stdout.readline() for peer in peers if peer.stdout]

        ports = [int(line) for line in exchange([])]
        common = {"ports": ports, "rounds": rounds, "frame_bytes": frame_bytes}
        orders = [
            {
                "index": node,
                "senders": [[s for s, r in graph if r == node] for graph in graphs],
                "recipients": [[r for s, r in graph if s == node] for graph in graphs],
            }
            for node in range(players)
        ]
        exchange([json.dumps(common | own) for own in orders])
        return rounds / max(map(float, exchange(["go"] * players)))
