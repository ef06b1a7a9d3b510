"""Whether, and over how many rounds, a graph sequence connects everyone."""

from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from nashmesh_core.protocol.shares import Network
from nashmesh_topology.graphs import GraphSequence

if TYPE_CHECKING:  # slow to load, so each function loads it when it is needed
    import networkx as nx

_SAMPLED_ROUNDS = 512


class DisconnectedError(ValueError):
    """Nothing from the `unheard` nodes ever reaches the `deaf` ones."""

    def __init__(self, deaf: list[int], unheard: list[int]) -> None:
        super().__init__(f"{deaf} never hear from {unheard}")
        self.deaf = deaf
        self.unheard = unheard


def connectivity_interval(network: Network) -> int:
    """The least B such that the edges of any B rounds in a row are strongly connected."""
    edge_lists = network.graphs
    if network.kind == "function":  # all that can be done is to look at its first rounds
        sampled = map(GraphSequence(network).edges, range(_SAMPLED_ROUNDS))
        edge_lists = [np.column_stack(edges).tolist() for edges in sampled]
    elif network.kind != "schedule":
        return 1  # every graph of a built-in family is strongly connected
    graphs = [{(sender, receiver) for sender, receiver in graph} for graph in edge_lists]
    _require_connected(network.size, set().union(*graphs))

    # Slide a window along the cycle, and widen it whenever it is not connected.
    edges: Counter[tuple[int, int]] = Counter(graphs[0])
    width = 1
    for first, leaving in enumerate(graphs):
        while not _is_connected(network.size, edges):
            edges.update(graphs[(first + width) % len(graphs)])
            width += 1
        edges.update(graphs[(first + width) % len(graphs)])
        edges -= Counter(leaving)
    return width


def crossing_rounds(sequence: GraphSequence) -> int:
    """For graphs that repeat: to the first node and on from it, within which news from any node,
    sent in any round, reaches all."""
    period, size = sequence.period, sequence.network.size
    assert period is not None
    rounds = period - 1
    for backwards in (False, True):
        is_reached, k = np.arange(size) == 0, 0
        while not is_reached.all():
            senders, receivers = sequence.edges(-1 - k if backwards else k)
            known, told = (receivers, senders) if backwards else (senders, receivers)
            is_reached[told[is_reached[known]]] = True
            k += 1
        rounds += k
    return rounds


def _is_connected(size: int, edges: Iterable[tuple[int, int]]) -> bool:
    import networkx as nx

    return nx.is_strongly_connected(_digraph(size, edges))


def _require_connected(size: int, edges: Iterable[tuple[int, int]]) -> None:
    import networkx as nx

    components = nx.condensation(_digraph(size, edges))
    if len(components) > 1:
        sources = [node for node, degree in components.in_degree if degree == 0]
        deaf = min((sorted(components.nodes[node]["members"]) for node in sources), key=len)
        raise DisconnectedError(deaf, sorted(set(range(size)) - set(deaf)))


def _digraph(size: int, edges: Iterable[tuple[int, int]]) -> "nx.DiGraph[int]":
    import networkx as nx

    graph: nx.DiGraph[int] = nx.empty_graph(size, nx.DiGraph)
    graph.add_edges_from(iter(edges))
    return graph
