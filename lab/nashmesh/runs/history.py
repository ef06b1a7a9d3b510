"""Reads the trace in bounded memory, while it is written or afterwards.

The trace is a CSV file with a row for each agent in each sampled round. A row has the `COLUMNS`
(round, agent, seconds, residual, disagreement, change), the estimate z, and then the `COUNTS` of
work, which old runs lack. Rows are returned as structured arrays with those fields.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nashmesh.games.game import Game
from nashmesh_coordinator.trace import COLUMNS, COUNTS
from nashmesh_core.protocol.records import RecordError

ROW_START = re.compile(rb"([0-9]{1,18}),([0-9]{1,9}),")
_TAIL_BYTES = 2**16
_EARLY_ROUNDS = 64
_STRETCHES = 400


class Progress(NamedTuple):
    round: int
    residual: float
    """The largest residual that an agent sees at its own estimate."""
    disagreement: float


def latest_progress(trace: Path, agents: int) -> Progress | None:
    try:
        with trace.open("rb") as file:
            file.seek(max(0, file.seek(0, 2) - _TAIL_BYTES))
            lines = file.read().split(b"\n")[1:-1][-agents:]  # the first and last may be partial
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
    """Count the samples that the trace has of each agent."""
    return Counter(agent for _, agent, _ in _rows(trace))


def read_trace(trace: Path, variables: int) -> NDArray[np.void]:
    return parse_rows(trace, (row for *_, row in _rows(trace)), variables)


def parse_rows(trace: Path, rows: Iterator[bytes], variables: int) -> NDArray[np.void]:
    counts, figures = COLUMNS[:2], COLUMNS[2:]
    fields = [*((name, int) for name in counts), *((name, float) for name in figures)]
    first = next(rows, None)
    has_counts = first is None or first.count(b",") >= len(COLUMNS) + variables
    dtype = np.dtype(
        [*fields, ("z", float, (variables,)), *((name, int) for name in COUNTS if has_counts)]
    )
    if first is None:
        return np.zeros(0, dtype)
    try:
        return np.loadtxt(chain([first], rows), dtype, delimiter=",", ndmin=1)
    except ValueError as error:
        raise RecordError(f"{trace}: is damaged ({error!s:.80})") from None


def logged_seconds(trace: Path) -> float:
    column = COLUMNS.index("seconds")
    return max(
        (float(row.split(b",", column + 1)[column]) for *_, row in _rows(trace)), default=0.0
    )


def thinned_trace(trace: Path, game: Game, last_round: int) -> NDArray[np.void]:
    """Return rows by sample and agent: the first rounds, then a few hundred evenly spread.

    An agent that is missing from a sample, having crashed or skipped it, keeps its last row.
    """
    agents = len(game.names)
    kept: defaultdict[int, dict[int, bytes]] = defaultdict(dict)
    for round_, agent, row in _rows(trace):
        if agent >= agents:
            raise RecordError(f"{trace}: is damaged (there is no agent {agent})")
        stretch = _EARLY_ROUNDS + round_ * _STRETCHES // (last_round + 1)
        kept[round_ if round_ < _EARLY_ROUNDS else stretch][agent] = row
    latest: dict[int, bytes] = {}
    rows: list[bytes] = []
    for _, fresh in sorted(kept.items()):
        latest |= fresh
        if len(latest) == agents:
            rows += [latest[agent] for agent in range(agents)]
    samples = parse_rows(trace, iter(rows), max(game.estimates)).reshape(-1, agents)
    np.nan_to_num(samples["z"], copy=False)  # short estimates end in zeros
    return samples


def evenly(samples: NDArray[np.void], most: int) -> NDArray[np.void]:
    """Return at most `most` evenly spread samples, the first and the last included."""
    places = np.linspace(0, len(samples) - 1, min(most, len(samples)))
    return samples.take(places.round().astype(int), axis=0)


def _rows(trace: Path) -> Iterator[tuple[int, int, bytes]]:
    """Yield each row's round, agent and text. A last row that a kill cut short is left out."""
    if trace.exists():
        with trace.open("rb") as file:
            commas = file.readline().count(b",")
            for number, row in enumerate(file, 2):
                if not row.endswith(b"\n"):
                    return
                if not (start := ROW_START.match(row)) or row.count(b",") != commas:
                    raise RecordError(f"{trace}: line {number} is damaged. Remove it")
                yield int(start[1]), int(start[2]), row
