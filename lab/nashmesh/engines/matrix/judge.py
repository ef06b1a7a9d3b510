"""Decides when a run of the matrix engine has converged.

It applies the agents' own tests, but at the true profile. Each agent's `Gauge` must read at most 1,
which means that its residual is within tol, and the `Dwell` must have seen the run stay near for
long enough, so that a swing through the equilibrium does not pass for rest.
"""

import math
from functools import cache

from nashmesh.engines.matrix.batch import Batch
from nashmesh.engines.matrix.estimators import blaming
from nashmesh.optimality.moments import findings_at, fix_moment
from nashmesh.optimality.multipliers import with_best_prices
from nashmesh.optimality.pace import Pace
from nashmesh.plan.plan import Plan
from nashmesh_agent.stopping.dwell import Dwell
from nashmesh_agent.stopping.gauge import STILL, Gauge, Motion, Reading
from nashmesh_core.arrays import Array

_SURVEY_ROUNDS = 16  # about the least in which agents could learn that all of them are done


class Judge:
    def __init__(self, plan: Plan) -> None:
        self._game, self._config = plan.game, plan.config
        self._gauge = cache(lambda agent: Gauge(plan.game.problems[agent], plan.config))
        self._dwell, self._largest_size = Dwell(plan.config.tol), 0.0

    def needs_residual(self, change: float, size: float) -> bool:
        """Return whether the moves are small enough for the residual to be worth computing.

        Before that, a fast cycle could happen to be at the equilibrium at every look.
        """
        return self._config.tol > 0 and change <= math.sqrt(self._config.tol) * max(
            self._largest_size, size
        )

    def has_settled(
        self, batch: Batch, place: int, residual: float, change: float, size: float
    ) -> bool:
        """Return whether the instance at that place in the batch has converged.

        `change` and `size` are the largest entries of the last step and of the estimates.
        """
        tol, dwell, round_ = self._config.tol, self._dwell, batch.round
        if not tol:
            return False
        if round_ >= self._config.min_rounds and batch.is_done() and not self._game.is_moving:
            return True
        if batch.state_residual() == math.inf:
            dwell.note(False, round_, self._game.is_random)
            return False
        self._largest_size = max(self._largest_size, size)
        is_still = round_ > 0 and change <= (STILL**2 if self._game.is_affine else STILL) * size
        is_slow = self.needs_residual(change, size)
        may_be_near = is_still or (is_slow and residual <= dwell.nearness * tol)
        may_be_done = round_ >= self._config.min_rounds and (is_still or residual <= tol)
        if (
            may_be_near
            and may_be_done
            and dwell.has_lasted(round_, 1 if is_still else _SURVEY_ROUNDS)
            and batch.state_residual() <= tol
        ):
            readings = self._readings(batch, place, 1.0)
            if readings is not None and all(reading.bound <= 1 for reading in readings):
                return self._holds_on_average(self._game.true_profile(batch.z[place]), round_)
        is_near = may_be_near and self._readings(batch, place, dwell.nearness) is not None
        dwell.note(is_near, round_, self._game.is_random)
        return False

    def _readings(self, batch: Batch, place: int, tols: float) -> list[Reading] | None:
        """Return the gauges' readings, or None if one is beyond `tols` times tol and rounding."""
        game, readings = self._game, []
        profiles = game.profiles(with_best_prices(game, game.true_profile(batch.z[place]), Pace()))
        limits = range(len(game.names), len(game.problems))
        doubtful = batch.may_be_unsettled(place, tols * self._config.tol)
        for agent in [*limits, *reversed(doubtful)]:  # prices settle last
            motion = Motion(is_at_a_kink=agent < len(game.names) and batch.is_at_a_kink(agent))
            with blaming(agent):
                readings.append(self._gauge(agent).read(profiles[agent], motion, batch.round))
            if not (readings[-1].bound <= tols or readings[-1].is_within_rounding):
                return None
        return readings

    def _holds_on_average(self, x: Array, round_: int) -> bool:
        """Return whether a random game is settled on average. The gauges saw only one draw."""
        game, pace = self._game, Pace()
        if not game.is_random:
            return True
        fix_moment(game, x, round_, pace)
        return all(finding.is_settled(self._config.tol) for finding in findings_at(game, x, pace))
