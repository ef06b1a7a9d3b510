"""For aggregative games: track the sums by push-sum, and hold no estimate of anyone's action.

Each agent holds a *mass*: y_i, which starts as its own contribution φ_i(x_i), and a weight w_i = 1.
It splits both evenly between itself and its out-neighbours, adds what it hears, and steps:

    x_i⁺ = Π[x_i − min(w_i, 1)·α_i ∇_i J_i(x_i, m·y_i/w_i)]
    y_i ← y_i + φ_i(x_i⁺) − φ_i(x_i)

All the y together always make the true sum, and all the w make m, so that every m·y_i/w_i tends
to that sum. Where a message can be lost, it carries the running total of all that was sent along
its edge, and the next makes it good (Hadjicostis, Vaidya and Domínguez-García). A crash destroys
mass, so an agent that returns opens a new *generation*, and whoever hears of it starts its mass
afresh.
"""

import numpy as np
from numpy.typing import NDArray

from nashmesh_agent.rules.view import Heard, View
from nashmesh_core.arrays import Array, in_range, pack
from nashmesh_core.problem.sums import Sums
from nashmesh_core.protocol.payloads import encode_payload

LEAST_WEIGHT = 2.0**-10
"""An agent that hears nobody keeps this much, or its ratio would be nothing but rounding."""


def share_of_each(weight: Array, recipients: NDArray[np.intp]) -> Array:
    """The part of its mass that an agent sends along each of its edges."""
    spare = 1 - LEAST_WEIGHT / np.maximum(weight, LEAST_WEIGHT)
    share: Array = np.minimum(1 / (recipients + 1), spare / np.maximum(recipients, 1))
    return share


class Tracking:
    def __init__(
        self, view: View, sums: Sums, players: int, is_reliable: bool, is_back: bool
    ) -> None:
        self._view, self._sums, self._players = view, sums, players
        self._is_reliable, self._is_back = is_reliable, is_back
        self.note: Array = np.zeros(1)
        """The generation: the round in which it was opened."""
        self.mass: Array | None = None
        """y and then w, from the first round on."""
        self.sent: dict[int, Array] = {}
        self.credited: dict[int, tuple[int, Array]] = {}
        """Each edge's running total, unless links are reliable. What came in has its round."""
        self.pace = 1.0

    def publish(self, z: Array) -> dict[int, bytes]:
        mass, recipients = self._mass(z), self._view.recipients
        share = mass * share_of_each(mass[-1], np.array(len(recipients)))
        if self._is_reliable:
            mass -= len(recipients) * share
            return dict.fromkeys(recipients, encode_payload(share))
        for recipient in recipients:
            before = self.sent.get(recipient, 0.0)
            self.sent[recipient] = total = before + share
            mass -= total - before  # which is the share as the total has rounded it
        return {recipient: encode_payload(self.sent[recipient]) for recipient in recipients}

    def update(self, z: Array, heard: list[Heard]) -> Array:
        view, sums, mass = self._view, self._sums, self._mass(z)
        if (newest := max((neighbour.note[0] for neighbour in heard), default=0)) > self.note[0]:
            mass = self._open(newest, z)
        for neighbour in heard:
            if neighbour.note[0] == self.note[0]:
                self._credit(mass, neighbour)

        v, part = z.copy(), sums.part(z[view.own])
        # Only distortion leaves less than the least weight, until a later message makes it good.
        self.pace = min(float(mass[-1]), 1.0) if mass[-1] > LEAST_WEIGHT / 2 else 0.0
        if self.pace:
            v[sums.others] = self._players / mass[-1] * mass[:-1] - part
            v[view.own] = view.descend(v, gain=self.pace)
            mass[:-1] += sums.part(v[view.own]) - part
        return v

    def _mass(self, z: Array) -> Array:
        if self.mass is None:
            # Rounds go on across a restart, so this is above any generation of an earlier life.
            return self._open(self._view.round if self._is_back else 0, z)
        return self.mass

    def _open(self, generation: float, z: Array) -> Array:
        self.note, self.sent, self.credited = np.array([float(generation)]), {}, {}
        self.mass = np.append(self._sums.part(z[self._view.own]), 1.0)
        return self.mass

    def _credit(self, mass: Array, neighbour: Heard) -> None:
        total = neighbour.message
        if isinstance(total, tuple) or total.shape != mass.shape or total.dtype != mass.dtype:
            return
        round_, before = self.credited.get(neighbour.sender, (-1, 0.0))
        if neighbour.round > round_ and in_range(pack(total)):
            mass += total - before
            if not self._is_reliable:
                self.credited[neighbour.sender] = neighbour.round, total
