"""Speeds a shared constraint's price across a range in which no player reacts to it.

One such range lies between two generators' costs. There the *excess*, the amount by which the
constraint is exceeded, stays the same however the price moves.
"""

import numpy as np
from numpy.typing import NDArray

from nashmesh_core.arrays import Array

# An excess that changes by less than this share in a window of steps counts as unchanged. With a
# larger share, a price that players react to slowly would be sped up too, and overshoot.
_UNCHANGED = 0.02
# The largest factor. A larger one crosses a wide range sooner, but overshoots its end further.
_MOST = 2.0**12
# A factor above this is a burst, which may overshoot. The cap on the factor never falls below it,
# so that some acceleration is always left.
_LEAST_BURST = 8.0
# After an overshoot the cap is the burst's factor over this, so that the overshoots shrink.
_CUT_AFTER_OVERSHOOT = 4


class Acceleration:
    """Keeps a factor on each price's step. It is the float 1.0 while no price is sped up.

    The factor doubles after each `window` steps in which the excess stays as it is, and falls back
    to 1 as soon as it moves. After an overshoot (a change of sign) it grows a quarter as far.
    """

    def __init__(self, window: int) -> None:
        self.factor: Array | float = 1.0
        self._window, self._steps = window, 0
        self._then: Array | None = None
        """The excess at the end of the last window."""
        self._most: Array | float = _MOST
        self._last_burst: Array | float = 0.0
        """The factor at the end of the last burst, with the sign of its excess."""

    def watch(self, excess: Array, is_free: NDArray[np.bool_]) -> None:
        """Update the factors from this step's excess. A price on its bound is not free."""
        self._steps += 1
        is_due = self._steps % self._window == 0
        if self._then is not None and (is_due or isinstance(self.factor, np.ndarray)):
            is_watched = is_due or np.max(self.factor, axis=-1, keepdims=True) > 1  # row by row
            has_overshot = (self._last_burst * excess < 0) & is_watched
            lower = np.maximum(np.abs(self._last_burst) / _CUT_AFTER_OVERSHOOT, _LEAST_BURST)
            self._most = np.where(has_overshot, lower, self._most)
            is_same = is_free & (np.abs(excess - self._then) < _UNCHANGED * np.abs(excess))
            factor = np.where(is_same, np.minimum(self.factor * (1 + is_due), self._most), 1.0)
            is_burst, kept = factor > _LEAST_BURST, self._last_burst * ~has_overshot
            self._last_burst = np.where(is_burst, factor * np.sign(excess), kept)
            self.factor = factor if factor.max() > 1 else 1.0
        if is_due:
            self._then = excess
