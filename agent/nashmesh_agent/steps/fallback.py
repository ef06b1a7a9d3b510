"""Finds a nearby point with a gradient, when an estimate strays outside the cost's domain."""

from collections.abc import Iterator

import numpy as np

from nashmesh_core.arrays import Array
from nashmesh_core.problem.problem import Problem
from nashmesh_core.problem.usercode import UndefinedError, UserCodeError

# The points tried on the way back to the last good one, each half as far from it. The last is that
# point itself, so more would only cost gradients.
_RETREATS = 8
# After this many steps in a row without a gradient, the user's error is raised. Fewer would end
# runs whose estimates were still coming back, and more would hide a broken function for longer.
_MOST_STEPS_ASTRAY = 1000


class Fallback:
    def __init__(self, problem: Problem) -> None:
        self.complaint: str | None = None
        """What the user's function said, the last time that it had no value."""
        self._problem = problem
        self._last_good: Array | None = None
        self._steps_astray = 0

    def nearest(self, profile: Array) -> tuple[Array, Array]:
        """Return the profile, or else a point near it that has a gradient, and that gradient."""
        try:
            gradient = self._problem.gradient(profile)
        except UserCodeError as error:
            # Outside its own set, a function is within its rights to raise anything.
            is_inside = np.array_equal(self._with_own_action_feasible(profile), profile)
            if is_inside and not isinstance(error, UndefinedError):
                raise
            self.complaint = str(error)
            self._steps_astray += 1
            if self._steps_astray > _MOST_STEPS_ASTRAY:
                raise
            return self._retreat(profile, error)
        self._last_good, self._steps_astray = profile.copy(), 0
        return profile, gradient

    def _retreat(self, profile: Array, error: UserCodeError) -> tuple[Array, Array]:
        for point in self._refuges(profile):
            try:
                gradient = self._problem.gradient(point)
            except UndefinedError:
                continue
            self._last_good = point
            return point, gradient
        raise error

    def _refuges(self, profile: Array) -> Iterator[Array]:
        """Yield the points to try: the projection, then a way back to the last good point."""
        yield self._with_own_action_feasible(profile)
        if self._last_good is None:  # there is no way back yet, so guess at positive points
            yield self._with_own_action_feasible(np.maximum(profile, 1.0))
            yield self._with_own_action_feasible(np.full_like(profile, 1 / len(profile)))
            return
        for halvings in range(1, _RETREATS):
            yield self._last_good + (profile - self._last_good) / 2**halvings
        yield self._last_good

    def _with_own_action_feasible(self, profile: Array) -> Array:
        point, block = profile.copy(), self._problem.block
        point[block] = self._problem.project(point[block])
        return point
