"""What the page's round slider moves through: the graph, and every agent's beliefs."""

from typing import Any

import numpy as np

from nashmesh.games.game import Game
from nashmesh.report.series import Series
from nashmesh_core.arrays import Array
from nashmesh_topology.graphs import GraphSequence

_MOST_FRAMES = 120
_MOST_CELLS = 60_000  # frames times agents squared
_MOST_AGENTS = 170


def frames(run: Series) -> dict[str, Any] | None:
    """None if there is nothing to show, or too much."""
    game = run.plan.game
    subjects, sizes = _subjects(game)
    cells = len(game.names) * len(subjects)
    if not (len(run.rounds) and 0 < cells <= _MOST_CELLS // 2 and len(game.names) <= _MOST_AGENTS):
        return None
    count = min(_MOST_FRAMES, _MOST_CELLS // cells)
    graphs, starts = GraphSequence(run.plan.topology.network), np.cumsum([0, *sizes[:-1]])
    shown = []
    for sample in np.unique(np.linspace(0, len(run.rounds) - 1, count).round().astype(int)):
        round_, (beliefs, truth) = int(run.rounds[sample]), _beliefs(game, run.z[sample])
        gaps = np.maximum.reduceat(np.abs(beliefs - truth), starts, axis=1)
        outages = (
            o for share in run.plan.agents for o in share.faults.outages if o.agent == share.index
        )
        shown.append(
            {
                "round": round_,
                "edges": np.column_stack(graphs.edges(round_)).ravel().tolist(),
                "away": [outage.agent for outage in outages if outage.covers(round_)],
                "gaps": [float(f"{gap:.1e}") for gap in gaps.flat],
                "beliefs": [float(f"{belief:.5g}") for belief in beliefs[:, starts].flat],
                "truths": [float(f"{value:.5g}") for value in truth[starts]],
            }
        )
    described = {"subjects": subjects, "sizes": sizes, "ofTotal": game.is_tracked}
    return {"names": game.names, **described, "frames": shown}


def _subjects(game: Game) -> tuple[list[str], list[int]]:
    """What agents have beliefs about, and the size of each."""
    if not (game.is_tracked and game.total):
        return game.names, game.sizes
    entries = game.total.entries
    return game.total.names or [f"total[{entry}]" for entry in range(entries)], [1] * entries


def _beliefs(game: Game, z: Array) -> tuple[Array, Array]:
    """Each agent's, one a row, and the truth."""
    x = game.true_profile(z)
    if not (game.is_tracked and game.total):
        return z[:, : sum(game.sizes)], x[: sum(game.sizes)]
    beliefs = [p.sums.total(own) for p, own in zip(game.players, z, strict=True) if p.sums]
    return np.array(beliefs), game.contributions(x).sum(axis=0)[: game.total.entries]
