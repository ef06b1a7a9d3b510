"""The scenario keys for a `network` that is given as Python objects."""

import contextlib
import math
from collections.abc import Iterable, Iterator, Set
from itertools import chain
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from nashmesh.api.sending.pickles import pickled
from nashmesh.errors import InputError
from nashmesh.limits import MAX_SCHEDULE_GRAPHS
from nashmesh.scenario.networks.intervals import edges_in_rounds
from nashmesh_topology.edges import (
    Naming,
    Pairs,
    column_pairs,
    edge_columns,
    has_weights,
    is_frame,
    matrix_pairs,
    pairs_of,
    time_columns,
    weights_of,
)


class Schedule(NamedTuple):
    graphs: list[list[list[str]]]
    """For each round, its edges as [sender, receiver], by the agents' names."""
    weights: list[list[float | None]]
    """For each round, the weight of each of those edges, or None if it has none."""


def network_keys(network: Any, names: list[str]) -> dict[str, Any]:
    keys: dict[str, Any]
    if callable(network) and not isinstance(network, Set):  # networkx's `edges` is both
        keys = {"kind": "function", "graphs": None, **pickled({"graph": network}, "the network")}
    else:
        try:
            graphs, weights = _schedule(network, names)
        except (ValueError, TypeError) as error:
            raise InputError(
                "network should be graphs on the players, such as nx.DiGraph(edges), a list of "
                f"edges or an adjacency matrix: {error}."
            ) from None
        keys = {"kind": "schedule", "graphs": graphs, "edge_weights": None}
        if has_weights(chain(*weights)):
            finite = [[w if w and math.isfinite(w) else 0.0 for w in graph] for graph in weights]
            keys["edge_weights"] = finite
    return {f"network.{key}": value for key, value in keys.items()}


def _schedule(network: Any, names: list[str]) -> Schedule:
    """Read a table of timed edges, an adjacency matrix, one graph, or a list of graphs or edges."""
    size = len(names)
    if is_frame(network) and time_columns(columns := edge_columns(network)):
        return _named(_contacts(columns), names)
    is_array = isinstance(network, np.ndarray) and network.ndim == 2
    if is_array and network.shape == (size, size) and network.dtype.kind in "biuf":
        return _named([matrix_pairs(np.asarray(network), size)], names)
    if _is_one_graph(network) or not isinstance(network, Iterable):
        return _named([pairs_of(network, size)], names)
    return _graphs_or_edges([list(x) if isinstance(x, Iterator) else x for x in network], names)


def _is_one_graph(value: Any) -> bool:
    is_array = isinstance(value, np.ndarray) and value.ndim == 2 and value.dtype.kind in "biuf"
    return is_array or isinstance(value, nx.Graph) or is_frame(value) or hasattr(value, "toarray")


def _graphs_or_edges(items: list[Any], names: list[str]) -> Schedule:
    """Read a list that may hold graphs, or the edges of one graph.

    If the nodes are tuples, both readings can be valid. Graphs are then preferred, provided that
    their union is strongly connected.
    """

    def as_graphs() -> Schedule:
        return _named([pairs_of(item, len(names)) for item in items], names)

    def as_edges() -> Schedule:
        return _named([pairs_of(items, len(names))], names)

    if not items or any(map(_is_one_graph, items)):
        return as_graphs()
    try:
        graphs = as_graphs()
    except ValueError:
        with contextlib.suppress(ValueError):
            return as_edges()
        # The complaint should be about the reading that was meant.
        parts = [part for item in items if isinstance(item, Iterable) for part in item]
        if any(isinstance(part, str) or not isinstance(part, Iterable) for part in parts):
            return as_edges()
        raise
    union: nx.DiGraph[str] = nx.DiGraph()
    union.add_nodes_from(names)
    union.add_edges_from((sender, receiver) for sender, receiver in chain(*graphs.graphs))
    if not nx.is_strongly_connected(union):
        with contextlib.suppress(ValueError):
            return as_edges()
    return graphs


def _contacts(columns: dict[str, list[Any]]) -> list[Pairs]:
    """Return each round's edges, from a table of contacts: edges with a round or a span of them."""
    times, pairs = time_columns(columns), column_pairs(columns)
    for k in chain(*times):
        if not (isinstance(k, int | float) and 0 <= k < MAX_SCHEDULE_GRAPHS and k % 1 == 0):
            raise ValueError(
                f"a round should be a whole number from 0 to {MAX_SCHEDULE_GRAPHS - 1:,}, not "
                f"{k!r:.40}. Turn times into rounds, as in (t - earliest) // length"
            )
    spans = np.array(times, dtype=np.intp)  # one row of rounds, or a row of starts and one of ends
    contacts, rounds = np.arange(len(pairs)), spans[0]
    if len(spans) > 1:
        if (is_reversed := spans[1] < spans[0]).any():
            raise ValueError(
                f"the contact at position {is_reversed.argmax()} ends before it starts"
            )
        codes: dict[Any, int] = {}
        links = [
            codes.setdefault(link, len(codes))
            for link in zip(pairs, weights_of(pairs), strict=True)
        ]
        contacts, rounds = edges_in_rounds(spans[0], spans[1], np.array([links]))
    graphs: list[Pairs] = [[] for _ in range(spans.max(initial=0) + 1)]
    for round_, contact in zip(rounds.tolist(), contacts.tolist(), strict=True):
        graphs[round_].append(pairs[contact])
    return graphs


def _named(graphs: list[Pairs], names: list[str]) -> Schedule:
    return Schedule([*map(Naming(names, graphs).edges, graphs)], [*map(weights_of, graphs)])
