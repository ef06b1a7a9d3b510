"""Measures how nearly the shared limits that the players price among themselves are met.

A limit bounds a sum over all players, and its price is at the end of the estimate z. The result is
a `Reading`, on a scale on which 1 is near enough to stop.
"""

import numpy as np

from nashmesh_agent.stopping.gauge import ROUNDING, Reading
from nashmesh_core.arrays import SMALLEST_ACTION, Array
from nashmesh_core.problem.problem import Problem
from nashmesh_core.problem.sums import Sums

# A sum's rounding is judged by at least this share of its early peak, since a sum that must balance
# ends at zero and has no size there. The whole peak would excuse too much after a wild start.
_OF_PEAK = 2.0**-10
# The size of a sum of zero. It only prevents a division by zero, so it is below any real sum.
_SMALLEST_SUM = 1e-60
# A sum may jitter by this share if any player's gradient is numerical. No other player can know
# that, so all allow for it.
_JITTER = 2.0**-30
# That allowance is at most tol divided by this, so that it cannot excuse a miss of a tight tol.
_JITTERS_IN_TOL = 8


class LimitGauge:
    """Checks that no sum is over its limit, nor under it while there is a price."""

    def __init__(self, problem: Problem, sums: Sums, tol: float) -> None:
        self._problem, self._sums, self._tol = problem, sums, tol
        self._peak = np.zeros(len(sums.limits))
        self._rounding = max(ROUNDING, min(_JITTER, tol / _JITTERS_IN_TOL))
        # `_spread` is how far each sum can be out, if every entry of the estimate is out by 1.
        self._spread = np.abs(sums.jacobian(problem.prices.stop)[sums.limited]).sum(axis=1)
        if sums.is_tracked:
            self._spread = np.ones(len(sums.limits))

    def watch(self, z: Array) -> None:
        """Note each sum's peak. A balance ends at zero, so its size shows only before then."""
        self._peak = np.maximum(self._peak, np.abs(self._sums(z)[self._sums.limited]))

    def read(self, z: Array, distance: float) -> Reading:
        """Return the worst gap to a limit. `distance` is how far apart the estimates are."""
        sums, excess = self._sums, self._sums.excess(z)
        is_tight = (z[-len(excess) :] > 0) | (sums.lowest_prices < 0)
        gap = np.where(is_tight, np.abs(excess), excess)
        own_part = np.abs(sums.usage) @ np.abs(z[self._problem.block])
        zero = SMALLEST_ACTION * np.abs(sums.usage).sum(axis=1) + _SMALLEST_SUM
        unit = np.maximum.reduce([np.abs(excess + sums.bounds), own_part, zero])
        rounding = self._rounding * np.maximum(unit, _OF_PEAK * self._peak)
        strictest = self._tol * np.minimum(unit, 1)
        return Reading(
            max(0.0, float((gap / strictest).max())),
            max(0.0, float(((gap + self._spread * distance / 2) / strictest).max())),
            bool(((gap <= rounding) | ((gap <= zero) & (own_part <= zero))).all()),
        )
