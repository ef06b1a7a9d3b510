"""Graph sequences. The graph of round k is a function of the network and k alone.

A sequence is a schedule (a list of graphs that repeats), a user's function of k, or a built-in
family. A family has a shape (a cycle, a star or the complete graph), whose nodes are shuffled in
each round if the network varies. A random graph is a shuffled cycle, which keeps it strongly
connected, with more edges: either a draw for each pair of nodes, or some chords to reach a mean
degree.
"""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nashmesh_core.arrays import Array
from nashmesh_core.problem.usercode import UserCodeError
from nashmesh_core.protocol.shares import Network
from nashmesh_topology.given import given_weights
from nashmesh_topology.schedule import Indices, schedule_of

Adjacency = NDArray[np.bool_]
"""A graph as a matrix [sender, receiver]. Self-loops are implied, so the diagonal is empty."""

_CACHED_BYTES = 2**22


class EdgeList(NamedTuple):
    """One graph, in order of sender and then receiver, with no loops and no edge twice."""

    senders: Indices
    receivers: Indices


class GraphSequence:
    def __init__(self, network: Network) -> None:
        self.network = network
        self._shape = np.array(_shape(network), dtype=np.intp).reshape(-1, 2)
        self.schedule = schedule_of(network) if network.kind == "schedule" else None
        longest = 0 if self.schedule is None else int(np.diff(self.schedule.starts).max())
        self._listed = lru_cache(1 + _CACHED_BYTES // (256 + 16 * longest))(self._edges_of)
        self._given = lru_cache(_CACHED_BYTES // network.size**2)(self._check_given)
        self.period: int | None = None
        """After how many rounds the graphs repeat, if they do."""
        if self.schedule is not None:
            self.period = self.schedule.period
        elif network.kind == "complete" or not (network.varying or network.kind == "function"):
            self.period = 1
        if network.code is not None:
            from nashmesh_topology.function import GraphFunction

            self._function = GraphFunction(network.code, network.names or [], network.seed)

    def adjacency(self, round_: int) -> Adjacency:
        adjacency: Adjacency = self.stack(round_, 1)[0]
        return adjacency

    def stack(self, first: int, rounds: int) -> Adjacency:
        """Return the adjacency matrices of so many rounds from `first` on, stacked."""
        size = self.network.size
        if self.period == 1:
            return np.broadcast_to(self._only_graph, (rounds, size, size))
        if self.is_drawn_by_pairs:
            return self._draw(first, rounds)
        graphs = np.zeros((rounds, size, size), dtype=bool)
        graphs[self.edges_of_rounds(first, rounds)] = True
        return graphs

    def edges(self, round_: int) -> EdgeList:
        """Return a round's edges. The work goes by their number, or by size² if drawn by pairs."""
        return self._listed(round_ % self.period) if self.period else self._edges_of(round_)

    def edges_of_rounds(self, first: int, rounds: int) -> tuple[Indices, ...]:
        """Return each edge of these rounds, as arrays of round − first, sender and receiver."""
        if self.is_drawn_by_pairs:
            return self.stack(first, rounds).nonzero()
        if self.schedule is not None:
            span = np.arange(first, first + rounds)
            offsets, places = self.schedule.spans(span, span + 1)
            return self._tidied(
                offsets, self.schedule.senders[places], self.schedule.receivers[places]
            )
        senders, receivers = zip(*map(self.edges, range(first, first + rounds)), strict=True)
        offsets = np.repeat(np.arange(rounds), [*map(len, senders)])
        return offsets, np.concatenate(senders), np.concatenate(receivers)

    @property
    def is_drawn_by_pairs(self) -> bool:
        return self.network.kind == "random" and self.network.mean_degree is None

    def edge_weights(self, first: int, graphs: Adjacency) -> Array | None:
        """Return the weights of a stack of graphs, or None if agents work out their own rows."""
        if self.network.weights == "metropolis":
            degrees = graphs.sum(axis=1)
            weights: Array = graphs / (1 + np.maximum(degrees[:, :, None], degrees[:, None, :]))
            return weights
        if self.network.weights == "given":
            rounds = range(first, first + len(graphs))
            return np.stack([self._given(k % (self.period or k + 1)) for k in rounds])
        return None

    def drawn_weights(self, round_: int) -> list[float | None]:
        """Return the weights that a function of k put on its edges in this round."""
        return self._function.with_weights(round_)[1] if self.network.code else []

    def _check_given(self, round_: int) -> Array:
        network = self.network
        weights: Sequence[float | None]
        if network.code is not None:
            edges, weights = self._function.with_weights(round_)
        else:
            assert self.schedule is not None and self.schedule.weights is not None  # noqa: PT018
            in_round = slice(*self.schedule.starts[round_ : round_ + 2])
            edges = np.column_stack(
                [self.schedule.senders[in_round], self.schedule.receivers[in_round]]
            ).tolist()
            weights = self.schedule.weights[in_round].tolist()
        try:
            return given_weights(edges, weights, network.names or [])
        except ValueError as error:
            raise UserCodeError(f"in the graph of round {round_}, {error}") from None

    @cached_property
    def _only_graph(self) -> Adjacency:
        return self._matrix(self.edges(0))

    def _edges_of(self, round_: int) -> EdgeList:
        network = self.network
        if self.is_drawn_by_pairs:
            return EdgeList(*self._draw(round_, 1)[0].nonzero())
        if self.schedule is not None:
            return EdgeList(*self.edges_of_rounds(round_, 1)[1:])
        if network.kind == "function":
            pairs = np.array(self._function(round_), dtype=np.intp).reshape(-1, 2)
        elif network.kind == "random" or self.period is None:
            pairs = self._draw_edges(round_)
        else:
            pairs = self._shape
        if network.is_undirected:
            pairs = np.vstack([pairs, pairs[:, ::-1]])
        return EdgeList(*self._tidied(0, pairs[:, 0], pairs[:, 1])[1:])

    def _tidied(
        self, offsets: Indices | int, senders: NDArray[np.integer], receivers: NDArray[np.integer]
    ) -> tuple[Indices, ...]:
        """Return the offsets, senders and receivers in order, with no loops and no edge twice."""
        size = self.network.size
        # Each edge is coded as one integer, so that one sort orders them and exposes repeats.
        codes = np.sort(((offsets * size + senders) * size + receivers)[senders != receivers])
        rest, ends = np.divmod(codes[np.diff(codes, prepend=-1) > 0], size)
        return *np.divmod(rest, size), ends

    def _draw_edges(self, round_: int) -> Indices:
        """Return the shape with its nodes shuffled, and for a random graph some more edges."""
        network, size = self.network, self.network.size
        bits = self._bits(round_, 1, size + _extra_edges(network))[0]
        order = bits[:size].argsort()
        # Two to size − 1 places along the cycle is neither a loop nor one of its own edges.
        steps, starts = np.divmod(bits[size:] % np.uint64(max(size * (size - 2), 1)), size)
        chords = np.column_stack([starts, (starts + 2 + steps) % size]).astype(np.intp)
        pairs: Indices = order[np.vstack([self._shape, chords])]
        return pairs

    def _bits(self, first: int, rounds: int, words: int) -> NDArray[np.uint64]:
        """Return random words for each round, from its own stretch of a stable PCG64 stream."""
        stream = np.random.PCG64(self.network.seed)
        stream.advance(first * words)
        return stream.random_raw((rounds, words))

    def _draw(self, first: int, rounds: int) -> Adjacency:
        """Return a random graph for each round: a shuffled cycle, and a draw for each pair."""
        network, size = self.network, self.network.size
        bits = self._bits(first, rounds, size + (size * size + 1) // 2)
        # A round's first `size` words shuffle the nodes. The rest give 32 bits to each pair.
        draws = bits[:, size:].view("<u4")[:, : size * size]
        graphs = draws < min(round(network.edge_probability * 2**32), 2**32 - 1)
        ends = bits[:, :size].argsort(axis=1)[:, self._shape]
        np.put_along_axis(graphs, ends[..., 0] * size + ends[..., 1], True, axis=1)
        graphs[:, :: size + 1] = False
        graphs = graphs.reshape(rounds, size, size)
        return graphs | graphs.swapaxes(1, 2) if network.is_undirected else graphs

    def links(self) -> Indices:
        """Return each link of a sequence that repeats, as sender · size + receiver, in order."""
        senders, receivers = self.edges(0) if self.schedule is None else self.schedule[1:3]
        codes = senders.astype(np.intp) * self.network.size + receivers
        links: Indices = np.unique(codes[senders != receivers])
        return links

    def may_link(self, link: tuple[int, int]) -> bool:
        """Return whether some round may have that edge from a sender to a receiver."""
        if self.period is None or self.network.kind == "complete":
            return True
        return link[0] * self.network.size + link[1] in self._link_set

    @cached_property
    def _link_set(self) -> set[int]:
        return set(self.links().tolist())

    def links_ever(self, both_ways: bool = False) -> int:
        """Return how many ordered pairs ever have an edge. In an endless sequence, all may."""
        size = self.network.size
        if self.period is None:
            return size * (size - 1)
        senders, receivers = np.divmod(self.links(), size)
        links = [senders * size + receivers, *([receivers * size + senders] if both_ways else [])]
        return len(np.unique(links))

    def max_in_degree(self) -> int:
        """Return the largest in-degree without self-loops, or a bound if edges are drawn anew."""
        network = self.network
        has_chords = network.edge_probability if self.is_drawn_by_pairs else _extra_edges(network)
        if network.kind == "function" or (
            network.kind == "random" and network.varying and has_chords
        ):
            return network.size - 1
        offsets, _, receivers = self.edges_of_rounds(0, self.period or 1)
        return int(np.unique_counts(offsets * network.size + receivers).counts.max(initial=0))

    def _matrix(self, edges: EdgeList) -> Adjacency:
        adjacency = np.zeros((self.network.size, self.network.size), dtype=bool)
        adjacency[edges] = True
        return adjacency


def _extra_edges(network: Network) -> int:
    """Return how many chords (edges off the cycle) to draw, with repeats, for the mean degree.

    On average, n draws hit a fraction 1 − (1 − 1/chords)^n of all chords. This solves that for n.
    """
    size = network.size
    if network.kind != "random" or network.mean_degree is None or size < 3:
        return 0
    chords = size * (size - 2)
    fraction = min((network.mean_degree - 1) / (size - 2), 1 - 0.01 / chords)
    return round(math.log1p(-fraction) / math.log1p(-1 / chords))


def _shape(network: Network) -> list[tuple[int, int]]:
    """Return the edges whose ends a varying network shuffles. A random graph's are a cycle."""
    if network.kind not in ("star", "complete"):
        return [(node, (node + 1) % network.size) for node in range(network.size)]
    import networkx as nx  # slow to load, so only where it is needed

    is_star = network.kind == "star"
    graph = nx.star_graph(network.size - 1) if is_star else nx.complete_graph(network.size)
    return list(graph.to_directed().edges)
