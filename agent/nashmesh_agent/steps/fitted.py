"""The automatic step of a cost that is a function, whose curvature changes from place to place."""

import math

import numpy as np

from nashmesh_agent.steps.automatic import AutomaticStep
from nashmesh_agent.steps.curvature import natural_step
from nashmesh_core.arrays import Array, has_changed_scale, max_norm
from nashmesh_core.problem.costs import NumericalGradient
from nashmesh_core.problem.problem import Problem
from nashmesh_core.problem.usercode import UndefinedError

_REMEASURE_STEPS = 16
_OVERSHOOT = 1.5  # the change of gradient across a step, against what its curvature predicted
_MOST_BACKTRACKS = 60
_NEW_SCALE = 1.5
_MANY_BACKTRACKS = 12
_TIMES_AT_A_KINK = 3


class FittedStep(AutomaticStep):
    """Measures the curvature now and then, and in between halves a step that overshoots."""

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
        problem, steps, entries = self._problem, self._steps, self._cost_of_measuring
        scales = max_norm(v[problem.block]), max_norm(v[: problem.prices.start])
        was_far_out = self._backtracks >= _MANY_BACKTRACKS
        is_stale = (was_far_out and not self.is_at_a_kink) or any(
            has_changed_scale(new, old, _NEW_SCALE)
            for new, old in zip(scales, self._measured_scales, strict=True)
        )
        if (is_stale and steps - self._measured_at > entries // 4) or steps >= self._measure_at:
            # If fresh curvature never helps, even the shortest step crosses a jump of the slope.
            self._far_out_in_a_row = self._far_out_in_a_row + 1 if was_far_out else 0
            self.is_at_a_kink = self._far_out_in_a_row >= _TIMES_AT_A_KINK
            self._measure_at = steps + min(steps + 1, max(_REMEASURE_STEPS, entries, steps // 8))
            self._measured_at, self._measured_scales, self._backtracks = steps, scales, 0
            self.set_natural(self._measure(v))
            if self._fits_model:
                self.fit_model(problem, v)

    def _measure(self, v: Array) -> Array:
        return natural_step(self._problem, v, self.natural)

    @property
    def _cost_of_measuring(self) -> int:
        """In gradients."""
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
        """Below this share of the action, curvature cannot be told from rounding. A kink can."""
        return 1e-13 if self._backtracks else 1e-7

    def _bend(self, cost: NumericalGradient, v: Array, trial: Array, gradient: Array) -> float:
        """The curvature along the move times its square, from one value in place of a gradient."""
        problem = self._problem
        assert problem.functions is not None
        move = (trial - v)[problem.block]
        with np.errstate(all="ignore"):
            rise = problem.functions.cost_against(v)(trial[problem.block]) - cost.value
        expected = np.sum((gradient - problem.charges(v)) * move + cost.error * np.abs(move))
        return float(2 * (rise - expected - 8 * cost.noise))
