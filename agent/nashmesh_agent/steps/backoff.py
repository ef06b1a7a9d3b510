"""Finds the *scale*, a factor on an automatic step, from nothing but the agent's own moves.

On a strongly monotone game, gradient play converges once the steps are small enough, whatever
their ratios. Too large a step and too small a one both show as slow progress, but differ in kind:
the first swings back and forth, and the second creeps one way. So the scale is halved when swings
grow or do not die down, and doubled again when the agent creeps. The moves are judged at the end of
each *window* of steps. Windows grow with time, so that slow swings are seen for what they are in
the end, and changes become rare. A *force* is a move divided by the scale that it was made at.
"""

import math
from operator import add, mul

# Once the moves have reversed, one this many times the largest so far halves the scale at once.
# Nearer 1, passing bumps would halve it too. Much higher, a divergence would go far first.
BLOW_UP = 2.0
# Straightness is the net move over the distance travelled in a window. Below the first value the
# agent swings, and above the second it creeps. The wide gap keeps the scale from flipping to and
# fro.
SWINGING = 0.3
CREEPING = 0.9
# Swings are left alone if the mean move falls to this share of the last window's. Nearer 1, swings
# that barely fade would be kept.
DYING_DOWN = 0.8
# Creeping is left alone if the mean move falls to this share of the last window's. That is fast
# already, and a longer step would risk swings.
GOOD_PROGRESS = 0.1
# A window lasts this share of the steps so far. Longer ones see slower swings, but react later.
WINDOW_SHARE = 0.25
# The scale stops here, far below any useful step, since the force is a move divided by it.
SMALLEST_SCALE = 2.0**-40
# `is_content` makes the tests for swings stricter by this factor, since the window is not yet over.
_ROOM_TO_SPARE = 2


class Backoff:
    def __init__(
        self, entries: int, shortest_window: int, first: float = 1.0, largest: float = 1.0
    ) -> None:
        self.scale, self._largest = first, largest
        self._shortest_window = shortest_window
        self._steps = 0
        self._peak = 0.0
        self._limit = math.inf
        self._peak_direction: list[float] | None = None
        self._has_reversed = False
        self._last_mean = math.inf
        self._travelled = 0.0
        self._net = [0.0] * entries
        """The sum of this window's forces. `_travelled` is the sum of their lengths."""
        self._window_start, self._window_end = 0, float(shortest_window)

    @property
    def is_content(self) -> bool:
        """Whether the scale is 1, and would safely stay so if the window closed at this step."""
        mean = self._travelled / max(self._steps - self._window_start, 1)
        is_straight = math.hypot(*self._net) >= _ROOM_TO_SPARE * SWINGING * self._travelled
        return self.scale == 1 and (
            is_straight or mean < DYING_DOWN / _ROOM_TO_SPARE * self._last_mean
        )

    def observe(self, force: list[float], rounding: float) -> None:
        """Add the last force to the window, unless its length is below `rounding`."""
        self._steps += 1
        size = math.hypot(*force)
        if size > rounding:
            self._travelled += size
            self._net = list(map(add, self._net, force))
            if size > self._peak or not self._has_reversed:
                self._watch_for_blow_up(force, size)
        if self._steps >= self._window_end:
            self._close_window()

    def _watch_for_blow_up(self, force: list[float], size: float) -> None:
        if not self._has_reversed and self._peak_direction is not None:
            self._has_reversed = sum(map(mul, force, self._peak_direction)) < 0
            if self._has_reversed:
                self._limit = BLOW_UP * self._peak
        if size > self._peak:
            self._peak, self._peak_direction = size, [entry / size for entry in force]
            if size > self._limit:
                self._rescale(0.5)
                self._has_reversed, self._limit = False, math.inf

    def _close_window(self) -> None:
        if self._travelled:
            mean = self._travelled / (self._steps - self._window_start)
            straightness = math.hypot(*self._net) / self._travelled
            progress, self._last_mean = mean / self._last_mean, mean
            if straightness < SWINGING and progress > DYING_DOWN:
                self._rescale(0.5)
            elif (
                straightness > CREEPING and progress > GOOD_PROGRESS and self.scale < self._largest
            ):
                self._rescale(2.0)
        self._open_window()

    def _rescale(self, factor: float) -> None:
        self.scale = max(self.scale * factor, SMALLEST_SCALE)
        self._last_mean = math.inf  # the next window is the new scale's first, and only a baseline
        self._open_window()

    def _open_window(self) -> None:
        self._window_start = self._steps
        self._window_end = self._steps + max(self._shortest_window, WINDOW_SHARE * self._steps)
        self._travelled = 0.0
        self._net = [0.0] * len(self._net)
