"""The projected step of a small affine problem in a box, which is the usual case.

For so few numbers, numpy's calls cost several times the arithmetic, so this uses Python's floats.
That saves 4% of a round (the `tricks` benchmark), and stored runs replay with its rounding.
"""

from math import fsum
from operator import mul
from typing import Self

import numpy as np
from numpy.typing import NDArray

from nashmesh_core.arrays import Array
from nashmesh_core.problem.problem import Problem
from nashmesh_core.problem.sets import Box

# The largest action, and the most products in a gradient, that are left to Python's floats. Their
# cost grows with each number, and numpy's hardly does. A change would alter stored runs' rounding.
_MOST_ENTRIES = 4
_MOST_PRODUCTS = 100


class SmallStep:
    def __init__(self, columns: NDArray[np.intp], rows: Array, offset: Array, box: Box) -> None:
        """The gradient is rows @ v + offset. `columns` are those of `rows` that are not zero."""
        self._columns = columns
        parts = (rows[:, columns], offset, box.lower, box.upper)
        self._entries = list(zip(*(part.tolist() for part in parts), strict=True))

    @classmethod
    def where_it_pays(cls, problem: Problem) -> Self | None:
        box = problem.box
        if not problem.is_affine or box is None or len(box.lower) > _MOST_ENTRIES:
            return None
        zero = np.zeros(problem.prices.stop)
        rows = problem.jacobian(zero)
        columns = np.flatnonzero(rows.any(axis=0))
        if len(rows) * len(columns) > _MOST_PRODUCTS:
            return None
        return cls(columns, rows, problem.gradient(zero), box)

    def take(self, v: Array, origin: list[float], sizes: list[float]) -> list[float]:
        """Return the new own action, Π[origin − sizes·∇J(v)]."""
        values, moved = v[self._columns].tolist(), []
        for index, (row, offset, lower, upper) in enumerate(self._entries):
            target = origin[index] - sizes[index] * (fsum(map(mul, row, values)) + offset)
            moved.append(lower if target < lower else upper if target > upper else target)
        return moved

    def residual(self, z: Array, own: slice) -> float:
        """Return what `Problem.residual` does, up to rounding."""
        values, largest = z[self._columns].tolist(), 0.0
        for x, (row, offset, lower, upper) in zip(z[own].tolist(), self._entries, strict=True):
            gradient = fsum(map(mul, row, values)) + offset
            largest = max(largest, abs(min(max(gradient, x - upper), x - lower)))
        return largest
