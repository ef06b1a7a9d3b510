"""The automatic step of a shared constraint's keeper."""

import numpy as np

from nashmesh_agent.steps.automatic import AutomaticStep
from nashmesh_agent.steps.responses import Responses
from nashmesh_core.arrays import Array


class KeeperStep(AutomaticStep):
    def __init__(
        self, responses: Responses, constraint: int, players: int, shortest_window: int
    ) -> None:
        super().__init__(1, shortest_window)
        self._responses, self._constraint, self._players = responses, constraint, players

    def choose(self, v: Array, gradient: Array, round_: int, gain: float) -> list[float] | None:
        if not (response := self._responses.largest[self._constraint]):
            return None
        self.set_natural(np.array([0.5 / (self._players * response)]))
        return super().choose(v, gradient, round_, gain)
