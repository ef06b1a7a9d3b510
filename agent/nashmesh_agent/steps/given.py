"""The step sizes that the scenario lists, one for each round. The last holds from then on."""

import numpy as np

from nashmesh_agent.steps.size import StepSize
from nashmesh_core.arrays import Array


class GivenStep(StepSize):
    observes = False

    def __init__(self, by_round: list[float], entries: int) -> None:
        self.natural = np.array(by_round[:1])
        self._by_round, self._entries = by_round, entries

    @property
    def is_steady(self) -> bool:
        return len(self._by_round) == 1

    def choose(self, v: Array, gradient: Array, round_: int, gain: float) -> list[float]:
        return [gain * self._by_round[min(round_, len(self._by_round) - 1)]] * self._entries
