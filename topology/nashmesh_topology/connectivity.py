"""Whether, and over how many rounds, a graph sequence connects everyone."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from nashmesh_core.shares import Network
from nashmesh_topology.graphs import GraphSequence

_SAMPLED_ROUNDS = 512


class DisconnectedError(ValueError):
    """Nothing from the `unheard` nodes ever reaches the `deaf` ones."""

    def __init__(self, deaf: list[int], unheard: list[int]) -> None:
        super().__init__(f"{deaf} never hear from {unheard}")
        self.deaf = deaf
        self.unheard = unheard


def connectivity_window(network: Network) -> int:
    """The least B such that the edges of any B rounds in a row are strongly connected."""
    edge_lists = network.graphs
    if network.kind == "function":  # all that can be done is to look at its first rounds
        sampled = GraphSequence(network).window(0, _SAMPLED_ROUNDS)
        edge_lists = [np.argwhere(graph).tolist() for graph in sampled]
    elif network.kind != "schedule":
        return 1  # every graph of a built-in family is strongly connected
    graphs = [{(sender, receiver) for sender, receiver in graph} for graph in edge_lists]
    if deaf := _deaf(network.size, set().union(*graphs)):
        raise DisconnectedError(deaf, sorted(set(range(network.size)) - set(deaf)))

    # Slide a window along the cycle, and widen it whenever it is not connected.
    edges: Counter[tuple[int, int]] = Counter(graphs[0])
    width = 1
    for first, leaving in enumerate(graphs):
        while _deaf(network.size, edges):
            edges.update(graphs[(first + width) % len(graphs)])
            width += 1
        edges.update(graphs[(first + width) % len(graphs)])
        edges -= Counter(leaving)
    return width


def _deaf(size: int, edges: Iterable[tuple[int, int]]) -> list[int]:
    """The smallest group that hears nobody else. Empty if the graph is strongly connected."""
    import networkx as nx  # slow to load, so only where it is needed

    graph: nx.DiGraph[int] = nx.empty_graph(size, nx.DiGraph)
    graph.add_edges_from(iter(edges))
    if nx.is_strongly_connected(graph):
        return []
    components = nx.condensation(graph)
    sources = [node for node, degree in components.in_degree if degree == 0]
    return min((sorted(components.nodes[node]["members"]) for node in sources), key=len)
