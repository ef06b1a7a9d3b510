"""Carries push-sum's mass over links that lose or delay messages, for `TrackingBatch`.

A message holds the running total of all the mass ever sent on its link. The receiver gains that
total less the last one that it credited, so a later message makes good a lost one, and an overtaken
one brings nothing. A *note* is a row of other numbers, which travels with the message unchanged.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from nashmesh.engines.matrix.channel import Mask
from nashmesh_core.arrays import Array
from nashmesh_topology.graphs import EdgeList
from nashmesh_topology.schedule import Indices


class _Sent(NamedTuple):
    """Messages of one round, of which no two are on one link."""

    round: int
    links: Indices
    receivers: Indices
    totals: Array
    notes: Array


class Ledger:
    def __init__(self, agents: int, numbers: int) -> None:
        self._agents = agents
        self._pairs, self._rows = np.array([agents**2]), np.array([-1])
        """Each link so far as sender·agents + receiver, sorted, with a sentinel; and its row."""
        self._sent, self._credited = np.zeros((2, 0, numbers))
        """The running totals at the sender and at the receiver, with a row for each link."""
        self._next_round = np.zeros(0, dtype=int)
        self._due: defaultdict[int, list[_Sent]] = defaultdict(list)

    def send(
        self, round_: int, deliveries: tuple[EdgeList, Mask, Indices], shares: Array, notes: Array
    ) -> Array:
        """Send a sender's row of `shares` (mass) and `notes` on each of its edges.

        `deliveries` has the edges, whether each delivers, and how many rounds late. Return the mass
        that each edge took, which is the share as the running total has rounded it.
        """
        (senders, receivers), arrives, lags = deliveries
        links = self._rows_of(senders * self._agents + receivers)
        before = self._sent[links]
        self._sent[links] = totals = before + shares[senders]
        for lag in np.unique(lags[arrives]).tolist():
            due = arrives & (lags == lag)
            sent = _Sent(round_, links[due], receivers[due], totals[due], notes[senders[due]])
            self._due[round_ + lag].append(sent)
        taken: Array = totals - before
        return taken

    def receive(self, round_: int, note_numbers: int) -> tuple[Indices, Array, Array]:
        """Return the receiver, the mass and the note of each message that is due."""
        parts = [(np.zeros(0, dtype=np.intp), self._sent[:0], np.zeros((0, note_numbers)))]
        for sent in self._due.pop(round_, []):
            is_new = sent.round >= self._next_round[sent.links]
            mass = (sent.totals - self._credited[sent.links]) * is_new[:, None]
            links = sent.links[is_new]
            self._credited[links], self._next_round[links] = sent.totals[is_new], sent.round + 1
            parts.append((sent.receivers, mass, sent.notes))
        receivers, masses, notes = map(np.concatenate, zip(*parts, strict=True))
        return receivers, masses, notes

    def _rows_of(self, pairs: Indices) -> Indices:
        """Return the row of each of these sorted pairs, adding rows for the new ones."""
        places = self._pairs.searchsorted(pairs)
        is_new, known = self._pairs[places] != pairs, len(self._pairs) - 1
        rows = np.where(is_new, known + is_new.cumsum() - 1, self._rows[places])
        if is_new.any():
            self._pairs = np.insert(self._pairs, places[is_new], pairs[is_new])
            self._rows = np.insert(self._rows, places[is_new], rows[is_new])
        if len(self._pairs) > len(self._sent):
            more = (0, len(self._pairs) * 3 // 2 - len(self._sent))
            self._sent, self._credited = (
                np.pad(a, [more, (0, 0)]) for a in (self._sent, self._credited)
            )
            self._next_round = np.pad(self._next_round, more)
        return rows
