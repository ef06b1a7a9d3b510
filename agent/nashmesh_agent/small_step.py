"""The projected step of a small affine problem in a box, which is the usual case.

For so few numbers, numpy's calls cost several times the arithmetic, so this uses Python's floats.
"""

from math import fsum
from operator import mul
from typing import Self

import numpy as np

from nashmesh_core.arrays import Array
from nashmesh_core.problem import Problem

_MOST_ENTRIES = 4
_MOST_PRODUCTS = 100


class SmallStep:
    def __init__(self, problem: Problem, lower: Array, upper: Array, variables: int) -> None:
        zero = np.zeros(variables)
        rows = problem.jacobian(zero)
        self._columns = np.flatnonzero(rows.any(axis=0))
        parts = (rows[:, self._columns], problem.gradient(zero), lower, upper)
        self._entries = list(zip(*(part.tolist() for part in parts), strict=True))

    @classmethod
    def where_it_pays(cls, problem: Problem, variables: int) -> Self | None:
        box = problem.box
        if not problem.is_affine or box is None or len(box.lower) > _MOST_ENTRIES:
            return None
        step = cls(problem, box.lower, box.upper, variables)
        return step if len(step._entries) * len(step._columns) <= _MOST_PRODUCTS else None

    def take(self, v: Array, origin: list[float], sizes: list[float]) -> list[float]:
        """Π[origin − sizes·∇J(v)]"""
        values, moved = v[self._columns].tolist(), []
        for index, (row, offset, lower, upper) in enumerate(self._entries):
            target = origin[index] - sizes[index] * (fsum(map(mul, row, values)) + offset)
            moved.append(lower if target < lower else upper if target > upper else target)
        return moved
