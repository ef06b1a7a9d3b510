"""The proximal best response: the own action y that minimises J(y) + weight/2·‖y − centre‖².

It is found by accelerated proximal gradient steps, whose momentum starts afresh whenever it points
uphill. They need only the gradient and the proximal map, so they serve every set and penalty, and
they call no BLAS, whose rounding would spoil a replay on another machine.
"""

import math
from collections.abc import Callable

import numpy as np

from nashmesh_core.arrays import EPSILON, Array, action_scale, max_norm
from nashmesh_core.problem.problem import Problem
from nashmesh_core.problem.usercode import UndefinedError, UserCodeError

# It gives up after this many steps, which is enough for a condition number of about 100,000.
_MOST_STEPS = 20_000
# If a step still overshoots after this many halvings (a factor of 1e60), the cost is not smooth.
_MOST_HALVINGS = 200
# The step grows by this factor while it passes the test of curvature, so that it follows the cost.
# Faster growth would fail the test more often, and each failure costs a gradient.
_GROWTH = 1.25
# It grows by this factor instead where the test shows room for the square of this factor.
_FLAT_GROWTH = 16.0
# A move below this share of the action is a few roundings, so the search has ended.
_ROUNDING = 4 * EPSILON
# No step moves further than this many times the action's size, or a projection would lose digits.
_LONGEST = 2.0**10
# An action beyond this has run away. It is just below the largest number that can be sent.
_FARTHEST = 1e100


class BestResponse:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._step = problem, math.inf

    def __call__(self, profile: Array, weight: float) -> Array:
        """Return the best response to the profile, whose own block is the centre."""
        problem, centre = self._problem, profile[self._problem.block]

        def slope(action: Array) -> Array:
            at = profile.copy()
            at[problem.block] = action
            return problem.gradient(at) + weight * (action - centre)

        action = ahead = problem.project(centre)
        gradient, momentum = slope(ahead), 1.0
        for _ in range(_MOST_STEPS):
            last, (action, next_gradient, is_final) = action, self._descend(ahead, gradient, slope)
            if is_final:
                return action
            if max_norm(action) > _FARTHEST:
                break
            if np.add.reduce((ahead - action) * (action - last)) > 0:
                momentum = 1.0
            before, momentum = momentum, (1 + math.sqrt(1 + 4 * momentum**2)) / 2
            ahead, gradient = action, next_gradient
            if before > 1:
                try:
                    further = problem.project.bounds(
                        action + (before - 1) / momentum * (action - last)
                    )
                    ahead, gradient = further, slope(further)
                except UndefinedError:
                    momentum = 1.0
        raise UserCodeError(
            f"view.best_response found no lowest point of the cost of {problem.name!r}. Give it a "
            "larger weight, or bound the actions"
        )

    def _descend(
        self, start: Array, gradient: Array, slope: Callable[[Array], Array]
    ) -> tuple[Array, Array, bool]:
        """Step without overshooting. Return the end, its slope, and whether it is the answer."""
        problem, scale, steepest = self._problem, action_scale(start), max_norm(gradient)
        step = min(self._step, _LONGEST * scale / (steepest or 1.0))
        error = getattr(problem.cost, "error", 0.0)  # of a numerical gradient
        for _ in range(_MOST_HALVINGS):
            end = problem.proximal(start - step * gradient, np.full(len(start), step))
            if max_norm(move := end - start) <= _ROUNDING * scale:
                return end, gradient, True
            try:
                there = slope(end)
                bend = step * math.hypot(*np.maximum(np.abs(there - gradient) - 2 * error, 0))
            except UndefinedError:
                bend = math.inf
            if bend <= (length := math.hypot(*move)):
                self._step = step * (_FLAT_GROWTH if bend < length / _FLAT_GROWTH**2 else _GROWTH)
                is_noise = (np.abs(move) <= step * (_ROUNDING * steepest + error)).all()
                return end, there, bool(is_noise)
            step /= 2
        raise UserCodeError(f"view.best_response found no smooth cost for {problem.name!r}")
