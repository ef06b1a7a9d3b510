"""The derivatives of older formats, which stored runs need in order to replay bit for bit.

A format is a version of the file that an agent starts from (see `protocol/sharefile.py`). Nothing
here may change.
"""

from collections.abc import Callable, Iterable

import numpy as np

from nashmesh_core.arrays import Array
from nashmesh_core.problem.costs import GivenGradient, NumericalGradient
from nashmesh_core.problem.differences import Axis, Place, noise_near
from nashmesh_core.problem.functions import PlayerFunctions
from nashmesh_core.problem.problem import Problem
from nashmesh_core.problem.sets import Budget
from nashmesh_core.problem.usercode import UndefinedError
from nashmesh_core.protocol.shares import Private, Roster

Stencil = tuple[tuple[int, float], ...]
"""A finite-difference formula, as pairs of an offset (counted in steps) and its weight."""

_FORWARD: Stencil = ((0, -25 / 12), (1, 4), (2, -3), (3, 4 / 3), (4, -1 / 4))
_FOURTH_ORDER: list[Stencil] = [
    ((-2, 1 / 12), (-1, -2 / 3), (1, 2 / 3), (2, -1 / 12)),
    _FORWARD,
    tuple((-offset, -weight) for offset, weight in _FORWARD),
]
_FIRST_ORDER: list[Stencil] = [((0, -1), (1, 1)), ((0, 1), (-1, -1))]

_RELATIVE_STEP = 2.0**-10
_SMALLEST_SCALE = 0.1


class _Format3Axis(Axis):
    @property
    def _may_be_noisy(self) -> bool:
        return bool(self.noise)

    def _measure_noise(self, place: Place) -> bool:
        self.noise = noise_near(place)
        return False


class Format3Problem(Problem):
    """Up to format 3, a cost's rounding was measured only next to the point."""

    def _function_cost(self, functions: PlayerFunctions) -> GivenGradient | NumericalGradient:
        if functions.gradient is None:
            return NumericalGradient(functions, self.project, self.block, _Format3Axis)
        return super()._function_cost(functions)


class Format1Problem(Problem):
    """Format 1 took a fixed step, whatever the action's scale and set."""

    def __init__(self, private: Private, roster: Roster, index: int) -> None:
        super().__init__(private, roster, index)
        if self.functions is not None:
            self.gradient = self._gradient
        if isinstance(self.project, Budget):
            self.project.starts_from_nearer_kink = False

    def jacobian(self, profile: Array) -> Array:
        if self.functions is None:
            return super().jacobian(profile)
        rows = _jacobian(self._cost_gradient, profile, range(self.prices.start), _FIRST_ORDER)
        rows = np.pad(rows, [(0, 0), (0, len(self.usage))])
        rows[:, self.prices] += self.usage.T
        return rows

    def _gradient(self, profile: Array) -> Array:
        gradient = self._cost_gradient(profile)
        return gradient + self.charges(profile) if len(self.usage) else gradient

    def _cost_gradient(self, profile: Array) -> Array:
        functions = self.functions
        assert functions is not None
        if functions.gradient is not None:
            return functions.gradient(functions.view(profile))
        cost, own = functions.cost, range(self.block.start, self.block.stop)
        assert cost is not None
        return _jacobian(lambda at: cost(functions.view(at)), profile, own, _FOURTH_ORDER).ravel()


def _jacobian(
    function: Callable[[Array], Array],
    point: Array,
    columns: Iterable[int],
    stencils: list[Stencil],
) -> Array:
    """Return these Jacobian columns, each by the first stencil on which the function is defined."""
    at_point = function(point)

    def column(index: int, stencil: Stencil) -> Array:
        step = _RELATIVE_STEP * max(abs(point[index]), _SMALLEST_SCALE)
        total = np.zeros_like(at_point)
        for offset, weight in stencil:
            if offset:
                moved = point.copy()
                moved[index] += offset * step
                total += weight * (function(moved) - at_point)
        derivative: Array = total / step
        return derivative

    def defined_column(index: int) -> Array:
        for stencil in stencils[:-1]:
            try:
                return column(index, stencil)
            except UndefinedError:
                continue
        return column(index, stencils[-1])

    return np.column_stack([defined_column(index) for index in columns])
