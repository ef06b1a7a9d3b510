"""Tells each agent its own edges, and nobody else's, a stack of rounds at a time.

A stack is a block of consecutive rounds, whose graphs are worked out together and cached. Stack n
begins at round n · `_rounds`, and the limits below choose that length so as to bound its memory.
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from nashmesh_core.arrays import Array
from nashmesh_core.protocol.messages import EdgeRequest, Edges
from nashmesh_core.protocol.shares import TopologyShare
from nashmesh_topology.graphs import GraphSequence
from nashmesh_topology.mixing import edge_weights, perron_vectors, weight_matrices
from nashmesh_topology.schedule import Indices

_MAX_STACK_ROUNDS = 128
_MAX_STACK_PAIRS = 4_000_000
_MAX_STACK_EDGES = 100_000
_CACHED_STACKS = 32


class Announcer:
    def __init__(self, share: TopologyShare) -> None:
        network = share.network
        self._share = share
        self._graphs = GraphSequence(network)
        self._has_matrices = share.perron or network.weights is not None
        rounds = _MAX_STACK_PAIRS // network.size**2
        if not self._has_matrices:
            edges = max(network.size, len(self._graphs.edges(0).senders))
            rounds = max(rounds, _MAX_STACK_EDGES // edges)
        self._rounds = max(1, min(_MAX_STACK_ROUNDS, rounds))
        self._peers = lru_cache(_CACHED_STACKS)(self._list_stack)
        self._weights = lru_cache(_CACHED_STACKS // 8)(self._weigh_stack)
        self._perron = lru_cache(_CACHED_STACKS)(self._solve_stack)

    def answer(self, request: EdgeRequest, before: int | None = None) -> Edges:
        """Return the edges from the requested round to the end of its stack, or up to `before`."""
        (number, first), agent = divmod(request.round, self._rounds), request.sender
        stop = self._rounds if before is None else min(self._rounds, first + before - request.round)
        senders, recipients = (peers.of(agent, first, stop) for peers in self._peers(number))
        perron = self._perron(number)[first:stop, agent].tolist() if self._share.perron else []
        weights = []
        if self._has_matrices and isinstance(stack_weights := self._weights(number), np.ndarray):
            rows = zip(stack_weights[first:, :, agent], senders, strict=False)
            weights = [tuple(row[list(heard_from)].tolist()) for row, heard_from in rows]
        return Edges(request.round, senders, recipients, tuple(perron), tuple(weights))

    def _list_stack(self, number: int) -> tuple["_Peers", "_Peers"]:
        """Return each agent's senders, and its recipients, in the stack with this number."""
        rounds, size = self._rounds, self._share.network.size
        offsets, senders, receivers = self._graphs.edges_of_rounds(number * rounds, rounds)
        return (
            _Peers(receivers * rounds + offsets, senders, size, rounds),
            _Peers(senders * rounds + offsets, receivers, size, rounds),
        )

    def _solve_stack(self, number: int) -> Array:
        """Return the Perron vector of each round's weight matrix, as an array [round, agent]."""
        graphs = self._graphs.stack(number * self._rounds, self._rounds)
        return perron_vectors(weight_matrices(graphs, self._weights(number)))

    def _weigh_stack(self, number: int) -> Array | float | None:
        """Return the weights as [round, sender, receiver], or one for all edges, or None."""
        first = number * self._rounds
        return edge_weights(
            self._graphs, first, self._graphs.stack(first, self._rounds), self._share
        )


class _Peers:
    """A list of peers for each agent and round, kept in the slot agent · rounds + round."""

    def __init__(self, slots: Indices, peers: Indices, agents: int, rounds: int) -> None:
        self._rounds = rounds
        self._peers = peers[slots.argsort(kind="stable")].astype(np.int32)
        self._starts = np.bincount(slots + 1, minlength=agents * rounds + 1).cumsum(dtype=np.int32)

    def of(self, agent: int, first: int, stop: int) -> tuple[tuple[int, ...], ...]:
        starts = self._starts[agent * self._rounds + first : agent * self._rounds + stop + 1]
        peers = tuple(self._peers[starts[0] : starts[-1]].tolist())
        return tuple(peers[start:end] for start, end in pairwise((starts - starts[0]).tolist()))
