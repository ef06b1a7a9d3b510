"""Reads the trace in bounded memory, while it is written or afterwards."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nashmesh.games.game import Game
from nashmesh_coordinator.trace import COLUMNS
from nashmesh_core.arrays import Array

_TAIL_BYTES = 2**16
_MOST_PROFILES = 256


class Progress(NamedTuple):
    round: int
    residual: float
    """The largest that an agent sees at its own estimate."""
    disagreement: float


def latest_progress(trace: Path, players: int) -> Progress | None:
    try:
        with trace.open("rb") as file:
            file.seek(max(0, file.seek(0, 2) - _TAIL_BYTES))
            lines = file.read().split(b"\n")[1:-1][-players:]  # the first and last may be partial
    except FileNotFoundError:
        return None
    if not lines:
        return None
    rows = [dict(zip(COLUMNS, line.split(b",", len(COLUMNS)), strict=False)) for line in lines]
    round_, residual, disagreement = (
        max(float(row[column]) for row in rows) for column in Progress._fields
    )
    return Progress(int(round_), residual, disagreement)


def count_samples(trace: Path) -> Counter[int]:
    """By agent."""
    return Counter(int(row.split(b",", 2)[1]) for row in _rows(trace))


def read_trace(trace: Path, variables: int) -> NDArray[np.void]:
    counts, figures = COLUMNS[:2], COLUMNS[2:]
    fields = [*((name, int) for name in counts), *((name, float) for name in figures)]
    dtype = np.dtype([*fields, ("z", float, (variables,))])
    rows = _rows(trace)
    first = next(rows, None)
    if first is None:
        return np.zeros(0, dtype)
    return np.loadtxt(chain([first], rows), dtype, delimiter=",", ndmin=1)


def logged_seconds(trace: Path) -> float:
    column = COLUMNS.index("seconds")
    return max((float(row.split(b",", column + 1)[column]) for row in _rows(trace)), default=0.0)


def profiles(trace: Path, game: Game, first: int, last: int) -> list[tuple[int, Array]]:
    """The true profile x at up to 256 evenly spread rounds, of those logged by every agent."""
    chosen: dict[int, int] = {}
    actions: defaultdict[int, dict[int, Array]] = defaultdict(dict)
    for row in _rows(trace):
        round_, agent = map(int, row.split(b",", 2)[:2])
        stretch = (round_ - first) * _MOST_PROFILES // (last - first + 1)
        if first <= round_ <= last and chosen.setdefault(stretch, round_) == round_:
            z = row.split(b",")[len(COLUMNS) :]
            actions[round_][agent] = np.array([float(v) for v in z[game.problems[agent].block]])
    return [
        (round_, np.concatenate([by_agent[agent] for agent in sorted(by_agent)]))
        for round_, by_agent in sorted(actions.items())
        if len(by_agent) == len(game.names)
    ]


def _rows(trace: Path) -> Iterator[bytes]:
    if trace.exists():
        with trace.open("rb") as file:
            file.readline()
            yield from (line for line in file if line.endswith(b"\n"))
