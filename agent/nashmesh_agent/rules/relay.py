"""Keep the newest copy of each block, then take a projected gradient step.

Each block of z travels with the round in which its owner wrote it. There are no weights: this is
gradient play with delayed information, as in Bertsekas and Tsitsiklis. All of each step survives,
so it is far faster than averaging. It is outside the paper's theorem, nothing smooths out noise on
the links, and neighbours see exact past actions.
"""

import numpy as np

from nashmesh_agent.rules.view import Heard, View
from nashmesh_core.arrays import Array


class Relay:
    plain_step_from: str | None = "own action"
    estimates_agree = True

    def __init__(self, view: View) -> None:
        self._view = view
        self._sizes = np.array([block.stop - block.start for block in view.blocks])
        self.note: Array = np.full(len(view.blocks), -1.0)
        """The round in which each block was written, or −1 if unheard. It is sent along with z."""
        self.note[view.index] = 0

    @property
    def news_age(self) -> float:
        """How many rounds old its oldest news of a player was after the last update."""
        return float(max(self.note[self._view.index], 1) - self.note[: self._view.players].min())

    def update(self, z: Array, heard: list[Heard]) -> Array:
        v = self._newest(z, heard)
        v[self._view.own] = self._view.descend(v)
        return v

    def _newest(self, z: Array, heard: list[Heard]) -> Array:
        view, v, end = self._view, z.copy(), self._view.blocks[-1].stop
        # Rounds go on across a restart, so an owner always resumes above its old copies.
        self.note[view.index] = view.round + 1
        for neighbour in heard:
            is_newer = neighbour.note > self.note
            is_newer[view.index] = False
            np.copyto(v[:end], neighbour.z[:end], where=is_newer.repeat(self._sizes))
            np.copyto(self.note, neighbour.note, where=is_newer)
        return v
