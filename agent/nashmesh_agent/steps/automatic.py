"""`step = "auto"`: the natural step, backed off while the agent's own moves swing."""

import math
from operator import mul, sub

import numpy as np

from nashmesh_agent.steps.backoff import Backoff
from nashmesh_agent.steps.size import StepSize
from nashmesh_core.arrays import EPSILON, Array

ROUNDING = 64 * EPSILON
REMEASURE_STEPS = 16


class AutomaticStep(StepSize):
    """For a quadratic cost this is all, since its natural step never changes."""

    def __init__(self, entries: int, shortest_window: int) -> None:
        self._backoff = Backoff(entries, shortest_window)
        self._steps = 0
        self._rounding = 0.0

    @property
    def scale(self) -> float:
        return self._backoff.scale

    @property
    def is_steady(self) -> bool:
        return self._backoff.is_content

    def set_natural(self, natural: Array) -> None:
        self.natural = self._natural = natural
        self._weights = 1 / np.sqrt(natural)  # in this norm, a stable iteration shrinks the force
        self._gain: float | None = None
        """The one that `_sizes` were worked out for."""

    def choose(self, v: Array, gradient: Array, round_: int, gain: float) -> list[float] | None:
        gain *= self._backoff.scale
        if gain != self._gain:
            self._sizes: list[float] = (gain * self._natural).tolist()
            self._gain, self._force_per_move = gain, (self._weights / gain).tolist()
        return self._sizes

    def observe(self, start: list[float], end: list[float]) -> None:
        if self._steps % REMEASURE_STEPS == 0:
            self._rounding = ROUNDING * math.hypot(*map(mul, end, self._force_per_move))
        self._steps += 1
        force = list(map(mul, map(sub, end, start), self._force_per_move))
        self._backoff.observe(force, self._rounding)
