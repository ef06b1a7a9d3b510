"""Which column of a table is which: by its header, by the keys, or by what fits."""

import ast
import re
from dataclasses import replace
from typing import Any

import numpy as np

from nashmesh.errors import InputError, listing
from nashmesh.scenario.files.columns import Column, is_number, spelled
from nashmesh.scenario.files.notes import Notes
from nashmesh.scenario.files.tables import Table, heading
from nashmesh.scenario.networks.edges import Edges, Keys, find_roles, require_named_columns
from nashmesh.scenario.networks.matrices import table_as_matrix

_ENDS = ["sender", "receiver"]
_ROLES = (*_ENDS, "round", "time", "weight")
_WHOLE = re.compile(r"-?[0-9]+[.,]0*|-?[0-9](\.[0-9]+)?e[+-]?[0-9]{1,2}")
_FRACTION = re.compile(r"-?[0-9]*[.,][0-9]+(e[+-]?[0-9]+)?|\{.*")


def is_header(titles: list[str], keys: Keys, names: list[str] | None) -> bool:
    roles = find_roles(titles, keys)
    return all(end in roles for end in _ENDS) and not {roles[end] for end in _ENDS} <= {
        *(names or ())
    }


def table_edges(table: Table, keys: Keys, names: list[str] | None, notes: Notes) -> Edges:
    """`names` are the agents', if they are known."""
    format_, columns = keys.table.format, keys.table.columns
    body = None if format_ == "matrix" else table.under(lambda row: is_header(row, keys, names))
    if isinstance(columns, list):
        edges = _by_order(body or _below_any_header(table.without_title(), names), columns, names)
    elif body is not None and body.titles is not None:
        require_named_columns(table.title, body.titles, keys)
        edges = _edges(body, body.titles, find_roles(body.titles, keys), names)
    else:
        edges = _by_fit(table.without_title(), keys, names, notes)
        require_named_columns(table.title, [*table.without_title().row(0), *edges.columns], keys)
        if edges.form == "table" and (isinstance(columns, dict) or not edges.roles):
            edges.roles = find_roles([*edges.columns], keys)
    said = " ".join(table.comments).lower()
    if re.match(r"%\W*bip\b", said):
        raise InputError(f"{table.title}: is bipartite, so its two columns count different things.")
    if re.search(r"^%\W*sym\b|(?<!not )\bundirected\b", said) and not re.search(
        r"\bdirected", said
    ):
        edges.is_directed = False
    return edges


def _by_order(table: Table, order: list[str], names: list[str] | None) -> Edges:
    if len(order) > table.width:
        table.fail(0, f"has {table.width} columns, and the key columns lists {len(order)}.")
    titles = table.titles or [f"column {index + 1}" for index in range(table.width)]
    roles = {role: title for role, title in zip(order, titles, strict=False) if role in _ROLES}
    own_names = [
        title if word in (*_ROLES, "") else word for word, title in zip(order, titles, strict=False)
    ]
    return _edges(table, own_names + titles[len(order) :], roles, names)


def _by_fit(table: Table, keys: Keys, names: list[str] | None, notes: Notes) -> Edges:
    """Of the readings that fit, the first. It warns if another does too."""
    format_, size = keys.table.format, names and len(names)
    matrix = table_as_matrix(table, size or None) if format_ in ("auto", "matrix") else None
    if matrix is not None and (format_ == "matrix" or table.width > 3 or keys.table.rows):
        return matrix
    if format_ == "matrix":
        table.fail(0, f"is {len(table):,} by {table.width:,}, and no square matrix of numbers.")
    body = _below_any_header(table, names)
    readings = [(order, _by_order(body, order, names)) for order in _orders(body, keys)]
    if matrix is not None:
        readings.append(([], matrix))
    fits = [_fit(edges, names) for _, edges in readings]
    if not readings or max(fits)[0] < 0:
        table.fail(
            0,
            "cannot tell what this table is. Give it the header sender,receiver, or set "
            f"{keys.set(columns=_ENDS)} with its columns in order, or {keys.place}.format.",
        )
    (level, overlap), is_undirected = max(fits), keys.table.directed is False
    best = fits.index(max(fits))
    rivals = [
        i
        for i, fit in enumerate(fits)
        if fit[0] == level and (2 * fit[1] >= overlap or (level and is_undirected))
    ]
    order, edges = readings[best]
    for other_order, other in (readings[i] for i in rivals if i != best):
        if _pairs(other) != _pairs(edges):
            fix = keys.set(columns=other_order) if other_order else keys.set(format="matrix")
            notes.warnings.append(
                f"{table.title}: has no header, and is read as {', '.join(order) or 'a matrix'}. "
                f"If it is {', '.join(other_order) or 'a matrix'}, set {fix}."
            )
    if order[:1] == ["round"] and len(body) > 2 and (np.diff(body.column(0).numbers()) == 1).all():
        notes.warnings.append(
            f"{table.title}: its first column is read as the round, with one edge in each. If it "
            f"only counts the rows, set {keys.set(columns=['', *_ENDS])}."
        )
    return edges


def _orders(table: Table, keys: Keys) -> list[list[str]]:
    """Those that people use, of a table that is this wide."""
    when, is_konect = (
        "time" if keys.round_s else "round",
        re.match(r"%\W*a?sym\b", "".join(table.comments)),
    )
    is_filled, width = table.is_filled(), table.width
    if width > 2 and table.row(0)[2].startswith("{"):
        return [_ENDS]
    if width < 2 or not is_filled[:, :2].all():
        return []
    if is_konect:
        return [[*_ENDS, "weight", when][:width]]
    if width == 2:
        return [_ENDS] * (keys.table.format != "contacts")
    first, last = [when, *_ENDS], [*_ENDS, when] if width == 3 else [*_ENDS, "weight", when]
    is_timed = is_filled[:, 2].all() and re.match("[0-9-]", table.row(0)[0])
    if not is_filled[:, -1].all() and not is_timed:
        return []
    if keys.table.format == "contacts":
        return [first]
    orders = [first] * bool(is_timed and keys.table.format == "auto")
    if width > 3 and len(table) <= width + 2 and not (keys.round_s and is_number(table.row(0)[3])):
        return orders  # it is more likely a matrix with something added
    return [*orders, last if keys.round_s else [*_ENDS, "weight"][: 2 + is_number(table.row(0)[2])]]


def _fit(edges: Edges, names: list[str] | None) -> tuple[int, float]:
    """How well its nodes go with the players, from −1; and the share that both send and hear."""
    if any(_FRACTION.fullmatch(node) and node not in (names or ()) for node in edges.ids):
        return -1, 0.0
    sends, hears = (np.bincount(end, minlength=len(edges.ids)) > 0 for end in edges.ends)
    labels = edges.nodes.get("label", edges.ids if edges.has_ids else [""])
    is_named, is_as_many = {*labels} <= {*(names or ())}, len(edges.ids) == len(names or ())
    return 2 * is_named + is_as_many, float((sends & hears).mean())


def _pairs(edges: Edges) -> set[tuple[str, str]]:
    return {
        (edges.ids[a], edges.ids[b]) for a, b in np.unique(edges.ends[:, :1000], axis=1).T.tolist()
    }


def _below_any_header(table: Table, names: list[str] | None) -> Table:
    """A first row of words, above numbers or players' names, is a header."""
    if len(table) < 2:
        return table
    top, below = table.row(0), table.row(1)
    known = {*(names or ())}
    is_data = [is_number(cell) or cell in known for cell in (*top, *below)]
    if not any(is_data[: len(top)]) and sum(is_data[len(top) :]) >= 2 and all(top[1:]):
        return table.under(top.__eq__) or table
    return table


def _edges(
    table: Table, titles: list[str], roles: dict[str, str], names: list[str] | None
) -> Edges:
    titles = [title or f"column {index + 1}" for index, title in enumerate(titles)]
    for role, title in (
        roles := {role: title or "column 1" for role, title in roles.items()}
    ).items():
        if [*map(heading, titles)].count(heading(title)) > 1:
            raise InputError(f"{table.title}: two columns are the {role}, {title!r}. Remove one.")
    columns: dict[str, Any] = {title: table.column(index) for index, title in enumerate(titles)}
    ends: list[Column] = [columns.pop(roles[end]) for end in _ENDS]
    for end, column in zip(_ENDS, ends, strict=True):
        if "" in column.words:
            table.fail(
                int(column.where(bool).argmin()), f"has no {end}. Fill it in, or remove the row."
            )
    known = {*(names or ())}
    ends = [
        column.reworded(lambda word: word if word in known else _whole(word)) for column in ends
    ]
    ids = {node: place for place, node in enumerate(dict.fromkeys(ends[0].words + ends[1].words))}
    codes = np.array([np.array([ids[w] for w in end.words], np.int32)[end.codes] for end in ends])
    for title, column in list(columns.items()):
        if all(word.startswith("{") and word.endswith("}") for word in column.words):
            columns |= _attributes(columns.pop(title))
    shown = {role: title if table.titles is None else repr(title) for role, title in roles.items()}
    parts = [f"the {role} in {shown[role]}" for role in (*_ENDS, "weight") if role in shown]
    how = f"edge list, {table.how}, with {listing(parts)}"
    others = {role: title for role, title in roles.items() if role not in _ENDS}
    return Edges(table.title, how, [*ids], codes, table.place, columns, others)


def _whole(word: str) -> str:
    """numpy and pandas write the node 3 as 3.0."""
    return spelled(float(word.replace(",", "."))) if _WHOLE.fullmatch(word) else word


def _attributes(column: Column) -> dict[str, Column]:
    """From the dicts that networkx writes."""
    parsed = {}
    for code, word in enumerate(column.words):
        try:
            parsed[word] = dict(ast.literal_eval(re.sub(r"\bnp\.\w+\((.*?)\)", r"\1", word)))
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            column.fail(int(np.argmax(column.codes == code)), f"{word!r:.60} is not a plain dict.")
    style = replace(column.style, decimal=".")
    return {
        str(key): replace(
            column.reworded({w: spelled(own.get(key)) for w, own in parsed.items()}.__getitem__),
            style=style,
        )
        for key in dict.fromkeys(key for own in parsed.values() for key in own)
    }
