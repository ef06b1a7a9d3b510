"""Stands in for a check of the shared constraints under a rule that keeps its own prices.

No agent then knows how much of a constraint the others use. But while one is broken, or slack and
still priced, its price keeps moving. So an agent waits until its prices and its own *use* (its part
of each constraint's left side) stand still.
"""

import numpy as np

from nashmesh_agent.stopping.gauge import ROUNDING
from nashmesh_core.arrays import Array, max_norm
from nashmesh_core.problem.problem import Problem
from nashmesh_core.problem.sums import Sums

# Prices and use must stand still for this share of the steps so far. A converging run then has less
# way left to go than it went in those steps. A longer wait is surer, but adds to every run.
_SHARE = 1 / 8


class Drift:
    def __init__(self, problem: Problem, sums: Sums, players: int, tol: float) -> None:
        self._problem, self._tol = problem, tol
        self._rows = players * np.abs(problem.usage)  # as if all moved alike
        # The sizes only grow, since a use or a price that ends at zero has none of its own.
        self._use_sizes, self._price_size = np.abs(sums.bounds), 0.0
        self._anchor: Array | None = None
        """The estimate at step `_since`, from which moves are measured."""
        self._since = 0

    def has_stopped(self, z: Array, steps: int) -> bool:
        own, prices = self._problem.block, self._problem.prices
        self._use_sizes = np.maximum(self._use_sizes, self._rows @ np.abs(z[own]))
        self._price_size = max(self._price_size, max_norm(z[prices]))
        moves = np.abs(z - (z if self._anchor is None else self._anchor))
        allowed = np.maximum(self._tol * np.minimum(self._use_sizes, 1), ROUNDING * self._use_sizes)
        if (
            self._anchor is None
            or (self._rows @ moves[own] > allowed).any()
            or moves[prices].max() > max(self._tol, ROUNDING) * self._price_size
        ):
            self._anchor, self._since = z, steps
        return steps - self._since > _SHARE * steps
