"""Reads one graph that a user gives in Python, as a list of (sender, receiver) pairs.

`pairs_of` takes a networkx graph, a data frame, a dense or sparse matrix, or a list of pairs.
`Naming` then turns the nodes of those pairs into players' names.
"""

import sys
import unicodedata
import warnings
from collections.abc import Iterable
from itertools import repeat, starmap
from numbers import Real
from typing import Any

import networkx as nx
import numpy as np

Pairs = list[tuple[Any, Any]]

_HEADINGS = {
    "sender": ("sender", "source", "from"),
    "receiver": ("receiver", "target", "to"),
    "round": ("round", "k", "t", "time"),
    "start": ("start", "start_time"),
    "end": ("end", "end_time"),
    "weight": ("weight",),
}


class Position(int):
    """A row or column of a matrix, which is never a name."""


class Weighted(tuple[Any, Any]):
    """An edge that came with a weight."""

    weight: float | None = None


def weights_of(pairs: Pairs) -> list[float | None]:
    return [getattr(pair, "weight", None) for pair in pairs]


def has_weights(weights: Iterable[float | None]) -> bool:
    """Return whether any weight is given. The ones of an adjacency matrix do not count."""
    return any(weight not in (None, 1) for weight in weights)


def weighted(sender: Any, receiver: Any, weight: Any) -> Weighted:
    edge = Weighted((sender, receiver))
    edge.weight = float(weight) if isinstance(weight, Real) else None
    return edge


class Naming:
    """Finds a node's player. A node is a name, a position, or anything whose `str` is a name."""

    def __init__(self, names: list[str], graphs: Iterable[Pairs]) -> None:
        """The graphs settle whether numbers are positions, or names such as "1", "2" and "3"."""
        self._names, self._known = names, set(names)
        self._positions: dict[Any, str] = dict(enumerate(names))
        nodes = (node for pairs in graphs for pair in pairs for node in pair)
        # Numbers are unambiguous unless some player is named after another's position.
        is_clear = all(name == str(i) or str(i) not in self._known for i, name in enumerate(names))
        self._numbers_are_names = not is_clear and any(map(self._is_only_a_name, nodes))
        self._is_clear = is_clear

    def edges(self, pairs: Pairs) -> list[list[str]]:
        return [[self._name(sender), self._name(receiver)] for sender, receiver in pairs]

    def _is_only_a_name(self, node: Any) -> bool:
        return isinstance(node, Real) and node not in self._positions and str(node) in self._known

    def _name(self, node: Any) -> str:
        if isinstance(node, str) and node in self._known:
            return str.__str__(node)
        is_number = isinstance(node, Real | np.bool_)
        if type(node) is Position or (
            is_number and not self._numbers_are_names and node in self._positions
        ):
            return self._positions[node]
        if (text := unicodedata.normalize("NFC", str(node))) not in self._known:
            raise ValueError(
                f"the node {node!r:.60} is not a player's name, though the other numbers are"
                if is_number and self._numbers_are_names
                else f"the node {node!r:.60} is neither a player's name nor a number from 0 to "
                f"{len(self._names) - 1}"
            )
        if is_number and not (self._is_clear or self._numbers_are_names):
            raise ValueError(
                f"the node {text} is a name, and other numbers were read as positions. "
                "Give every node as text"
            )
        return text


def is_frame(value: Any) -> bool:
    """Return whether it is a pandas data frame, without importing pandas."""
    return isinstance(value, getattr(sys.modules.get("pandas"), "DataFrame", ()))


def pairs_of(graph: Any, size: int) -> Pairs:
    """Return each edge as (sender, receiver), for a game of `size` agents."""
    if isinstance(graph, nx.Graph):
        edges: Iterable[tuple[Any, Any, Any]] = graph.to_directed(as_view=True).edges(data="weight")
        return list(starmap(weighted, edges))
    if is_frame(graph):
        return _frame_pairs(graph, size)
    if hasattr(graph, "tocoo"):  # one of scipy's sparse arrays
        return matrix_pairs(graph, size)
    if isinstance(graph, np.ndarray) and graph.ndim == 2 and graph.size:
        graph = np.asarray(graph)
        if graph.shape[1] != 2 or (size == 2 and _is_matrix_of_two(graph)):
            return matrix_pairs(graph, size)
    if not isinstance(graph, Iterable):
        raise ValueError(f"{graph!r:.60} is not a graph")
    rows = [tuple(row) if isinstance(row, Iterable) else (row,) for row in graph]
    if all(len(row) == 2 for row in rows):
        return [(sender, receiver) for sender, receiver in rows]
    if all(len(row) == len(rows) and all(isinstance(v, Real) for v in row) for row in rows):
        if len(rows) == 3 and not np.isin(rows, (0, 1)).all():
            raise ValueError(
                "three rows of three numbers may be a matrix, or edges with weights. Give a "
                "matrix as a numpy array, and edges as pairs"
            )
        return matrix_pairs(np.array(rows), size)
    odd = next(row for row in rows if len(row) != 2)
    raise ValueError(f"an edge should be a pair (sender, receiver), not {odd!r:.60}")


def matrix_pairs(matrix: np.ndarray[Any, Any], size: int) -> Pairs:
    """Return the edges of a matrix whose row i, column j is not zero if i sends to j."""
    if matrix.shape != (size, size):
        shape = " by ".join(map(str, matrix.shape))
        raise ValueError(f"the matrix is {shape}, and there are {size} agents")
    return [weighted(Position(i), Position(j), weight) for i, j, weight in _not_zero(matrix)]


def edge_columns(frame: Any) -> dict[str, list[Any]]:
    """Return a data frame's columns by their role, or nothing unless it is a table of edges."""
    found = {
        role: frame.iloc[:, place].tolist()
        for role, headings in _HEADINGS.items()
        for heading in reversed(headings)
        for place, column in enumerate(frame.columns)
        if str(column).strip().lower() == heading
    }
    is_matrix = set(frame.index) == set(frame.columns)
    return found if {"sender", "receiver"} <= set(found) and not is_matrix else {}


def time_columns(columns: dict[str, list[Any]]) -> list[list[Any]]:
    """Return the starts and the ends of a table of edges, or else its rounds, or else nothing."""
    roles = ["start", "end"] if {"start", "end"} <= set(columns) else ["round"]
    return [columns[role] for role in roles if role in columns]


def column_pairs(columns: dict[str, list[Any]]) -> Pairs:
    weights = columns.get("weight", repeat(None))
    return list(map(weighted, columns["sender"], columns["receiver"], weights))


def _not_zero(matrix: Any) -> list[tuple[int, int, float]]:
    try:
        numbers = matrix.astype(float)
    except (TypeError, ValueError):
        raise ValueError(
            "a matrix should hold only numbers, with any names as its labels, and a table of edges "
            "should have the columns sender and receiver"
        ) from None
    if hasattr(numbers, "tocsr"):
        numbers = numbers.tocsr()
        numbers.sum_duplicates()
    rows, columns = numbers.nonzero()
    values = np.asarray(numbers[rows, columns]).ravel() if len(rows) else np.zeros(0)
    if np.isnan(values).any():
        raise ValueError("the matrix has a missing value. Put 0 where there is no edge")
    return list(zip(rows.tolist(), columns.tolist(), values.tolist(), strict=True))


def _is_matrix_of_two(array: np.ndarray[Any, Any]) -> bool:
    """Return whether a 2 by 2 array is a matrix.

    Zeros and ones are read as edges if they can be.
    """
    if array.shape != (2, 2) or array.dtype.kind not in "biuf":
        return False
    if array.dtype.kind == "b" or array.all() or not np.isin(array, (0, 1)).all():
        return True
    if {(i, j) for i, j in array.tolist() if i != j} != {
        (i, j) for i, j in matrix_pairs(array, 2) if i != j
    }:
        warnings.warn(
            f"The array {array.tolist()} is read as two edges. If it is an adjacency matrix, "
            "give it as `array != 0`.",
            stacklevel=1,
        )
    return False


def _frame_pairs(frame: Any, size: int) -> Pairs:
    if columns := edge_columns(frame):
        if len(set(zip(*time_columns(columns), strict=True))) > 1:
            raise ValueError("the table has several rounds, and should be one graph")
        return column_pairs(columns)
    senders, receivers = frame.index.tolist(), frame.columns.tolist()
    unlabelled = [labels == list(range(len(labels))) for labels in (senders, receivers)]
    if all(unlabelled):
        is_matrix = frame.shape == (size, size) and frame.to_numpy().dtype.kind in "biuf"
        return (matrix_pairs if is_matrix else pairs_of)(frame.to_numpy(), size)
    places = _not_zero(frame.to_numpy())
    if any(unlabelled) and set(senders) != set(receivers):  # the one set of labels serves for both
        if frame.shape != (size, size):
            raise ValueError(
                f"the table should have the columns sender and receiver, or be {size} by {size}"
            )
        senders = receivers = receivers if unlabelled[0] else senders
    return [weighted(senders[i], receivers[j], weight) for i, j, weight in places]
