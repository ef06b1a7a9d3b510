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

A *lopsided* graph is one that leaves some w_i tiny, so that this agent would crawl. There, changes
of contribution go into a third part of the mass, p_i, which travels like the rest. Each agent moves
the share min(2w_i, 1) of it into y_i, so that a tiny w_i does not magnify the change in y_i/w_i,
and takes at least half a step.
"""

import numpy as np
from numpy.typing import NDArray

from nashmesh_agent.rules.view import Heard, View
from nashmesh_core.arrays import Array, in_range, pack

_LEAST_PACE = 0.5  # the least share of a step (its *pace*) that is taken on a lopsided graph
# An agent keeps back this much of its weight. Beside an edge's running total, less would be lost in
# rounding. Reliable links need no running totals, and so allow far less.
_LEAST_WEIGHT = 2.0**-16
_LEAST_RELIABLE_WEIGHT = 2.0**-200


class PushSum:
    """The arithmetic of a mass, for one agent, or for many at once with a row each.

    A mass is the array [p, y, w]. p and y have `sums` entries each, and p is there only if the
    graph is lopsided. So the first part, to which changes are added, is p or else y.
    """

    def __init__(self, sums: int, players: int, is_lopsided: bool, is_reliable: bool) -> None:
        self._players, self._is_lopsided = players, is_lopsided
        self._least = _LEAST_RELIABLE_WEIGHT if is_reliable else _LEAST_WEIGHT
        self._first, self._y = slice(sums), slice(-1 - sums, -1)

    def first_mass(self, part: Array) -> Array:
        passing = [np.zeros(part.shape)] if self._is_lopsided else []
        return np.concatenate([*passing, part, np.ones((*part.shape[:-1], 1))], axis=-1)

    def share(self, mass: Array, recipients: NDArray[np.intp]) -> Array:
        """Return the part of the mass that goes to each of this many recipients."""
        spare = 1 - self._least / np.maximum(mass[..., -1:], self._least)
        share: Array = mass * np.minimum(1 / (recipients + 1), spare / np.maximum(recipients, 1))
        return share

    def has_weight(self, mass: Array) -> bool:
        """Return whether the mass has a weight. Only a distorted message can take that away."""
        return bool(mass[-1] > self._least / 2)

    def estimate(self, mass: Array) -> tuple[Array, Array]:
        """Move what it can of p into y. Return the sums, and the share of a step to take."""
        weight = mass[..., -1:]
        pace = np.minimum(weight, 1)
        if self._is_lopsided:
            absorbed = np.minimum(weight / _LEAST_PACE, 1) * mass[..., self._first]
            mass[..., self._first] -= absorbed
            mass[..., self._y] += absorbed
            pace = np.maximum(pace, _LEAST_PACE)
        return self._players / weight * mass[..., self._y], pace

    def add(self, mass: Array, change: Array) -> None:
        mass[..., self._first] += change


class Tracking:
    tracks_total = uses_push_sum = estimates_agree = True
    plain_step_from = "own action"

    def __init__(self, view: View) -> None:
        self._view, self._is_reliable = view, view.links_are_reliable
        self._part: Array = view.contribution(np.zeros(view.own.stop))
        """The own contribution, as the mass has it."""
        sums, is_lopsided = len(self._part), view.graph_is_lopsided
        self._push_sum = PushSum(sums, view.players, is_lopsided, self._is_reliable)
        self.note: Array = np.zeros(1)  # the generation, which goes along with every message
        self.mass: Array | None = None
        """The agent's p, y and w in a row, or None until the first round."""
        self.sent: dict[int, Array] = {}
        self.credited: dict[int, tuple[int, Array]] = {}
        """Each edge's running total, unless links are reliable: `sent` by recipient, and `credited`
        by sender, with the round of the last message counted."""
        self.price_pace = 1.0
        """The share of a step last taken. The prices of shared limits are slowed by it too."""

    @property
    def generation(self) -> float:
        """The round in which this generation was opened. No earlier message is owed."""
        return float(self.note[0])

    def send_all(self, z: Array) -> dict[int, Array]:
        mass, recipients = self._mass(z), self._view.recipients
        share = self._push_sum.share(mass, np.array(len(recipients)))
        if self._is_reliable:
            mass -= len(recipients) * share
            return dict.fromkeys(recipients, share)
        for recipient in recipients:
            before = self.sent.get(recipient, 0.0)
            self.sent[recipient] = total = before + share
            mass -= total - before  # which is the share as the total has rounded it
        return {recipient: self.sent[recipient] for recipient in recipients}

    def update(self, z: Array, heard: list[Heard]) -> Array:
        view, mass = self._view, self._mass(z)
        if (newest := max((neighbour.note[0] for neighbour in heard), default=0)) > self.note[0]:
            mass = self._open(newest, z)
        for neighbour in heard:
            if neighbour.note[0] == self.note[0]:
                self._credit(mass, neighbour)

        v, self.price_pace = z.copy(), 0.0
        if self._push_sum.has_weight(mass):
            total, pace = self._push_sum.estimate(mass)
            self.price_pace = pace.item()
            v[view.own] = view.descend(z[view.own], gain=self.price_pace, total=total)
            part = view.contribution(v[view.own])
            self._push_sum.add(mass, part - self._part)
            self._part = part
        return v

    def _mass(self, z: Array) -> Array:
        if self.mass is None:
            # Rounds go on across a restart, so this is above any generation before the crash.
            return self._open(self._view.round if self._view.has_restarted else 0, z)
        return self.mass

    def _open(self, generation: float, z: Array) -> Array:
        self.note, self.sent, self.credited = np.array([float(generation)]), {}, {}
        self._part = self._view.contribution(z[self._view.own])
        self.mass = self._push_sum.first_mass(self._part)
        return self.mass

    def _credit(self, mass: Array, neighbour: Heard) -> None:
        """Add the new part of a neighbour's message to the mass, unless it is old or malformed."""
        total = neighbour.message
        if isinstance(total, tuple) or total.shape != mass.shape or total.dtype != mass.dtype:
            return
        round_, before = self.credited.get(neighbour.sender, (-1, 0.0))
        if neighbour.round > round_ and in_range(pack(total)):
            mass += total - before
            if not self._is_reliable:
                self.credited[neighbour.sender] = neighbour.round, total
