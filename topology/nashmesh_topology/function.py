"""A graph sequence that the user wrote as a function of k."""

from collections.abc import Hashable, Iterable
from typing import Any

import networkx as nx

from nashmesh_core.shares import Code
from nashmesh_core.usercode import UserCodeError, describe, load


def named_edges(graph: Any, names: list[str]) -> list[list[str]]:
    """From a networkx graph or from pairs. A node is a player's name or position."""
    pairs: Iterable[tuple[Hashable, Hashable]] = graph
    if isinstance(graph, nx.Graph):
        pairs = graph.to_directed(as_view=True).edges()
    name_of: dict[Hashable, str] = {**dict(enumerate(names)), **{name: name for name in names}}
    try:
        return [[name_of[sender], name_of[receiver]] for sender, receiver in pairs]
    except KeyError as error:
        raise ValueError(
            f"the node {error} is neither a player's name nor a number from 0 to {len(names) - 1}"
        ) from None


class GraphFunction:
    def __init__(self, code: Code, names: list[str]) -> None:
        self._code, self._names = code, names
        self._index = {name: index for index, name in enumerate(names)}
        self._function = load(code)["graph"]

    def __call__(self, round_: int) -> list[list[int]]:
        try:
            edges = named_edges(self._function(round_), self._names)
        except Exception as error:
            doing = f"the graph of round {round_}"
            raise UserCodeError(describe(error, self._code.file, doing)) from None
        return [[self._index[name] for name in edge] for edge in edges]
