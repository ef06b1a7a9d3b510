"""Finds which column of a network's table is which: by its header, the keys, or a guess."""

import re

from nashmesh.errors import InputError
from nashmesh.scenario.files.notes import Notes
from nashmesh.scenario.files.tables import Table
from nashmesh.scenario.networks.edge_table import by_order, by_titles
from nashmesh.scenario.networks.edges import ENDS, Edges, Keys, find_roles, require_named_columns
from nashmesh.scenario.networks.guessing import below_any_header, by_fit
from nashmesh.scenario.networks.traces import is_one_trace, one_contacts


def is_header(titles: list[str], keys: Keys, names: list[str] | None) -> bool:
    """Return whether a row names a sender's and a receiver's column.

    It does not if both titles are players' names, as u and v may be.
    """
    ends = {title for role, title in find_roles(titles, keys).items() if role in ENDS}
    return len(ends) == 2 and not ends <= {*(names or ())}


def table_edges(table: Table, keys: Keys, names: list[str] | None, notes: Notes) -> Edges:
    """Read a table as edges. `names` are the agents' names, if they are known."""
    format_, columns = keys.table.format, keys.table.columns
    if is_one_trace(table):
        if columns is not None:
            notes.warnings.append(
                f"{table.title}: is a trace of the ONE simulator, so {keys.place}.columns is not "
                "used. Remove it."
            )
        return one_contacts(table, names, notes)
    body = None if format_ == "matrix" else table.under(lambda row: is_header(row, keys, names))
    if isinstance(columns, list):
        edges = by_order(body or below_any_header(table.without_title(), names), columns, names)
    elif body is not None and body.titles is not None:
        require_named_columns(table.title, body.titles, keys)
        edges = by_titles(body, body.titles, find_roles(body.titles, keys), names)
    else:
        edges = by_fit(table.without_title(), keys, names, notes)
        require_named_columns(table.title, [*table.without_title().row(0), *edges.columns], keys)
        if edges.form == "table" and (isinstance(columns, dict) or not edges.roles):
            edges.roles = find_roles([*edges.columns], keys)
    if negative := [node for node in edges.ids if re.fullmatch("-[0-9]+", node)]:
        notes.warnings.append(
            f"{table.title}: {negative[0]} is read as a node. If it marks a row that has none, "
            "remove those rows."
        )
    # Comments may call the graph bipartite or undirected, as KONECT's "% bip" and "% sym" do.
    comments = " ".join(table.comments).lower()
    if re.match(r"%\W*bip\b", comments):
        raise InputError(f"{table.title}: is bipartite, so its two columns count different things.")
    if re.search(r"^%\W*sym\b|(?<!not )\bundirected\b", comments) and not re.search(
        r"\bdirected", comments
    ):
        edges.is_directed = False
    return edges
