"""Larger games, each run to its equilibrium on a varying random graph of mean in-degree 3."""

from collections.abc import Iterator
from typing import Any

import psutil

from measure import nashmesh_run, resident_mb, seconds_per_round, watch

WARM_UP_ROUNDS = 16


def scale() -> Iterator[str]:
    for agents in (20, 200):
        yield _on_processes(agents)
    for agents in (20, 200, 1000):
        yield _on_virtual(agents)


def _scenario(agents: int) -> dict[str, Any]:
    return {
        "game": {"firms": agents},
        "network": {"edge_probability": 2 / agents},
        "algorithm": {"name": "relay"},
    }


def _size(summary: dict[str, Any]) -> str:
    edges = summary["messages"] / summary["rounds"]
    variables = sum(map(len, summary["x"].values()))
    return (
        f"{len(summary['x']):,} agents, {edges:,.0f} edges × {variables:,} variables: "
        f"{summary['rounds']} rounds in {summary['seconds']:.1f} s"
    )


def _on_processes(agents: int) -> str:
    with nashmesh_run(_scenario(agents)) as run:

        def look() -> tuple[float, int]:
            # Shared pages count once. A few agents stand for all, since looking is slow.
            some = run.agents()[:5]
            largest_mb = max(agent.memory_full_info().pss for agent in some) / 1e6
            return agents * largest_mb, max(agent.num_fds() for agent in some)

        seen = watch(run.launcher, look, every_s=agents / 400)
        memory_mb, descriptors = map(max, zip(*seen, strict=True))
        summary, round_s = run.finish(), seconds_per_round(run.out, WARM_UP_ROUNDS)
    return (
        f"processes, {_size(summary)}; {1000 * round_s:.1f} ms a round, "
        f"{memory_mb:,.0f} MB in all, {descriptors} descriptors an agent"
    )


def _on_virtual(agents: int) -> str:
    with nashmesh_run(_scenario(agents), "virtual") as run:
        launcher = psutil.Process(run.launcher.pid)
        seen = watch(run.launcher, lambda: [resident_mb(launcher)], every_s=0.05)
        return f"virtual, {_size(run.finish())}; {max(map(max, seen)):,.0f} MB"
