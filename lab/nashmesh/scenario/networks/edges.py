"""`Edges`, which holds what a network's file says whatever its format, and its columns' roles.

A role is what a column holds, such as "sender" or "weight". A column's title is as the file writes
it, and its heading is that title without case, spaces and separators.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from nashmesh.errors import InputError, suggest
from nashmesh.scenario.files.columns import Codes, Column
from nashmesh.scenario.files.tables import heading
from nashmesh.scenario.keys.faults import PerLink
from nashmesh.scenario.keys.model import NetworkTable
from nashmesh.wording import assignments
from nashmesh_core.arrays import Array

ENDS = ["sender", "receiver"]
HEADINGS = {
    "sender": "sender source from src fromnodeid fromnode sourceid endnodes1 node1 id1 i u tail",
    "receiver": "receiver target to dst tonodeid tonode targetid endnodes2 node2 id2 j v head",
    "round": "round k t time step timestep iteration timestamp unixts ts date datetime start",
    "weight": "weight",
}
"""The headings that give a column each role, the likeliest first."""
_INTERVAL_HEADINGS = [("starttime", "endtime"), ("start", "end")]


@dataclass(frozen=True)
class Keys:
    """The scenario's keys on how to read the file, and the `place` of their table in it."""

    table: NetworkTable | PerLink
    place: str = "network"
    taken: frozenset[str] = frozenset()
    """The titles of the columns that faults read. "" stands for the file's only column."""

    def set(self, **values: Any) -> str:
        """Return how the user would set these keys, as text for a message. Nothing is changed."""
        return assignments({f"{self.place}.{key}": value for key, value in values.items()})

    def takes(self, title: str, edges: "Edges") -> bool:
        """Return whether a fault reads its values from this column."""
        return title in self.taken or ("" in self.taken and len(edges.columns) == 1)

    @property
    def round_s(self) -> float | None:
        return self.table.round_s if isinstance(self.table, NetworkTable) else None


@dataclass
class Edges:
    title: str  # what messages call the file
    how: str  # how it was read, in words for the user
    ids: list[str]  # of the nodes
    ends: Codes
    """A row of senders and a row of receivers, as places in `ids`."""
    place: Callable[[int], str]
    """A function that says where an edge is in the file, such as on which line."""
    columns: dict[str, Column | Array]
    """The other columns by title, each with an entry for each edge."""
    roles: dict[str, str]
    """The column's title for each role that has one: round, time, start, end or weight."""
    nodes: dict[str, list[Any]] = field(default_factory=dict)
    """The attributes of the nodes by heading, each with an entry for each of `ids`."""
    is_directed: bool | None = None
    """Whether the edges are directed, or None if the file does not say."""
    form: str = "table"
    """What the file holds: a "table", a "matrix" or a "graph"."""
    period: int = 1
    """The least number of rounds. It keeps any empty matrices at the end of a stack."""
    has_titles: bool = True
    has_ids: bool = True
    """Whether the file gives the ids. If not, they only number the rows of a matrix."""

    def fail(self, edge: int, problem: str) -> NoReturn:
        raise InputError(f"{self.title}: {self.place(edge)}: {problem}")

    def numbers(self, title: str) -> Array:
        column = self.columns[title]
        return column.numbers() if isinstance(column, Column) else column

    def both_ways(self, keys: Keys) -> NDArray[np.bool_]:
        """Return whether each edge goes both ways. A key overrules a column of the file."""
        if (
            (is_directed := keys.table.directed)
            and self.is_directed is False
            and self.form != "table"
        ):
            raise InputError(f"{self.title}: is undirected. Remove {keys.place}.directed.")
        if is_directed is None and (title := self.direction_column()) is not None:
            column = self.columns[title]
            assert isinstance(column, Column)
            if self.is_directed is False:
                return column.where(lambda word: not _ONE_WAY.fullmatch(word))
            return column.where(_BOTH_WAYS.fullmatch)
        is_directed = self.is_directed if is_directed is None else is_directed
        return np.full(self.ends.shape[1], is_directed is False)

    def direction_column(self) -> str | None:
        """Return the title of a column that gives each edge's direction, as Gephi writes one."""
        for title, column in self.columns.items():
            if isinstance(column, Column) and heading(title) in ("type", "directed"):
                words = [word for word in column.words if word]
                # In a column called type, short words such as 0 and true may mean anything.
                is_clear = heading(title) == "directed" or all(len(word) > 5 for word in words)
                if is_clear and all(
                    _ONE_WAY.fullmatch(w) or _BOTH_WAYS.fullmatch(w) for w in words
                ):
                    return title
        return None


_ONE_WAY = re.compile("directed|true|1", re.IGNORECASE)
_BOTH_WAYS = re.compile("undirected|mutual|false|0", re.IGNORECASE)


def find_roles(titles: Sequence[str], keys: Keys) -> dict[str, str]:
    """Return the title of the column that has each role.

    If the user names columns, no other column is taken for a round or a weight.
    """
    by_heading = {heading(title): title for title in reversed(titles) if title not in keys.taken}
    named = keys.table.columns if isinstance(keys.table.columns, dict) else None
    roles = {}
    for role, headings in HEADINGS.items():
        if named is None or role in ENDS:
            for title in [by_heading[word] for word in headings.split() if word in by_heading][:1]:
                roles[role] = title
    for start, end in _INTERVAL_HEADINGS:
        if named is None and start in by_heading and end in by_heading:
            roles.pop("round", None)
            roles |= {"start": by_heading[start], "end": by_heading[end]}
    for role, title in (named or {}).items():
        roles.pop(role, None)
        for candidate in titles:
            if heading(candidate) == heading(title):
                roles[role] = candidate
    return roles


def require_named_columns(title: str, titles: Iterable[str], keys: Keys) -> None:
    """Refuse the file called `title` if the key `columns` names a column that it lacks."""
    known = list(titles)
    for role, wanted in (
        keys.table.columns if isinstance(keys.table.columns, dict) else {}
    ).items():
        if heading(wanted) not in map(heading, known):
            hint = suggest(wanted, known) if known else "It has none."
            raise InputError(
                f"{title}: has no column {wanted!r} for {keys.place}.columns.{role}. {hint}"
            )
