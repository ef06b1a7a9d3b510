"""Turns a table with a row for each edge into `Edges`, once it is known which column is which.

A column's role is what it holds, such as "sender" or "weight". `names` lists the agents, if known.
"""

import ast
import re
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from nashmesh.errors import InputError, listing
from nashmesh.scenario.files.columns import Column, spelled
from nashmesh.scenario.files.tables import Table, heading
from nashmesh.scenario.networks.edges import ENDS, Edges

_ROLES = (*ENDS, "round", "time", "weight")
# A number that may be a whole one written as a float, such as 3.0 or 3.0e+00.
_WHOLE = re.compile(r"-?[0-9]+[.,]0*|-?[0-9](\.[0-9]+)?(e[+-]?|E[+-])[0-9]{1,2}")


def by_order(table: Table, order: list[str], names: list[str] | None) -> Edges:
    """Read the table by `order`, which gives each column in turn a role, a new title or ""."""
    if len(order) > table.width:
        table.fail(0, f"has {table.width} columns, and the key columns lists {len(order)}.")
    titles = table.titles or [f"column {index + 1}" for index in range(table.width)]
    known, words = [*_ROLES], {*order}
    # "start" and "end" are roles only if they make an interval. Otherwise they are mere titles.
    if "end" in words and len(words & {"start", "round", "time"}) == 1:
        known += ["start", "end"]
    roles = {role: title for role, title in zip(order, titles, strict=False) if role in known}
    new_titles = [
        title if word in (*known, "") else word for word, title in zip(order, titles, strict=False)
    ]
    return by_titles(table, new_titles + titles[len(order) :], roles, names)


def by_titles(
    table: Table, titles: list[str], roles: dict[str, str], names: list[str] | None
) -> Edges:
    """Read the table, given a title for each column, and in `roles` the title for each role."""
    titles = [title or f"column {index + 1}" for index, title in enumerate(titles)]
    for role, title in (
        roles := {role: title or "column 1" for role, title in roles.items()}
    ).items():
        if [*map(heading, titles)].count(heading(title)) > 1:
            raise InputError(f"{table.title}: two columns are the {role}, {title!r}. Remove one.")
    columns: dict[str, Any] = {title: table.column(index) for index, title in enumerate(titles)}
    ends: list[Column] = [columns.pop(roles[end]) for end in ENDS]
    for end, column in zip(ENDS, ends, strict=True):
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
        if title not in roles.values() and all(
            word.startswith("{") and word.endswith("}") for word in column.words
        ):
            columns |= _attributes(columns.pop(title))
    shown = {role: title if table.titles is None else repr(title) for role, title in roles.items()}
    parts = [f"the {role} in {shown[role]}" for role in (*ENDS, "weight") if role in shown]
    how = f"edge list, {table.how}, with {listing(parts)}"
    others = {role: title for role, title in roles.items() if role not in ENDS}
    edges = Edges(table.title, how, [*ids], codes, table.place, columns, others)
    return replace(edges, has_titles=table.titles is not None)


def _whole(word: str) -> str:
    """Drop the decimals of a whole number, since numpy and pandas write the node 3 as 3.0."""
    return spelled(float(word.replace(",", "."))) if _WHOLE.fullmatch(word) else word


def _attributes(column: Column) -> dict[str, Column]:
    """Split a column of dicts, as networkx writes them, into a column for each key."""
    parsed = {}
    for code, word in enumerate(column.words):
        try:
            with warnings.catch_warnings(action="ignore"):
                parsed[word] = dict(ast.literal_eval(re.sub(r"\bnp\.\w+\((.*?)\)", r"\1", word)))
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            column.fail(int(np.argmax(column.codes == code)), f"{word!r:.60} is not a plain dict.")
    style = replace(column.style, decimal=".")
    return {
        str(key): replace(
            column.reworded(
                {w: spelled(entries.get(key)) for w, entries in parsed.items()}.__getitem__
            ),
            style=style,
        )
        for key in dict.fromkeys(key for entries in parsed.values() for key in entries)
    }
