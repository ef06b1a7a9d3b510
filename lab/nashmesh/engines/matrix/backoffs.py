"""The agents' `Backoff`, with a row for each agent. A test checks that the two agree.

A back-off finds the `scale` of an automatic step from the agent's moves, in windows of steps. It
halves the scale if they blow up after reversing, or swing without dying down. It doubles the scale,
up to `largest`, if they creep one way. `nashmesh_agent.steps.backoff` explains the thresholds.
"""

import numpy as np
from numpy.typing import NDArray

from nashmesh_agent.steps import backoff as rule
from nashmesh_core.arrays import Array

Rows = NDArray[np.intp]


class Backoffs:
    def __init__(
        self, agents: int, entries: int, shortest_window: int, largest: float = 1.0
    ) -> None:
        self.scale: Array = np.ones(agents)
        self._shortest_window, self._largest, self._steps = shortest_window, largest, 0
        self._peak, self._travelled, self._window_start = np.zeros((3, agents))
        self._limit, self._last_mean = np.full((2, agents), np.inf)
        self._peak_direction, self._net = np.zeros((2, agents, entries))
        self._has_reversed = np.zeros(agents, dtype=bool)
        self._window_end = np.full(agents, float(shortest_window))

    def observe(self, force: Array, rounding: Array) -> None:
        """Take in each row's `force`, its last move per unit of scale, if above its `rounding`."""
        self._steps += 1
        size = _lengths(force)
        counts = size > rounding
        self._travelled += size * counts
        self._net += force if counts.all() else force * counts[:, None]
        turns = (np.einsum("ae,ae->a", force, self._peak_direction) < 0) & ~self._has_reversed
        if len(rows := np.flatnonzero(counts & (turns | (size > self._peak)))):
            self._watch_for_blow_up(rows, rows[turns[rows]], force[rows], size[rows])
        if len(rows := np.flatnonzero(self._steps >= self._window_end)):
            self._close_window(rows)

    def _watch_for_blow_up(self, rows: Rows, turned: Rows, force: Array, size: Array) -> None:
        self._has_reversed[turned], self._limit[turned] = True, rule.BLOW_UP * self._peak[turned]

        is_peak = size > self._peak[rows]
        rows, force, size = rows[is_peak], force[is_peak], size[is_peak]
        self._peak[rows], self._peak_direction[rows] = size, force / size[:, None]
        rows = rows[size > self._limit[rows]]
        self._rescale(rows, 0.5)
        self._has_reversed[rows], self._limit[rows] = False, np.inf

    def _close_window(self, closing: Rows) -> None:
        rows = closing[self._travelled[closing] > 0]
        mean = self._travelled[rows] / (self._steps - self._window_start[rows])
        straightness = _lengths(self._net[rows]) / self._travelled[rows]
        progress, self._last_mean[rows] = mean / self._last_mean[rows], mean
        creeps = (straightness > rule.CREEPING) & (progress > rule.GOOD_PROGRESS)
        self._rescale(rows[creeps & (self.scale[rows] < self._largest)], 2.0)
        self._rescale(rows[(straightness < rule.SWINGING) & (progress > rule.DYING_DOWN)], 0.5)
        self._open_window(closing)

    def _rescale(self, rows: Rows, factor: float) -> None:
        self.scale[rows] = np.maximum(self.scale[rows] * factor, rule.SMALLEST_SCALE)
        self._last_mean[rows] = np.inf
        self._open_window(rows)

    def _open_window(self, rows: Rows) -> None:
        steps = self._window_start[rows] = self._steps
        self._window_end[rows] = steps + max(self._shortest_window, rule.WINDOW_SHARE * steps)
        self._travelled[rows] = self._net[rows] = 0


def _lengths(rows: Array) -> Array:
    lengths: Array = np.sqrt(np.einsum("ae,ae->a", rows, rows))
    return lengths
