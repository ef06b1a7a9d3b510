"""Follows a trace while it is written, at a cost that does not depend on its length.

The trace is a CSV file with a row for each agent in each sampled round. A *sample* is all the rows
of one round, which the agents do not log at the same time.
"""

import time
from collections import OrderedDict, defaultdict, deque
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from nashmesh.runs.history import ROW_START, parse_rows
from nashmesh_core.protocol.records import RecordError

_LEAST_WINDOW_BYTES = 2**17
_SAMPLES_IN_A_WINDOW = 3  # so that one of them is likely to be whole
_MOST_BYTES_AT_ONCE = 2**25
_BYTES_PER_NUMBER = 24
_OTHER_NUMBERS = 6  # in a row, besides the estimate
_LATE_S = 0.3  # after which a sample is given without the agents who are missing from it
_ROWS_REMEMBERED = 4000


class TraceTail:
    """Reads what is new in a trace. If that is much, it reads a few windows spread over it."""

    def __init__(self, path: Path, agents: int, variables: int) -> None:
        self._path, self._agents, self._variables = path, agents, variables
        sample_bytes = agents * (variables + _OTHER_NUMBERS) * _BYTES_PER_NUMBER
        self._window = max(_LEAST_WINDOW_BYTES, _SAMPLES_IN_A_WINDOW * sample_bytes)
        self._offset = 0
        self._waiting: defaultdict[int, dict[int, bytes]] = defaultdict(dict)
        """Rows by round and agent, until the other agents' rows of that round have come."""
        self._newest = [-1] * agents
        self._seen: deque[tuple[float, int]] = deque()
        """The newest round at each recent reading, with the time of that reading."""
        self._latest: dict[int, bytes] = {}
        self._recent: OrderedDict[tuple[int, int], bytes] = OrderedDict()

    def samples(self, most: int, is_last: bool) -> Iterator[NDArray[np.void]]:
        """Yield at most `most` new samples, each with a row for every agent.

        An agent that is missing from a sample keeps its last row. With `is_last`, the run is over,
        and late rows are not waited for.
        """
        self._read(most)
        ripe = max(self._newest) if is_last else self._last_ripe_round()
        rounds = sorted(round_ for round_ in self._waiting if round_ <= ripe)
        stretches = np.array_split(rounds, min(most, len(rounds))) if rounds else []
        # Each stretch gives the sample that the most agents are in, but the last gives its newest.
        chosen = [
            max(stretch[::-1], key=lambda k: len(self._waiting[k])) for stretch in stretches[:-1]
        ]
        for round_ in rounds:
            self._latest |= self._waiting.pop(round_)
            if round_ in (*chosen, rounds[-1]) and len(self._latest) == self._agents:
                yield self._parse([self._latest[agent] for agent in range(self._agents)])

    def row(self, agent: int, round_: int) -> NDArray[np.void] | None:
        """Return what that agent logged in that round, if it has been read lately."""
        row = self._recent.get((agent, round_))
        return None if row is None else self._parse([row])

    def _parse(self, rows: list[bytes]) -> NDArray[np.void]:
        sample = parse_rows(self._path, iter(rows), self._variables)
        np.nan_to_num(sample["z"], copy=False)  # short estimates end in zeros
        return sample

    def _last_ripe_round(self) -> int:
        """Return the last round that all agents have logged, or that one logged `_LATE_S` ago."""
        now, ripe = time.monotonic(), min(self._newest)
        self._seen.append((now, max(self._newest)))
        while self._seen[0][0] < now - _LATE_S:
            ripe = max(ripe, self._seen.popleft()[1])
        return ripe

    def _read(self, windows: int) -> None:
        if not self._path.exists():
            return
        windows = max(1, min(windows, _MOST_BYTES_AT_ONCE // self._window))
        with self._path.open("rb") as file:
            size = file.seek(0, 2)
            if size - self._offset <= (windows + 1) * self._window:
                self._take_rows(file, self._offset, size)
                return
            starts = np.linspace(size - self._window, self._offset, windows, dtype=int)
            for start in starts[::-1].tolist():
                self._take_rows(file, start, start + self._window)

    def _take_rows(self, file: BinaryIO, start: int, stop: int) -> None:
        file.seek(start)
        *rows, unfinished = file.read(max(0, stop - start)).split(b"\n")
        begins_with_a_row = start == self._offset > 0  # and not with the header, or in a row
        if rows:
            self._offset = file.tell() - len(unfinished)
        for row in rows[not begins_with_a_row :]:
            if not (found := ROW_START.match(row)) or (agent := int(found[2])) >= self._agents:
                raise RecordError(f"{self._path}: is damaged before byte {self._offset:,}")
            round_ = int(found[1])
            self._waiting[round_][agent] = self._recent[agent, round_] = row
            self._newest[agent] = max(self._newest[agent], round_)
            if len(self._recent) > _ROWS_REMEMBERED:
                self._recent.popitem(last=False)
