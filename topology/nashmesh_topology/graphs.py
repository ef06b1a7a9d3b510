"""Graph sequences. The graph of round k is a function of the network and k alone."""

from collections.abc import Iterable, Sequence

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from nashmesh_core.seeds import derive_seed
from nashmesh_core.shares import Network
from nashmesh_topology.function import GraphFunction

Adjacency = NDArray[np.bool_]
"""Entry [sender, receiver]. Self-loops are implied, so the diagonal is empty."""


class GraphSequence:
    def __init__(self, network: Network) -> None:
        self.network = network
        self._shape = self._from_edges(_shape(network).edges)
        if network.code is not None:
            self._function = GraphFunction(network.code, network.names or [])

    def adjacency(self, round_: int) -> Adjacency:
        network = self.network
        if network.kind == "schedule":
            return self._from_edges(network.graphs[round_ % len(network.graphs)])
        if network.kind == "function":
            return self._from_edges(self._function(round_))
        if network.kind != "random" and not network.varying:
            return self._shape
        # Only uniform draws are used: they are the part of numpy's streams that does not change.
        generator = np.random.default_rng(
            derive_seed(network.seed, round_ if network.varying else 0)
        )
        places = generator.random(network.size).argsort()
        adjacency: Adjacency = self._shape[places][:, places]
        if network.kind == "random":
            adjacency |= generator.random(adjacency.shape) < network.edge_probability
            np.fill_diagonal(adjacency, False)
        return adjacency

    def max_in_degree(self) -> int:
        """Over the whole sequence, without self-loops. For an endless random one, its bound."""
        network = self.network
        is_random = network.kind == "random" and network.varying and network.edge_probability > 0
        if is_random or network.kind == "function":
            return network.size - 1
        rounds = len(network.graphs) if network.kind == "schedule" else 1
        return max(int(self.adjacency(k).sum(axis=0).max()) for k in range(rounds))

    def _from_edges(self, edges: Iterable[Sequence[int]]) -> Adjacency:
        adjacency = np.zeros((self.network.size, self.network.size), dtype=bool)
        for sender, receiver in edges:
            adjacency[sender, receiver] = sender != receiver
        return adjacency


def _shape(network: Network) -> "nx.DiGraph[int]":
    """The graph whose nodes a varying network shuffles. A random graph adds edges to a cycle."""
    graph: nx.DiGraph[int]
    if network.kind == "star":
        graph = nx.star_graph(network.size - 1).to_directed()
    elif network.kind == "complete":
        graph = nx.complete_graph(network.size, nx.DiGraph)
    else:
        graph = nx.cycle_graph(network.size, nx.DiGraph)
    return graph
