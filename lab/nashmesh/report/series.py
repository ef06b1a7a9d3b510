"""Reads a finished run into arrays with a row for each sample, thinned to what a page can hold."""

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
from nashmesh.scenario.keys.faults import FaultTable
from nashmesh_core.arrays import Array, max_norm


@dataclass(frozen=True)
class Series:
    label: str
    plan: Plan
    summary: dict[str, Any]
    rounds: NDArray[np.int64]
    seconds: Array
    z: Array
    """The estimates, by sample, agent and variable. An agent that was not logged keeps its last."""
    x: Array
    """The true profile, by sample and variable: each agent's own action, and then any prices."""
    measures: dict[str, Array]
    """The error, residual, disagreement and step change of each sample."""
    work: dict[str, Array]
    """Running totals of payload bytes and of gradient evaluations, or NaN if not in the trace."""
    is_simulated: bool
    """Whether `seconds` is simulated time, and not real time."""
    logged_rounds: NDArray[np.int64]
    """The round that each estimate is from, by sample and agent."""
    equilibria: Array
    """The equilibrium of each sample's round, or NaN."""
    by_hand: list[FaultTable]
    """The faults that were caused by hand, if the run was a demonstration."""

    @property
    def curve(self) -> dict[str, Array]:
        return {
            "round": self.rounds.astype(float),
            "seconds": self.seconds,
            **self.work,
            **self.measures,
        }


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
    residual, error, equilibria = along_trace(game, rounds.tolist(), x, Pace())
    is_new = np.diff(samples["round"], axis=0, prepend=-1) != 0  # not kept from an earlier sample
    measures = {
        "error": error,
        "residual": residual,
        "disagreement": np.array(
            [max_norm(estimates - truths(game, at)) for estimates, at in zip(z, x, strict=True)]
        ),
        "change": np.where(is_new, samples["change"], 0).max(axis=1),
    }
    work = {
        "payload_bytes": _running_total(samples, "payload_bytes"),
        "gradient_evaluations": _running_total(
            samples[:, : len(game.players)], "gradient_evaluations"
        ),
    }
    is_simulated = bool(summary.get("simulated_seconds"))
    if summary.get("simulated_seconds") == 0:
        # Nothing was delayed, so spread the real time of computing evenly over the rounds.
        seconds = summary.get("seconds", 0.0) * rounds / max(summary["rounds"], 1)
    described = (
        measures,
        work,
        is_simulated,
        samples["round"],
        equilibria,
        folder.faults_by_hand(),
    )
    return Series(label, plan, summary, rounds, seconds, z, x, *described)


def _running_total(samples: NDArray[np.void], count: str) -> Array:
    """Return the running total of a counter over all agents, though a restart resets an agent's."""
    if count not in (samples.dtype.names or ()):
        return np.full(len(samples), np.nan)
    rises = np.diff(samples[count], axis=0, prepend=0)
    totals: Array = np.where(rises < 0, samples[count], rises).sum(axis=1).cumsum(dtype=float)
    return totals
