"""Derivatives by finite differences, of functions that may be undefined on one side."""

from collections.abc import Callable, Iterable

import numpy as np

from nashmesh_core.arrays import Array
from nashmesh_core.usercode import UndefinedError

Stencil = tuple[tuple[int, float], ...]
"""Offsets in steps, each with its weight."""

_FORWARD: Stencil = ((0, -25 / 12), (1, 4), (2, -3), (3, 4 / 3), (4, -1 / 4))
FOURTH_ORDER: list[Stencil] = [
    ((-2, 1 / 12), (-1, -2 / 3), (1, 2 / 3), (2, -1 / 12)),
    _FORWARD,
    tuple((-offset, -weight) for offset, weight in _FORWARD),
]
FIRST_ORDER: list[Stencil] = [((0, -1), (1, 1)), ((0, 1), (-1, -1))]

_RELATIVE_STEP = 2.0**-10  # near where fourth-order truncation and rounding errors meet
_SMALLEST_SCALE = 0.1


def jacobian(
    function: Callable[[Array], Array],
    point: Array,
    columns: Iterable[int],
    stencils: list[Stencil],
) -> Array:
    """The given columns, each by the first stencil on which the function is defined."""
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
