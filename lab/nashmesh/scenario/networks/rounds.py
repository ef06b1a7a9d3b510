"""The round of each edge, from a column of rounds or of times."""

from datetime import UTC, datetime

import numpy as np

from nashmesh.errors import InputError
from nashmesh.limits import MAX_SCHEDULE_GRAPHS
from nashmesh.scenario.files.columns import Column
from nashmesh.scenario.files.notes import Notes
from nashmesh.scenario.files.tables import heading
from nashmesh.scenario.networks.edges import ENDS, Edges, Keys
from nashmesh_core.arrays import Array
from nashmesh_topology.schedule import Indices

_COUNTS = ("round", "k", "step", "timestep", "iteration")
_DOUBTFUL = {
    "table": ("date", "datetime", "start"),
    "graph": ("k", "t", "time", "date", "datetime", "start"),
}
"""Titles that are as often those of something else, such as a latency."""


def rounds_of(edges: Edges, keys: Keys, notes: Notes) -> tuple[Indices, str] | None:
    """With the title of their column. None for a single graph."""
    title = edges.roles.get("time", edges.roles.get("round"))
    if title is None or keys.table.format == "edges":
        if keys.round_s or keys.table.format == "contacts":
            likely = next((own for own in edges.columns if "time" in own.lower()), "TITLE")
            example = keys.set(columns={"time": likely} if edges.has_titles else ["time", *ENDS])
            raise InputError(f"{edges.title}: has no column of times. Name it, as in {example}.")
        return None
    values = _values(edges, title)
    if keys.round_s is not None:
        wanted = "a number of seconds, or a date such as 2026-01-31 08:00:00."
        _require_all(edges, title, np.isfinite(values), wanted)
        return _binned(edges, values, keys), title
    if "time" in edges.roles:
        example = keys.set(round_s=20)
        raise InputError(
            f"{edges.title}: has times, so set the length of a round, as in {example}."
        )
    rounds = _counted(edges, title, values, keys, notes)
    return None if rounds is None else (rounds, title)


def _counted(edges: Edges, title: str, values: Array, keys: Keys, notes: Notes) -> Indices | None:
    """None if the values are more likely something else."""
    if edges.form == "graph":
        values[np.isnan(values) & ~_is_filled(edges, title)] = 0
    is_round = (values >= 0) & (values < MAX_SCHEDULE_GRAPHS) & (values == np.floor(values))
    rounds = np.where(is_round, values, 0).astype(np.intp)
    in_seconds = f"If it holds seconds, set the length of a round, as in {keys.set(round_s=20)}."
    to_ignore = f"If it is no time, set {keys.set(columns={})}."
    used = np.count_nonzero(np.bincount(rounds))
    is_sparse = 2 * used < np.ptp(rounds) + 1
    is_said = keys.table.columns is not None or edges.form == "matrix"
    is_doubtful = not is_said and heading(title) in _DOUBTFUL[edges.form]
    if is_doubtful and (is_sparse or not is_round.all()):
        notes.warnings.append(
            f"{edges.title}: {title!r} is not used, so all edges are one graph. {in_seconds}"
        )
        return None
    wanted = f"a round from 0 to {MAX_SCHEDULE_GRAPHS - 1:,}. {in_seconds} {to_ignore}"
    _require_all(edges, title, is_round, wanted)
    if not is_said and is_sparse and heading(title) not in _COUNTS:
        notes.warnings.append(
            f"{edges.title}: {title!r} is read as the round, and only {used:,} of "
            f"{rounds.max() + 1:,} rounds have an edge. {in_seconds} {to_ignore}"
        )
    elif not is_said and (rounds.min() == 1 or rounds.min() > np.ptp(rounds) + 2):
        notes.warnings.append(
            f"{edges.title}: the first edge is in round {rounds.min():,}, and the rounds before "
            f"are kept as silent ones. To start at that edge, set {keys.set(round_s=1)}."
        )
    return rounds


def _values(edges: Edges, title: str) -> Array:
    values, column = edges.numbers(title).copy(), edges.columns[title]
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


def _require_all(edges: Edges, title: str, is_good: np.ndarray, wanted: str) -> None:
    if not is_good.all():
        edge = int(is_good.argmin())
        edges.fail(edge, f"{edges.columns[title][edge]!r:.40} in {title!r} is not {wanted}")
