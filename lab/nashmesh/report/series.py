"""A run as curves, thinned to what a page can hold."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nashmesh.games.game import Game
from nashmesh.optimality.moments import along_trace
from nashmesh.optimality.pace import Pace
from nashmesh.plan.plan import Plan
from nashmesh.runs.folder import RunFolder
from nashmesh.runs.history import thinned_trace
from nashmesh_core.arrays import Array, max_norm

MEASURES = {
    "error": "error ‖x − x*‖∞",
    "residual": "residual ‖x − Π[x − F(x)]‖∞",
    "disagreement": "disagreement maxᵢ ‖zᵢ − x‖∞",
    "change": "step change maxᵢ ‖zᵢᵏ − zᵢᵏ⁻¹‖∞",
}


@dataclass(frozen=True)
class Series:
    label: str
    plan: Plan
    summary: dict[str, Any]
    rounds: NDArray[np.int64]
    seconds: Array
    z: Array
    """By sample, agent and variable. An agent that was not logged keeps its last estimate."""
    x: Array
    measures: dict[str, Array]


def truths(game: Game, x: Array) -> Array:
    """The estimate that each agent would have, if it were right."""
    return game.stacked(game.profiles(x)[: len(game.names)])


def load_series(path: Path, label: str) -> Series:
    folder = RunFolder.open(path)
    summary, plan = folder.require_summary(), folder.plan()
    game = plan.game
    samples = thinned_trace(folder.trace_path, game, summary["rounds"])
    z, x = samples["z"], game.true_profile(samples["z"])
    rounds, seconds = (samples[column].max(axis=1) for column in ("round", "seconds"))
    residual, error = along_trace(game, rounds.tolist(), x, Pace())
    is_new = np.diff(samples["round"], axis=0, prepend=-1) != 0  # not kept from an earlier sample
    measures = {
        "error": error,
        "residual": residual,
        "disagreement": np.array(
            [max_norm(own - truths(game, at)) for own, at in zip(z, x, strict=True)]
        ),
        "change": np.where(is_new, samples["change"], 0).max(axis=1),
    }
    return Series(label, plan, summary, rounds, seconds, z, x, measures)
