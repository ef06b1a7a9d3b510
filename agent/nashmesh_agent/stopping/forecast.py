"""Predicts for how long an agent can skip the test for stopping, which could only say "not yet".

Such a pause is a *rest*. The tests that it saves would take a tenth of a run's time.
"""

import math

# Only a figure below this share of its last low gives a new forecast, so that jitter gives none.
_FALLING = 0.9
# Stopping takes about this many epochs (polls of all the agents), so a rest ends that much earlier.
_EPOCHS_TO_STOP = 4
# The time left is divided by this, since the fall may speed up and a late look delays the stop.
_CAUTION = 2
# A rest lasts at most this share of the steps so far. That is all that is lost if the end comes at
# once.
_LONGEST_REST = 1 / 8


class Forecast:
    """Extrapolates a figure that must fall to 1, at its mean geometric rate since its peak."""

    def __init__(self) -> None:
        self.moving_until = 0.0
        """The step before which there is no point in looking."""
        self._peak, self._peak_at, self._least = 0.0, 0, math.inf

    def note(self, excess: float, steps: int, epoch_steps: int) -> None:
        """Update the forecast from `excess`, that figure, and the length of the last epoch.

        At the floor that rounding sets, the figure has no new lows, and so gives no rest.
        """
        if self._peak < excess < math.inf:
            self._peak, self._peak_at, self._least = excess, steps, excess
        elif 1 < excess < _FALLING * self._least and steps > self._peak_at:
            left = (steps - self._peak_at) * math.log(excess) / math.log(self._peak / excess)
            rest = min((left - _EPOCHS_TO_STOP * epoch_steps) / _CAUTION, _LONGEST_REST * steps)
            self.moving_until, self._least = steps + rest, excess
