"""What the page's round slider moves through: the graph, and every agent's beliefs."""

from typing import Any

import numpy as np

from nashmesh.report.series import Series
from nashmesh_topology.graphs import GraphSequence

_MOST_FRAMES = 120
_MOST_CELLS = 60_000  # frames times agents squared
_MOST_AGENTS = 170


def frames(run: Series) -> dict[str, Any] | None:
    """None if there is nothing to show, or too much."""
    game = run.plan.game
    agents = len(game.names)
    if not len(run.rounds) or agents > _MOST_AGENTS:
        return None
    count = min(_MOST_FRAMES, _MOST_CELLS // agents**2)
    graphs = GraphSequence(run.plan.topology.network)
    starts = [problem.block.start for problem in game.problems]
    shown = []
    for sample in np.unique(np.linspace(0, len(run.rounds) - 1, count).round().astype(int)):
        round_, z = int(run.rounds[sample]), run.z[sample]
        gaps = np.maximum.reduceat(np.abs(z - run.x[sample]), starts, axis=1)
        outages = (
            o for share in run.plan.agents for o in share.faults.outages if o.agent == share.index
        )
        shown.append(
            {
                "round": round_,
                "edges": np.argwhere(graphs.adjacency(round_)).ravel().tolist(),
                "away": [outage.agent for outage in outages if outage.covers(round_)],
                "gaps": [float(f"{gap:.1e}") for gap in gaps.flat],
                "beliefs": [float(f"{belief:.5g}") for belief in z[:, starts].flat],
            }
        )
    return {"names": game.names, "sizes": game.sizes, "frames": shown}
