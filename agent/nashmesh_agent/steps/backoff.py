"""Finds the scale of an automatic step, from nothing but the agent's own moves.

On a strongly monotone game, gradient play converges once the steps are small enough, whatever
their ratios. Too large a step and too small a one both show as slow progress, but differ in kind:
the first swings back and forth, and the second creeps one way. So the scale is halved when swings
grow or do not die down, and doubled again when the agent creeps. Windows grow with time, so that
slow swings are seen for what they are in the end, and changes become rare.
"""

import math
from operator import add, mul

BLOW_UP = 2.0  # a swing this many times the largest of late is not waited out
SWINGING = 0.3  # net move over distance travelled, below which it swings
CREEPING = 0.9  # and above which it creeps
DYING_DOWN = 0.8
GOOD_PROGRESS = 0.1
WINDOW_SHARE = 0.25  # of the steps so far
SMALLEST_SCALE = 2.0**-40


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
        self._window_start, self._window_end = 0, float(shortest_window)

    @property
    def is_content(self) -> bool:
        """Whether it would keep its scale with room to spare, if the window closed now."""
        mean = self._travelled / max(self._steps - self._window_start, 1)
        is_straight = math.hypot(*self._net) >= 2 * SWINGING * self._travelled
        return self.scale == 1 and (is_straight or mean < DYING_DOWN / 2 * self._last_mean)

    def observe(self, force: list[float], rounding: float) -> None:
        """`force` is the last move per unit of scale. Below `rounding` it means nothing."""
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
