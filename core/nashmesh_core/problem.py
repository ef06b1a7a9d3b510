"""One player's problem: its own cost and action set, as functions of the whole profile."""

from itertools import accumulate, pairwise

import numpy as np

from nashmesh_core.arrays import Array, max_norm
from nashmesh_core.shares import Bounds, Cost


def blocks(sizes: list[int]) -> list[slice]:
    """Where each player's action sits in the profile."""
    return [slice(start, stop) for start, stop in pairwise(accumulate(sizes, initial=0))]


class Problem:
    def __init__(self, cost: Cost, bounds: Bounds, block: slice) -> None:
        self.block = block
        self.columns = np.array(cost.columns, dtype=np.intp)
        self.rows: Array = np.array(cost.rows, dtype=float)
        self.offset: Array = np.array(cost.offset, dtype=float)
        self.lower: Array = np.array([-np.inf if end is None else end for end in bounds.lower])
        self.upper: Array = np.array([np.inf if end is None else end for end in bounds.upper])

        is_own = (block.start <= self.columns) & (self.columns < block.stop)
        self.lipschitz = _largest_row_sum(self.rows)
        """The gradient's Lipschitz constant in the max norm."""
        self.coupling = _largest_row_sum(self.rows[:, ~is_own])
        """The same, with the own action held fixed."""

    def gradient(self, profile: Array) -> Array:
        # Not `@`: BLAS rounds differently from one processor to the next, and replays are exact.
        gradient: Array = np.add.reduce(self.rows * profile[self.columns], 1) + self.offset
        return gradient

    def project(self, action: Array) -> Array:
        return np.minimum(np.maximum(action, self.lower), self.upper)

    def residual(self, profile: Array) -> float:
        """‖x_i − Π[x_i − ∇_i J_i(x)]‖∞, which is zero at a best response."""
        action = profile[self.block]
        # Written as a clipped gradient, which a large action cannot round away.
        step = np.maximum(self.gradient(profile), action - self.upper)
        return max_norm(np.minimum(step, action - self.lower))


def _largest_row_sum(rows: Array) -> float:
    return float(np.abs(rows).sum(axis=1).max())
