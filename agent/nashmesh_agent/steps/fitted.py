"""The automatic step of a cost that is a function, whose curvature changes from place to place.

The *natural step*, about 1/curvature, is measured at growing intervals, and early if it has gone
stale. Before each step a trial move checks it, and it is halved (a *backtrack*) for as long as that
move meets far more curvature than expected. `AutomaticStep` then scales it as for any other cost.
"""

import math

import numpy as np

from nashmesh_agent.steps.automatic import AutomaticStep
from nashmesh_agent.steps.curvature import natural_step
from nashmesh_core.arrays import Array, has_changed_scale, max_norm
from nashmesh_core.problem.costs import NumericalGradient
from nashmesh_core.problem.problem import Problem
from nashmesh_core.problem.usercode import UndefinedError

# After the first few, measurements of the curvature are at least this many steps apart, and at
# least (steps so far)/divisor. More of them would follow the cost better, but each takes gradients.
_REMEASURE_STEPS = 16
_REMEASURE_DIVISOR = 8
# A stale curvature is measured early, but at no more than this many gradients for each step since
# the last time, so that measuring cannot take over the run.
_GRADIENTS_PER_STEP = 4
# A step overshoots if the gradient changes this many times more than its curvature predicts. At 1 a
# perfect step would be borderline, and at 2 gradient descent no longer converges.
_OVERSHOOT = 1.5
# The most halvings in one step. They shorten it by more than the 53 bits of a float.
_MOST_BACKTRACKS = 60
# The curvature is stale once the actions' size has changed by this factor. Nearer 1, it would be
# measured in most early steps.
_NEW_SCALE = 1.5
# It is stale too after this many halvings, which show that it was out by a factor of thousands.
_MANY_BACKTRACKS = 12
# If that happens to this many measurements in a row, the action is at a kink (a jump of the slope).
# Once or twice may only be a curvature that changes fast.
_TIMES_AT_A_KINK = 3
# A move below this share of the action is not tested, since rounding would hide its curvature. That
# happens near the root of the machine epsilon.
_SHORTEST_MOVE = 1e-7
# A jump of the slope shows over far shorter moves, so after a halving this is the limit instead.
_SHORTEST_MOVE_AT_A_KINK = 1e-13
# This many times the cost's noise is taken off its rise, so that noise halves no step.
_NOISES_ALLOWED = 8


class FittedStep(AutomaticStep):
    def __init__(self, problem: Problem, shortest_window: int, fits_model: bool = False) -> None:
        super().__init__(problem.usage.shape[1], shortest_window)
        self._problem, self._fits_model = problem, fits_model
        self._measure_at = self._measured_at = self._backtracks = self._far_out_in_a_row = 0
        self._measured_scales = (1.0, 1.0)

    def choose(self, v: Array, gradient: Array, round_: int, gain: float) -> list[float] | None:
        self._measure_if_due(v)
        for _ in range(_MOST_BACKTRACKS):
            if not self._overshoots(v, gradient):
                break
            self._backtracks += 1
            self.set_natural(self._natural / 2)
        return super().choose(v, gradient, round_, gain)

    def sit_out(self, v: Array) -> None:
        self._steps += 1
        self._measure_if_due(v)

    def _measure_if_due(self, v: Array) -> None:
        problem, steps, gradients = self._problem, self._steps, self._cost_of_measuring
        scales = max_norm(v[problem.block]), max_norm(v[: problem.prices.start])
        was_far_out = self._backtracks >= _MANY_BACKTRACKS
        is_stale = (was_far_out and not self.is_at_a_kink) or any(
            has_changed_scale(new, old, _NEW_SCALE)
            for new, old in zip(scales, self._measured_scales, strict=True)
        )
        if (
            is_stale and steps - self._measured_at > gradients // _GRADIENTS_PER_STEP
        ) or steps >= self._measure_at:
            # If fresh curvature never helps, even the shortest step crosses a jump of the slope.
            self._far_out_in_a_row = self._far_out_in_a_row + 1 if was_far_out else 0
            self.is_at_a_kink = self._far_out_in_a_row >= _TIMES_AT_A_KINK
            self._measure_at = steps + min(
                steps + 1, max(_REMEASURE_STEPS, gradients, steps // _REMEASURE_DIVISOR)
            )
            self._measured_at, self._measured_scales, self._backtracks = steps, scales, 0
            self.set_natural(self._measure(v))
            if self._fits_model:
                self.fit_model(problem, v)

    def _measure(self, v: Array) -> Array:
        return natural_step(self._problem, v, self.natural)

    @property
    def _cost_of_measuring(self) -> int:
        """The number of gradients that one measurement takes."""
        return int(self._problem.usage.shape[1])

    def _overshoots(self, v: Array, gradient: Array) -> bool:
        problem, trial = self._problem, v.copy()
        action = v[problem.block]
        trial[problem.block] = problem.proximal(action - self._natural * gradient, self._natural)
        move = (trial[problem.block] - action) * self._weights
        if math.hypot(*move) <= self._shortest_move() * math.hypot(*action * self._weights):
            return False
        try:
            return self._overshoots_at(v, trial, gradient, move)
        except UndefinedError:
            return True

    def _overshoots_at(self, v: Array, trial: Array, gradient: Array, move: Array) -> bool:
        if isinstance(cost := self._problem.cost, NumericalGradient):
            return self._bend(cost, v, trial, gradient) > _OVERSHOOT * math.hypot(*move) ** 2
        return self._gradient_outruns(trial, gradient, move)

    def _gradient_outruns(self, trial: Array, gradient: Array, move: Array) -> bool:
        change = (self._problem.gradient(trial) - gradient) / self._weights
        return math.hypot(*change) > _OVERSHOOT * math.hypot(*move)

    def _shortest_move(self) -> float:
        """Return the share of the action below which a move is not tested for overshooting."""
        return _SHORTEST_MOVE_AT_A_KINK if self._backtracks else _SHORTEST_MOVE

    def _bend(self, cost: NumericalGradient, v: Array, trial: Array, gradient: Array) -> float:
        """Estimate dᵀ·H·d, for the trial move d and the Hessian H, from one value of the cost."""
        problem = self._problem
        assert problem.functions is not None
        move = (trial - v)[problem.block]
        with np.errstate(all="ignore"):
            rise = problem.functions.cost_against(v)(trial[problem.block]) - cost.value
        expected = np.sum((gradient - problem.charges(v)) * move + cost.error * np.abs(move))
        return float(2 * (rise - expected - _NOISES_ALLOWED * cost.noise))
