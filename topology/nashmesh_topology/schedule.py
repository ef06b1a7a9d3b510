"""A list of graphs that repeats, as arrays, so that it may have millions of edges."""

import base64
import binascii
import struct
import zlib
from collections.abc import Sequence
from functools import lru_cache
from itertools import chain, pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from nashmesh_core.arrays import Array
from nashmesh_core.protocol.shares import Network

Indices = NDArray[np.intp]
Nodes = NDArray[np.integer]

_HEADER = struct.Struct("<II?")  # rounds, edges, and whether they have weights
_MOST_BYTES = 2**28


class Schedule(NamedTuple):
    """The edges of every round, in order of round. They may include loops and repeats.

    Edge e goes from `senders[e]` to `receivers[e]`. Round k has `starts[k]` ≤ e < `starts[k + 1]`.
    """

    starts: Indices
    senders: Nodes
    receivers: Nodes
    weights: Array | None = None

    @classmethod
    def of_lists(
        cls, graphs: Sequence[Sequence[Sequence[int]]], weights: list[list[float]] | None = None
    ) -> Self:
        pairs = np.fromiter(chain.from_iterable(chain.from_iterable(graphs)), np.uint16)
        flat = None if weights is None else np.fromiter(chain.from_iterable(weights), float)
        return cls(np.cumsum([0, *map(len, graphs)]), pairs[::2], pairs[1::2], flat)

    @classmethod
    def of_contacts(
        cls, period: int, rounds: NDArray[Any], ends: NDArray[Any], weights: Array | None
    ) -> Self:
        """Build a schedule from each edge's round. `ends` has rows of senders and receivers."""
        order = slice(None) if (rounds[1:] >= rounds[:-1]).all() else rounds.argsort(kind="stable")
        starts = np.append(0, np.bincount(rounds, minlength=period).cumsum())
        senders, receivers = ends.astype(np.uint16, copy=False)[:, order]
        return cls(starts, senders, receivers, None if weights is None else weights[order])

    @property
    def period(self) -> int:
        return len(self.starts) - 1

    def rounds(self) -> Indices:
        """Return the round of each edge."""
        return np.repeat(np.arange(self.period), np.diff(self.starts))

    def by_round(self, items: list[Any]) -> list[list[Any]]:
        """Split a list that has an item for each edge into one list for each round."""
        return [items[start:stop] for start, stop in pairwise(self.starts.tolist())]

    def edges_before(self, rounds: Indices) -> Indices:
        """Return how many edges come before each of these rounds, counting through the repeats."""
        cycles, rest = np.divmod(rounds, self.period)
        edges: Indices = cycles * len(self.senders) + self.starts[rest]
        return edges

    def spans(self, firsts: Indices, stops: Indices) -> tuple[Indices, Indices]:
        """List the edges in each range of rounds, from `firsts[r]` up to but not `stops[r]`.

        The two arrays have an entry for each such edge: its r, and its index in `senders`.
        """
        begins = self.edges_before(firsts)
        counts = self.edges_before(stops) - begins
        places = np.arange(counts.sum()) + np.repeat(begins - counts.cumsum() + counts, counts)
        if len(stops) and stops.max() > self.period:
            places %= max(len(self.senders), 1)
        return np.repeat(np.arange(len(firsts)), counts), places

    def both_ways(self, chosen: NDArray[np.bool_] | bool = True) -> Self:
        """Return the schedule with the reverse of each chosen edge, where its round lacks that."""
        rounds, ends = self.rounds(), np.array([self.senders, self.receivers])
        # Each edge, and its reverse, is coded as one integer: round, sender and receiver.
        listed, reverses = (rounds << 32 | a.astype(int) << 16 | b for a, b in (ends, ends[::-1]))
        listed.sort()
        is_listed = listed.take(listed.searchsorted(reverses), mode="clip") == reverses
        new = np.flatnonzero(chosen & ~is_listed)
        del listed, reverses
        if not len(new):
            return self
        weights = None if self.weights is None else np.append(self.weights, self.weights[new])
        ends = np.hstack([ends, ends[::-1, new]])
        return self.of_contacts(self.period, np.append(rounds, rounds[new]), ends, weights)

    def packed(self) -> str:
        """Return the schedule as text for TOML or JSON. docs/run-folder.md has the layout."""
        parts = [np.diff(self.starts).astype("<u4"), *(a.astype("<u2") for a in self[1:3])]
        parts += [] if self.weights is None else [self.weights.astype("<f8")]
        header = _HEADER.pack(self.period, len(self.senders), self.weights is not None)
        return base64.b64encode(zlib.compress(header + b"".join(map(bytes, parts)), 1)).decode()


def schedule_of(network: Network) -> Schedule:
    if network.packed is not None:
        return unpacked(network.packed)
    return Schedule.of_lists(network.graphs, network.edge_weights)


@lru_cache(2)
def unpacked(text: str) -> Schedule:
    """Return the schedule that `Schedule.packed` wrote. Raise ValueError if it is damaged."""
    try:
        raw = zlib.decompressobj().decompress(base64.b64decode(text, validate=True), _MOST_BYTES)
        period, edges, has_weights = _HEADER.unpack_from(raw)
    except (zlib.error, struct.error, binascii.Error) as error:
        raise ValueError(error) from None
    counts = np.frombuffer(raw, "<u4", period, _HEADER.size)
    ends = np.frombuffer(raw, "<u2", 2 * edges, at := _HEADER.size + counts.nbytes)
    weights = np.frombuffer(raw, "<f8", edges, at + ends.nbytes) if has_weights else None
    if not period or counts.sum() != edges:
        raise ValueError("its rounds do not add up to its edges")
    return Schedule(np.append(0, counts.cumsum(dtype=np.intp)), ends[:edges], ends[edges:], weights)
