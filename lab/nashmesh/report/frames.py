"""What the page's round slider moves through: the graph, and every agent's beliefs."""

from itertools import compress
from typing import Any

import numpy as np

from nashmesh.games.game import Game
from nashmesh.report.holdings import holdings
from nashmesh.report.series import Series
from nashmesh_core.arrays import Array
from nashmesh_core.protocol.shares import AgentShare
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
        edges, away = np.column_stack(graphs.edges(round_)).tolist(), _away(run, sample)
        is_cut = (
            bool(away & {*edge}) or _is_cut(run.plan.agents[edge[0]], edge[1], round_)
            for edge in edges
        )
        measures = {
            name: run.measures[name][sample] for name in ("error", "residual", "disagreement")
        }
        shown.append(
            {
                "round": round_,
                "edges": [end for edge in edges for end in edge],
                "cut": list(compress(range(len(edges)), is_cut)),
                "away": sorted(away),
                "measures": {name: float(f"{v:.2g}") for name, v in measures.items() if v < np.inf},
                "gaps": [float(f"{gap:.1e}") for gap in gaps.flat],
                "beliefs": [float(f"{belief:.5g}") for belief in beliefs[:, starts].flat],
                "truths": [float(f"{value:.5g}") for value in truth[starts]],
            }
        )
    described = {"subjects": subjects, "sizes": sizes, "ofTotal": game.is_tracked}
    return {
        "names": game.names,
        **described,
        "holdings": [*map(holdings, run.plan.agents)],
        "frames": shown,
    }


def _away(run: Series, sample: int) -> set[int]:
    """By plan, or because the log has had nothing from them for too long."""
    round_, config = run.rounds[sample], run.plan.config
    outages = (
        o for share in run.plan.agents for o in share.faults.outages if o.agent == share.index
    )
    behind = config.max_staleness if config.mode == "async" else config.max_lead
    # One that has only just come back, or whose samples are still on their way, is not missed yet.
    since = run.rounds[: sample + 1][run.rounds[: sample + 1] < round_ - behind]
    silent = (
        np.flatnonzero(run.logged_rounds[sample] < since[-2]).tolist() if len(since) > 1 else []
    )
    return {*silent, *(outage.agent for outage in outages if outage.covers(round_))}


def _is_cut(sender: AgentShare, receiver: int, round_: int) -> bool:
    return any(
        fault.kind == "loss"
        and fault.parameters["probability"] == 1
        and fault.covers(round_)
        and (fault.recipients is None or receiver in fault.recipients)
        for fault in sender.faults.links
    )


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
