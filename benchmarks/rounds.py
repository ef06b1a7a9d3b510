"""Round rates of nashmesh, bare pyzmq and DISROPT, on the same graphs with the same vectors."""

import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

from measure import interleaved, nashmesh_run, seconds_per_round

Graphs = list[list[list[int]]]
"""For each round of a cycle, its edges as [sender, receiver]."""

VARIABLES = 32
FRAME_BYTES = 335  # an estimate of that many variables, with its topic
WARM_UP_ROUNDS = 128


def rounds() -> Iterator[str]:
    cases = [(20, 1, False, 6000), (20, 4, False, 1500), (20, 4, True, 1500), (2, 1, False, 12_000)]
    for agents, in_degree, varying, count in cases:
        graphs = circulant(agents, in_degree, varying)
        contenders = [
            partial(nashmesh_rate, graphs, agents, count),
            partial(bare_rate, graphs, agents, 2 * count),
        ]
        if not varying:
            contenders.append(partial(disropt_rate, agents, in_degree, count // agents**2 * 4 + 50))
        ours, bare, *disropt = interleaved(contenders)
        yield (
            f"{agents} agents, in-degree {in_degree}, {'varying' if varying else 'static'}: "
            f"{ours:,.0f} rounds/s, {ours / bare:.0%} of bare pyzmq's {bare:,.0f}"
            + "".join(f", {ours / rate:.1f} times DISROPT's {rate:,.0f}" for rate in disropt)
        )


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


def nashmesh_rate(graphs: Graphs, players: int, rounds: int) -> float:
    """With the trace and the journals on, and start-up left out."""
    named = [[[f"firm-{node + 1:02}" for node in edge] for edge in graph] for graph in graphs]
    scenario: dict[str, dict[str, object]] = {
        "game": {"firms": players, "markets": 7 if players == 20 else VARIABLES // players},
        "network": {"graphs": named},
        "run": {"tol": 0, "max_rounds": WARM_UP_ROUNDS + rounds},
    }
    if players != 20:  # every firm in every market, which gives the paper's number of variables
        scenario["game"]["participation"] = [list(range(1, players + 1))] * (VARIABLES // players)
    with nashmesh_run(scenario) as run:
        summary = run.finish()
        assert abs(8 + summary["bytes"] / summary["messages"] - FRAME_BYTES) < 10
        return 1 / seconds_per_round(run.out, WARM_UP_ROUNDS)


def disropt_rate(agents: int, in_degree: int, rounds: int) -> float:
    launcher, peer = Path(sys.executable).with_name("mpiexec"), _beside("disropt_peer.py")
    arguments = map(str, (agents, sys.executable, peer, in_degree, VARIABLES, rounds))
    return rounds / float(subprocess.check_output([launcher, "-n", *arguments], timeout=300))


def bare_rate(graphs: Graphs, players: int, rounds: int) -> float:
    command = [sys.executable, _beside("bare_peer.py")]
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
        common = {"ports": ports, "rounds": rounds, "frame_bytes": FRAME_BYTES}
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


def _beside(name: str) -> str:
    return str(Path(__file__).with_name(name))
