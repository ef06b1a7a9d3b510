"""Finds the rounds in which each edge of a network's file is present.

They come from one column, or from the start and the end of a contact (an edge that lasts a while).
With the key `round_s` the values are seconds or dates, and are cut into rounds of that length from
the earliest. Without it they must be the rounds themselves. `values` has a column for each edge,
and one row, or two for starts and ends.
"""

import re
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from nashmesh.errors import InputError
from nashmesh.limits import MAX_SCHEDULE_GRAPHS
from nashmesh.scenario.files.columns import Column
from nashmesh.scenario.files.notes import Notes, counted
from nashmesh.scenario.files.tables import heading
from nashmesh.scenario.networks.edges import ENDS, Edges, Keys
from nashmesh_core.arrays import Array
from nashmesh_topology.schedule import Indices

_COUNTS = ("round", "k", "step", "timestep", "iteration")  # titles that clearly mean a round
_DOUBTFUL = {
    "table": ("date", "datetime", "start", "starttime"),
    "graph": ("k", "t", "time", "date", "datetime", "start", "starttime"),
}
"""For each form of file, titles that may mean the round but as often mean something else."""
# Contacts that may be in seconds are refused from this round on, unless `round_s` or `columns`
# is given. Days of contacts, at a round a second, would take minutes to plan.
_MOST_UNSAID_ROUNDS = 10_000
_LIKE_A_START = re.compile("start|begin|onset", re.IGNORECASE)
_LIKE_AN_END = re.compile("(?<![a-z])(end|stop|until|finish|terminus)|duration|spells", re.I)


class Rounds(NamedTuple):
    """The first and the last round of each edge, and the titles of the columns that gave them."""

    firsts: Indices
    lasts: Indices
    titles: list[str]


def rounds_of(edges: Edges, keys: Keys, notes: Notes) -> Rounds | None:
    """Return the rounds of each edge, or None if the file is a single graph."""
    roles = edges.roles
    titles = [roles[role] for role in ("time", "round", "start") if role in roles][:1]
    if not titles or keys.table.format == "edges":
        if keys.round_s or keys.table.format == "contacts" or ("end" in roles and not titles):
            example = keys.set(columns=_likely_columns(edges))
            raise InputError(f"{edges.title}: has no column of times. Name it, as in {example}.")
        return None
    titles += [roles["end"]] if "end" in roles else []
    values = np.array([_values(edges, title) for title in titles])
    if edges.form == "graph" and keys.round_s is None:
        values[0, ~_is_filled(edges, titles[0])] = 0
    if "end" in roles:
        _close_intervals(edges, titles, values, notes)
    if keys.round_s is not None:
        wanted = "a number of seconds, or a date such as 2026-01-31 08:00:00."
        _require_all(edges, titles, np.isfinite(values), wanted)
        rounds = _binned(edges, values, keys)
    elif "time" in roles:
        example = keys.set(round_s=20)
        raise InputError(
            f"{edges.title}: has times, so set the length of a round, as in {example}."
        )
    elif (counts := _counted(edges, titles, values, keys, notes)) is None:
        return None
    else:
        rounds = counts
    if "end" not in roles:
        _warn_of_lost_durations(edges, keys, notes)
    elif (is_reversed := values[1] < values[0]).any():
        edge = int(is_reversed.argmax())
        start, end = (edges.columns[title][edge] for title in titles)
        edges.fail(edge, f"ends at {end}, before its start at {start}. Correct it, or remove it.")
    return Rounds(rounds[0], rounds[-1], titles)


def _likely_columns(edges: Edges) -> list[str] | dict[str, str]:
    """Return a value for the key `columns` to suggest in an error message."""
    if not edges.has_titles:
        return ["time", *ENDS]
    start, end = (
        next(filter(p.search, edges.columns), None) for p in (_LIKE_A_START, _LIKE_AN_END)
    )
    if end is not None:
        return {"start": start or "TITLE", "end": end}
    return {"time": next((title for title in edges.columns if "time" in title.lower()), "TITLE")}


def _close_intervals(edges: Edges, titles: list[str], values: Array, notes: Notes) -> None:
    """Let a contact with no end last to the end of the trace, as it does in GEXF."""
    is_open = ~_is_filled(edges, titles[1])
    values[1, is_open] = values[np.isfinite(values)].max(initial=0)
    if is_open.any() and edges.form == "table":
        notes.warnings.append(
            f"{edges.title}: {edges.place(int(is_open.argmax()))}: has no end, so it lasts to the "
            f"end of the trace ({counted(is_open.sum(), 'contact')} in all)."
        )


def _warn_of_lost_durations(edges: Edges, keys: Keys, notes: Notes) -> None:
    for title, column in edges.columns.items():
        words = column.words if isinstance(column, Column) and len(column.words) == 2 else []
        is_lasting = _LIKE_AN_END.search(title) or {*map(str.lower, words)} == {"up", "down"}
        is_used = title in edges.roles.values() or title in keys.taken
        if is_lasting and not is_used and keys.table.columns is None:
            notes.warnings.append(
                f"{edges.title}: {title!r} is not used, so each contact lasts one round. To keep "
                "durations, give each contact a row with the columns start and end."
            )


def _counted(
    edges: Edges, titles: list[str], values: Array, keys: Keys, notes: Notes
) -> Indices | None:
    """Return the values as rounds, or None if they are more likely something else."""
    title, is_interval = titles[0], len(titles) > 1
    is_round = (values >= 0) & (values < MAX_SCHEDULE_GRAPHS) & (values == np.floor(values))
    rounds = np.where(is_round, values, 0).astype(np.intp)
    in_seconds = f"If it holds seconds, set the length of a round, as in {keys.set(round_s=20)}."
    to_ignore = f"If it is no time, set {keys.set(columns={})}."
    used = np.count_nonzero(np.bincount(rounds.ravel()))
    is_sparse = not is_interval and 2 * used < np.ptp(rounds) + 1
    is_explicit = keys.table.columns is not None or edges.form == "matrix"
    is_doubtful = not is_explicit and heading(title) in _DOUBTFUL[edges.form]
    if is_doubtful and (is_sparse or not is_round.all()):
        notes.warnings.append(
            f"{edges.title}: {title!r} is not used, so all edges are one graph. {in_seconds}"
        )
        return None
    wanted = f"a round from 0 to {MAX_SCHEDULE_GRAPHS - 1:,}. {in_seconds} {to_ignore}"
    _require_all(edges, titles, is_round, wanted)
    if not is_explicit and is_sparse and heading(title) not in _COUNTS:
        notes.warnings.append(
            f"{edges.title}: {title!r} is read as the round, and only {used:,} of "
            f"{rounds.max() + 1:,} rounds have an edge. {in_seconds} {to_ignore}"
        )
    elif not is_explicit and is_interval and heading(title) != "start":
        if rounds.max() >= _MOST_UNSAID_ROUNDS:
            raise InputError(
                f"{edges.title}: seems to hold contacts in seconds ({edges.how}), up to "
                f"{rounds.max():,}. Set the length of a round, as in {keys.set(round_s=60)}."
            )
        notes.warnings.append(f"{edges.title}: {title!r} is read as a round. {in_seconds}")
    elif not is_explicit and (rounds.min() == 1 or rounds.min() > np.ptp(rounds) + 2):
        notes.warnings.append(
            f"{edges.title}: the first edge is in round {rounds.min():,}, and the rounds before "
            f"are kept as silent ones. To start at that edge, set {keys.set(round_s=1)}."
        )
    return rounds


def _values(edges: Edges, title: str) -> Array:
    values, column = edges.numbers(title), edges.columns[title]
    if isinstance(column, Column) and np.isnan(values).all():
        values = np.array([*map(_seconds, column.words)])[column.codes]
    return values


def _seconds(word: str) -> float:
    try:
        moment = datetime.fromisoformat(word)
    except ValueError:
        return np.nan
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _is_filled(edges: Edges, title: str) -> np.ndarray:
    column = edges.columns[title]
    return column.where(bool) if isinstance(column, Column) else np.ones(len(column), dtype=bool)


def _binned(edges: Edges, seconds: Array, keys: Keys) -> Indices:
    assert keys.round_s is not None
    rounds = np.floor((seconds - seconds.min()) / keys.round_s + 1e-6)  # 0.3 / 0.1 is below 3
    if rounds.max() >= MAX_SCHEDULE_GRAPHS:
        raise InputError(
            f"{edges.title}: its {np.ptp(seconds):,.0f} s make {rounds.max() + 1:,.0f} rounds, "
            f"over the limit of {MAX_SCHEDULE_GRAPHS:,}. Raise {keys.place}.round_s."
        )
    return np.asarray(rounds, dtype=np.intp)


def _require_all(edges: Edges, titles: list[str], are_good: np.ndarray, wanted: str) -> None:
    for title, is_good in zip(titles, are_good, strict=True):
        if not is_good.all():
            edge = int(is_good.argmin())
            edges.fail(edge, f"{edges.columns[title][edge]!r:.40} in {title!r} is not {wanted}")
