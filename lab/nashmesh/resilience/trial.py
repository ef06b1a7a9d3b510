"""Runs a scenario under some faults on the virtual engine, and says in what way it failed.

The verdict (the usual check of a run's result) says whether it converged. If it did not, it is
classified by its *path*, which is the players' actions over the rounds after the faults have ended:

- *divergence*: its distance from the equilibrium grows;
- *oscillation*: it keeps moving, and comes no nearer;
- *wrong point*: it has come to rest somewhere else;
- *no stop*: it rests at the equilibrium, and the agents cannot tell;
- *error*: a user's function has raised;
- *slow*: it is still on its way. That is no failure, and it first gets five times as long.
"""

import contextlib
import sys
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from nashmesh.checks.verdict import Ending
from nashmesh.engines.virtual.simulation import Observer, Simulation
from nashmesh.games.game import Game
from nashmesh.plan.plan import Plan, load_plan
from nashmesh.resilience.drawing import Fault, FaultScale
from nashmesh.scenario.keys.model import Scenario
from nashmesh.scenario.loading import Source
from nashmesh_core.arrays import Array, max_norm, unpack
from nashmesh_core.protocol.messages import Sample

Kind = Literal["none", "slow", "wrong point", "divergence", "oscillation", "no stop", "error"]

HARMLESS: tuple[Kind, ...] = ("none", "slow")

_PATIENCE = 20  # a run may take this many times the rounds of the fault-free run to recover
_LEAST_PATIENCE = 2000  # rounds; an automatic step that has backed off needs about as many
_MORE_PATIENCE = 5  # times that, for a run that is still on its way
_NEAR_MISS = 30  # times tol: agents that stop so near have only judged their distance loosely
# These judge the end of a path by its distance from the solution, and by how far it moves.
_PROGRESS = 0.9  # a distance below this fraction of the previous quarter's is still falling
_GROWTH = 2.0  # a distance above this many times that, and the solution's size, is diverging
_SWING = 0.1  # a path that moves by this fraction of the distance, or more, is oscillating
_STILL = 1e-7  # a path that moves by no more than this fraction of the distance is at rest
_SETTLING = 0.5  # a path whose moves shrink by this factor in a quarter is coming to rest


class Outcome(NamedTuple):
    kind: Kind
    status: str
    message: str
    rounds: int
    distance: float
    """The largest distance from the solution, over the last quarter of the path."""
    settings: dict[str, Any]
    """The changes to the scenario that give this very run."""


@dataclass(frozen=True)
class Baseline:
    """A scenario under test, with the rounds and the solution of its run with no added fault."""

    scenario: Scenario
    scale: FaultScale
    rounds: int
    solution: Array
    links: list[list[str]]
    """The edges of an early round, each as its sender and receiver."""

    def attempt(self, faults: list[Fault], is_quick: bool = True) -> Outcome:
        """Run with the faults added, and once more for longer if the run was only slow.

        A fault with no `stop` lasts to the last round. A quick trial ends once nothing moves.
        """
        patience = max(_LEAST_PATIENCE, _PATIENCE * self.rounds)
        outcome = self.run(faults, patience, is_quick)
        if outcome.kind == "slow" and outcome.status == "max_rounds":
            outcome = self.run(faults, _MORE_PATIENCE * patience, is_quick)
        return outcome

    def run(self, faults: list[Fault], patience: int, is_quick: bool = False) -> Outcome:
        """Run until at most `patience` rounds after the last `stop`, and classify the result."""
        healed = max((fault.get("stop", 0) for fault in faults), default=0)
        settings = self.settings(faults, last_round=healed + patience)
        plan = plan_of(self.scenario, settings)
        path = _Path(plan.game, self.solution, healed, window=max(2 * self.rounds, 200))
        ending = simulate(plan, path, is_quick)
        verdict, kind = ending.verdict(), path.kind()
        if verdict.status in KIND_OF_STATUS:
            kind = KIND_OF_STATUS[verdict.status]
        elif "converged" in ending.reasons:
            is_near = all(
                finding.is_settled(_NEAR_MISS * plan.config.tol) for finding in ending.honest
            )
            kind = "none" if is_near else "wrong point"
        elif ending.x is not None and not ending.unsettled:
            kind = "no stop" if path.is_still else "slow"
        figures = (ending.rounds, path.last_distance())
        return Outcome(kind, verdict.status, verdict.message, *figures, settings)

    def settings(self, faults: list[Fault], last_round: int) -> dict[str, Any]:
        planned = [fault.model_dump(exclude_defaults=True) for fault in self.scenario.faults]
        added = [fault | {"stop": fault.get("stop", last_round)} for fault in faults]
        settings = {"faults": [*planned, *added], "run.max_rounds": last_round}
        # An automatic period would stretch with a delay, and so hide it.
        return settings | (
            {} if self.scale.is_lock_step else {"run.period_ms": self.scale.period_ms}
        )


KIND_OF_STATUS: dict[str, Kind] = {
    "converged": "none",
    "failed": "error",
    "diverged": "divergence",
    "not_equilibrium": "wrong point",
}


def plan_of(scenario: Scenario, settings: dict[str, Any]) -> Plan:
    return load_plan(Source("stress", settings, scenario.model_dump(exclude_none=True)))


def simulate(plan: Plan, path: "_Path | None" = None, is_quick: bool = False) -> Ending:
    with contextlib.redirect_stdout(sys.stderr):  # whatever the players' code prints
        simulation = Simulation(plan, path or Observer())
        simulation.run(lambda: not (is_quick and path and path.is_still))
        return Ending(plan.game, plan.config, simulation.lives, reports_gains=False)


class _Path(Observer):
    """The true actions in each sampled round after the faults have healed."""

    def __init__(self, game: Game, solution: Array, healed: int, window: int) -> None:
        self.is_still = False
        """Whether nothing has moved for a whole window of rounds."""
        self._game, self._solution, self._healed, self._window = game, solution, healed, window
        self._latest: dict[int, Sample] = {}
        self._rounds: list[int] = []
        self._offsets: list[Array] = []
        """The actions less the solution, in each of those rounds."""
        self._changes: list[float] = []
        """The largest move of any estimate in one round, which shows a swing between samples."""

    def sampled(self, sample: Sample) -> None:
        game, latest = self._game, self._latest
        latest[sample.sender] = sample
        if len(latest) < len(game.names) or sample.round <= max([self._healed, *self._rounds[-1:]]):
            return
        x = game.true_profile(game.stacked([unpack(latest[i].z) for i in range(len(latest))]))
        self._rounds.append(sample.round)
        self._offsets.append(x[game.actions] - self._solution)
        self._changes.append(max(newest.change for newest in latest.values()))
        if (since := sample.round - self._window) >= self._rounds[0]:
            distance, motion = self._stretch(since, sample.round)
            self.is_still = motion <= _STILL * distance

    def last_distance(self) -> float:
        return self._quarters()[1][0] if self._rounds else np.inf

    def kind(self) -> Kind:
        """Name the failure of a run that has ended away from the equilibrium."""
        if self.is_still:
            return "wrong point"
        if not self._rounds:
            return "slow"
        (distance_before, motion_before), (distance, motion) = self._quarters()
        if distance < _PROGRESS * distance_before:
            return "slow"
        if distance > _GROWTH * max(distance_before, max_norm(self._solution)):
            return "divergence"
        if motion >= _SWING * distance:
            return "oscillation"
        return "wrong point" if motion < _SETTLING * motion_before else "slow"

    def _quarters(self) -> tuple[tuple[float, float], tuple[float, float]]:
        """Return (distance, motion) for the third quarter of the path, and for the fourth."""
        last, quarter = self._rounds[-1], (self._rounds[-1] - self._healed) / 4
        return self._stretch(last - 2 * quarter, last - quarter), self._stretch(
            last - quarter, last
        )

    def _stretch(self, first: float, last: float) -> tuple[float, float]:
        """Return the largest distance from the solution in these rounds, and how far it moved."""
        start, stop = np.searchsorted(self._rounds, [first, last], side="right")
        span = slice(max(start - 1, 0), max(stop, 1))
        offsets = np.array(self._offsets[span])
        return max_norm(offsets), max(max_norm(np.ptp(offsets, axis=0)), *self._changes[span])
