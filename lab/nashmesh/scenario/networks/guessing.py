"""Guesses how to read a network's table when no header says which column is which.

A square table of numbers with over three columns is usually taken as an adjacency matrix. Otherwise
`by_fit` reads the table in each likely order of columns, and as a matrix if it can be one. It
scores each reading by how well its nodes match `names`, the agents' names, and keeps the best.
Where another meaning is plausible, a warning says which key would select it.
"""

import re
from collections.abc import Iterator

import numpy as np

from nashmesh.errors import InputError
from nashmesh.scenario.files.columns import Column, is_number
from nashmesh.scenario.files.notes import Notes
from nashmesh.scenario.files.tables import Table
from nashmesh.scenario.networks.edge_table import by_order
from nashmesh.scenario.networks.edges import ENDS, Edges, Keys, find_roles
from nashmesh.scenario.networks.matrices import is_symmetric, table_as_matrix
from nashmesh.scenario.networks.traces import INTERVALS, is_crawdad

Order = list[str]
"""What each column holds, such as ["round", "sender", "receiver"]. It is empty for a matrix."""

_FRACTION = re.compile(r"-?[0-9]*[.,][0-9]+(e[+-]?[0-9]+)?|\{.*")
_EDGES_COMPARED = 1000
_SAME_SCALE = 10  # a column is not taken for start times if the ends are this many times larger


def by_fit(table: Table, keys: Keys, names: list[str] | None, notes: Notes) -> Edges:
    """Return the reading of the table that fits best, and warn if another fits about as well."""
    format_, size = keys.table.format, len(names) if names else None
    matrix = table_as_matrix(table, size) if format_ in ("auto", "matrix") else None
    if matrix is not None and (format_ == "matrix" or keys.table.rows):
        return matrix
    if matrix is not None and table.width > 3:
        if (order := _order_if_edges(table, matrix)) is None:
            return matrix
        if not (keys.round_s or is_crawdad(table)):
            notes.warnings.append(
                f"{table.title}: is read as a matrix. If each row is an edge, set "
                f"{keys.set(columns=order)}, and if not, {keys.set(format='matrix')}."
            )
            return matrix
        matrix = None
    if format_ == "matrix":
        table.fail(0, f"is {len(table):,} by {table.width:,}, and no square matrix of numbers.")
    body = below_any_header(table, names)
    orders = _orders(body, keys) if body.titles is None else _titled_orders(body.titles, keys)
    has_no_other_roles = body.titles is None or {*find_roles(body.titles, keys)} <= {*ENDS}
    if has_no_other_roles and keys.table.columns is None and is_crawdad(body):
        orders = [INTERVALS]
    readings = [(order, by_order(body, order, names)) for order in orders]
    if matrix is not None:
        readings.append(([], matrix))
    fits = [_fit(edges, names) for _, edges in readings]
    if not readings or max(fits)[0] < 0:
        widths = table.is_filled().sum(axis=1)
        table.fail(
            int((widths != np.bincount(widths).argmax()).argmax()),  # the first odd row, if any
            "cannot tell what this table is. Give it the header sender,receiver, or set "
            f"{keys.set(columns=ENDS)} with its columns in order, or {keys.place}.format.",
        )
    best = max(range(len(fits)), key=lambda i: (fits[i], len(readings[i][1].ids)))
    (score, overlap), (order, edges) = fits[best], readings[best]
    for (other_order, other), (its_score, its_overlap) in zip(readings, fits, strict=True):
        is_close = 2 * its_overlap >= overlap or (score and keys.table.directed is False)
        if its_score == score and is_close and _pairs(other) != _pairs(edges):
            fix = keys.set(columns=other_order) if other_order else keys.set(format="matrix")
            notes.warnings.append(
                f"{table.title}: is read as {_in_words(order)}. If it is {_in_words(other_order)}, "
                f"set {fix}."
            )
    if order:
        edges.roles = {r: title for r, title in edges.roles.items() if not keys.takes(title, edges)}
        notes.warnings += [f"{table.title}: {doubt}" for doubt in _doubts(body, order, edges, keys)]
    return edges


def _order_if_edges(table: Table, matrix: Edges) -> Order | None:
    """Return the columns of a square table of numbers, if it could as well be a few edges.

    An empty diagonal or symmetry marks a matrix. The ends of edges are whole numbers that differ.
    """
    values, ends = matrix.numbers("weight"), matrix.ends
    has_loops = np.isfinite(values[ends[0] == ends[1]]).any()
    if not has_loops or is_symmetric(ends, values) or not all(map(is_number, table.row(0)[:3])):
        return None
    for order in (ENDS, ["round", *ENDS]):
        pair = [table.column(order.index(end)).rough_numbers() for end in ENDS]
        nodes = np.unique(pair)
        are_ids = np.isfinite(nodes).all() and (nodes % 1 == 0).all() and nodes[0] >= 0
        if are_ids and len(nodes) > 2 and (pair[0] != pair[1]).all():
            return order
    return None


def below_any_header(table: Table, names: list[str] | None) -> Table:
    """Return the table without its first row, if that is a header or counts the nodes and edges.

    A first row is a header if it has no number and no node, or is pandas' `,0,1`.
    """
    if len(table) < 3:
        return table
    top, rest = table.row(0), table.rows(slice(1, None))
    if not any(map(is_number, top)) and all(top[1:-1]):
        is_header = {*top}.isdisjoint({*rest.column(slice(None)).words, *(names or ())} - {""})
    else:
        is_header = top == ["", *map(str, range(table.width - 1))]
    if is_header:
        return table.under(top.__eq__) or table
    counts = [cell for cell in top if cell]
    if counts[-1] == str(len(rest)) and counts[:-1] in (counts[:1], counts[:1] * 2):
        nodes = rest.column(slice(2)).words
        if counts[0] == str(len(nodes)) and counts[-1] not in nodes:
            return rest
    return table


def _titled_orders(titles: list[str], keys: Keys) -> list[Order]:
    """Return the possible orders of titled columns.

    The sender and the receiver are neighbours among the first columns. Known titles keep their
    roles.
    """
    role_of = {title: role for role, title in find_roles(titles, keys).items()}
    known = [role_of.get(title, "") for title in titles]
    orders = []
    for first in range(not titles[0], min(len(titles) - 1, 2)):
        pair = known[first : first + 2]
        ends = ENDS[::-1] if pair[0] == "receiver" or pair[1] == "sender" else ENDS
        order = [*known[:first], *ends, *known[first + 2 :]]
        if {*pair} <= {"", *ENDS} and all(order.count(end) == 1 for end in ENDS):
            orders.append(order)
    return orders


def _orders(table: Table, keys: Keys) -> list[Order]:
    """Return the orders of columns that people commonly use for a table of this width."""
    when = "time" if keys.round_s else "round"
    is_filled, width = table.is_filled(), table.width
    if width > 2 and table.row(0)[2].startswith("{"):
        return [ENDS]
    if width < 2 or not is_filled[:, :2].all():
        return []
    if _is_konect(table):
        return [[*ENDS, "weight", when][:width]]
    if width == 2:
        return [ENDS] if keys.table.format != "contacts" else []
    first, last = [when, *ENDS], [*ENDS, when] if width == 3 else [*ENDS, "weight", when]
    is_timed = is_filled[:, 2].all() and re.match("[0-9-]", table.row(0)[0])
    if not is_filled[:, -1].all() and not is_timed:
        return []
    if keys.table.format == "contacts":
        return [first]
    orders = [first] if is_timed and keys.table.format == "auto" else []
    if width > 3 and len(table) <= width + 2 and not (keys.round_s and is_number(table.row(0)[3])):
        return orders  # it is more likely a matrix with something added
    return [*orders, last if keys.round_s else [*ENDS, "weight"][: 2 + is_number(table.row(0)[2])]]


def _is_konect(table: Table) -> bool:
    """Return whether the file begins "% sym" or "% asym", as those of the KONECT collection do."""
    return bool(re.match(r"%\W*a?sym\b", "".join(table.comments)))


def _fit(edges: Edges, names: list[str] | None) -> tuple[int, float]:
    """Return a score for a reading, and the fraction of its nodes that both send and hear.

    The score is 2 if every node has an agent's name, plus 1 if there are as many nodes as agents.
    It is −1 if some node looks like a measured value.
    """
    if any(_FRACTION.fullmatch(node) and node not in (names or ()) for node in edges.ids):
        return -1, 0.0
    sends, hears = (np.bincount(end, minlength=len(edges.ids)) > 0 for end in edges.ends)
    labels = edges.nodes.get("label", edges.ids if edges.has_ids else [""])
    is_named, is_as_many = {*labels} <= {*(names or ())}, len(edges.ids) == len(names or ())
    return 2 * is_named + is_as_many, float((sends & hears).mean())


def _pairs(edges: Edges) -> set[tuple[str, str]]:
    return {
        (edges.ids[a], edges.ids[b])
        for a, b in np.unique(edges.ends[:, :_EDGES_COMPARED], axis=1).T.tolist()
    }


def _in_words(order: Order) -> str:
    return ", ".join(role or "something else" for role in order) or "a matrix"


def _doubts(table: Table, order: Order, edges: Edges, keys: Keys) -> Iterator[str]:
    """Yield a warning for each other meaning that a table of this layout often has."""
    if order[0] == "round" and len(table) > 2 and (np.diff(table.column(0).numbers()) == 1).all():
        yield (
            "its first column is read as the round, with one edge in each. If it only counts the "
            f"rows, set {keys.set(columns=['', *ENDS])}."
        )
    if (
        table.titles is None
        and table.row(0) == [*map(str, range(table.width))]
        and "commas" in table.how
    ):
        first = edges.ends[:, :1]
        if (
            np.count_nonzero(edges.ends == first[0]) == 1
            or (edges.ends[:, 1:] == first).all(axis=0).any()
        ):
            fix = keys.set(columns={"sender": "0", "receiver": "1"})
            yield f"its first line is read as an edge. If it is pandas' header, set {fix}."
    if (
        "weight" in edges.roles
        and table.titles is None
        and not edges.numbers(edges.roles["weight"]).all()
    ):
        fix = keys.set(columns=ENDS)
        yield f"its third column is read as a weight, so 0 is no edge. If it is none, set {fix}."
    if order[:3] == [*ENDS, "weight"] and table.titles is None and table.width > 3:
        yield from _doubt_of_intervals(table, order, keys)
    third = edges.columns.get("column 3")
    if isinstance(third, Column) and not edges.roles and {*third.words} <= {*edges.ids}:
        fix = keys.set(format="adjlist")
        yield f"its third column has nodes too. If each row lists a node's recipients, set {fix}."


def _doubt_of_intervals(table: Table, order: Order, keys: Keys) -> Iterator[str]:
    """Warn if a weight and a time could be a start and an end, and refuse if that is as likely."""
    if _is_konect(table) or keys.table.format == "edges" or keys.place != "network":
        return
    start, end = table.column(2).rough_numbers(), table.column(3).rough_numbers()
    fits = start <= end
    if (
        fits.mean() <= 0.5
        or (start == 1).all()
        or start[fits].max() < np.median(end[fits]) / _SAME_SCALE
    ):
        return
    doubt = (
        "its third and fourth columns seem to be each contact's start and end. If so, set "
        f"{keys.set(columns=INTERVALS)}, and if not, {keys.set(columns=order)}."
    )
    if keys.round_s and fits.all() and start.max() > end.min():
        raise InputError(f"{table.title}: {doubt}")
    yield f"is read as {_in_words(order)}, yet {doubt}"
