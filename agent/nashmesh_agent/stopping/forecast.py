"""Spares an agent the measurements that could only say "not yet": a tenth of a run's time."""

import math

_FALLING = 0.9
_EPOCHS_TO_STOP = 4  # from the first that is measured
_LONGEST_REST = 1 / 8  # of the steps so far, in case the end comes all at once


class Forecast:
    """Takes a figure to go on falling at its mean rate since its peak."""

    def __init__(self) -> None:
        self.moving_until = 0.0
        """The step before which there is no point in looking."""
        self._peak, self._peak_at, self._least = 0.0, 0, math.inf

    def note(self, excess: float, steps: int, epoch_steps: int) -> None:
        """`excess` must fall to 1. At the floor that rounding sets it has no new lows, and so
        gives no rest."""
        if self._peak < excess < math.inf:
            self._peak, self._peak_at, self._least = excess, steps, excess
        elif 1 < excess < _FALLING * self._least and steps > self._peak_at:
            left = (steps - self._peak_at) * math.log(excess) / math.log(self._peak / excess)
            rest = min((left - _EPOCHS_TO_STOP * epoch_steps) / 2, _LONGEST_REST * steps)
            self.moving_until, self._least = steps + rest, excess
