"""A sweep's folder. Rows are appended as they come, so a killed sweep can be taken up again.

A run is known by its cell (combination of settings) and its repeat (index among the cell's seeds).

    sweep.json     the format, the engine, the digest of the scenarios, and the grid
    results.csv    a line a run: cell, the cell's values, and the fields of `Row`
    curves.csv     a line a sample: cell, repeat, and `COLUMNS`
    witnesses.csv  a line a run of a user's code: cell, repeat, and the checksums of its `Witness`
"""

import csv
import json
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from nashmesh.engines import Engine
from nashmesh.errors import InputError
from nashmesh.paths import LOCK_FILE, clear
from nashmesh.report.curves import Curve
from nashmesh.runs.csv_text import csv_text
from nashmesh.sweeps.curves import COLUMNS
from nashmesh.sweeps.grid import Grid, label
from nashmesh.sweeps.task import Done, Row
from nashmesh.sweeps.witness import Witness
from nashmesh.wording import either
from nashmesh_core.protocol.records import RecordError, parse_json
from nashmesh_core.service.files import append_whole, drop_torn_line, write_atomically

FORMAT = 1

_OURS = [
    *("sweep.json", "results.csv", "curves.csv", "curves.png", "witnesses.csv"),
    *("summary.csv", "summary.png", "summary.pdf"),
]
_CURVE_LINE = "%d,%d,%d,%.6g,%d,%d,%.6g,%.6g\n"


def csv_values(cell: dict[str, Any]) -> list[Any]:
    return [value if type(value) in (int, float) else label(value) for value in cell.values()]


class Store:
    def __init__(self, folder: Path, grid: Grid) -> None:
        self.folder = folder
        self.results_path = folder / "results.csv"
        self.curves_path = folder / "curves.csv"
        self.witnesses_path = folder / "witnesses.csv"
        self._grid, self._cells = grid, grid.cells()

    @contextmanager
    def opened(self, engine: Engine, digests: list[str], overwrite: bool) -> Iterator[None]:
        """Lock the folder, which must be new or hold a sweep with one of the digests."""
        self._definition = {"format": FORMAT, "engine": engine, "digest": digests[0]}
        path = self.folder / "sweep.json"
        out = either("out=", "--out")
        if self.folder.is_file() or (
            not path.exists() and any(entry.name != LOCK_FILE for entry in self.folder.glob("*"))
        ):
            raise InputError(
                f"{self.folder}: is in the way, and is not a sweep. Give {out} a new folder."
            )
        self.folder.mkdir(parents=True, exist_ok=True)
        with _locked(self.folder):
            if overwrite or not path.exists():
                self.begin(overwrite)
            else:
                stored = parse_json(path.read_bytes())
                if isinstance(stored, dict) and stored.get("digest") in digests:
                    self._definition["digest"] = stored["digest"]
                if not isinstance(stored, dict) or any(
                    stored.get(k) != v for k, v in self._definition.items()
                ):
                    raise InputError(
                        f"{self.folder}: holds a sweep of another scenario, grid or engine. Repeat "
                        f"its command to resume it, give {out} a new folder, or add "
                        f"{either('overwrite=True', '--overwrite')}."
                    )
                self._mend()
            yield

    def begin(self, overwrite: bool) -> int:
        """Make the folder ready for this sweep's runs. Returns how many failed ones it dropped."""
        grid, source, path = self._grid, self._grid.source, self.folder / "sweep.json"
        if overwrite:
            clear(self.folder, path.name, _OURS)
        described = {
            "scenario": source.name,
            "set": dict(source.overrides) if grid.sources is None else {},
            "grid": grid.axes,
            "seeds": grid.seeds,
        }
        write_atomically(path, json.dumps(self._definition | described, default=str))
        self._mend()
        failed = {(str(c), str(row.repeat)) for c, row in self.rows() if row.status == "failed"}
        if failed:
            _drop(failed, self.curves_path, 1)
            _drop(failed, self.results_path, 1 + len(grid.axes))
        return len(failed)

    def append(self, cell: int, done: Done) -> None:
        """Store a task's runs. Their rows go last, since a row is what says that a run is done."""
        lines = (
            _CURVE_LINE % (cell, repeat, *point)
            for repeat, curve in done.curves.items()
            for point in curve.tolist()
        )
        append_whole(self.curves_path, "".join(lines).encode())
        for repeat, (arithmetic, machine, samples) in done.witnesses.items():
            line = csv_text([[cell, repeat, arithmetic, machine, *samples.ravel().tolist()]])
            append_whole(self.witnesses_path, line.encode())
        values, rows = csv_values(self._cells[cell]), done.rows
        append_whole(self.results_path, csv_text([cell, *values, *row] for row in rows).encode())

    def rows(self) -> Iterator[tuple[int, Row]]:
        """Yield each row with its cell. Seeds beyond the grid's are passed over, and kept."""
        with self.results_path.open(encoding="utf-8", errors="replace", newline="") as file:
            reader = csv.reader(file)
            next(reader)
            for cell, *fields in filter(None, reader):
                try:
                    repeat, seed, status, rounds, *figures, note = fields[len(self._grid.axes) :]
                    residual, error, seconds, simulated = (float(f) if f else None for f in figures)
                    numbers = (int(rounds) if rounds else None, residual, error, seconds, simulated)
                    row = Row(int(repeat), int(seed), status, *numbers, note)
                    number = range(len(self._cells)).index(int(cell))
                except ValueError:
                    raise RecordError(
                        f"{self.results_path}: line {reader.line_num} is damaged. Remove it"
                    ) from None
                if 0 <= row.repeat < self._grid.seeds:
                    yield number, row

    def curves(self) -> dict[tuple[int, int], Curve]:
        """Return the curves by cell and repeat. A run that was done twice has its later one."""
        try:
            lines = self.curves_path.read_text("utf-8", "replace").splitlines()[1:]
            table = (
                np.loadtxt(lines, delimiter=",", ndmin=2)
                if lines
                else np.zeros((0, 2 + len(COLUMNS)))
            )
            table = table.reshape(len(table), 2 + len(COLUMNS))
        except ValueError as error:
            raise RecordError(
                f"{self.curves_path}: is damaged ({error!s:.80}). Remove it"
            ) from None
        # A new curve starts where the cell or the repeat changes, or the round goes back.
        steps = np.diff(table[:, :3], axis=0)
        starts = np.flatnonzero(steps[:, :2].any(axis=1) | (steps[:, 2] < 0)) + 1
        runs = {
            (int(rows[0, 0]), int(rows[0, 1])): rows[:, 2:]
            for rows in np.split(table, starts)
            if len(rows)
        }
        done = {(cell, row.repeat) for cell, row in self.rows()}
        return {
            run: dict(zip(COLUMNS, runs[run].T, strict=True)) for run in sorted(runs) if run in done
        }

    def witnesses(self) -> dict[tuple[int, int], Witness]:
        """Return the witnesses by cell and repeat. The runs of older releases have none."""
        path, found = self.witnesses_path, {}
        for line in path.read_bytes().splitlines() if path.exists() else []:
            try:
                cell, repeat, arithmetic, machine, *numbers = line.split(b",")
                samples = np.array(numbers, float).reshape(-1, 2)
                found[int(cell), int(repeat)] = Witness(int(arithmetic), int(machine), samples)
            except ValueError:
                raise RecordError(f"{path}: is damaged. Remove it") from None
        return found

    def _mend(self) -> None:
        """Drop a last line that a kill cut in half, and give an empty table its header."""
        if not drop_torn_line(self.results_path):
            header = csv_text([["cell", *self._grid.axes, *Row._fields]])
            append_whole(self.results_path, header.encode())
        if not drop_torn_line(self.curves_path):
            append_whole(self.curves_path, csv_text([["cell", "repeat", *COLUMNS]]).encode())
        if self.witnesses_path.exists():
            drop_torn_line(self.witnesses_path)


def _drop(runs: set[tuple[str, str]], path: Path, repeat_column: int) -> None:
    """Remove the lines of these runs, which are given by cell and repeat."""
    lines = path.read_text("utf-8", "replace").splitlines(keepends=True)
    # The slice picks column 0, which is the cell, and column `repeat_column`.
    keys = (tuple(next(csv.reader([line]))[::repeat_column][:2]) for line in lines)
    write_atomically(path, "".join(compress(lines, (key not in runs for key in keys))))


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Lock the folder by a file, since a folder's lock may not hold on a cluster."""
    lock = FileLock(folder / LOCK_FILE, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"{folder}: another sweep is running in it. Wait for it to end.") from None
    try:
        yield
    finally:
        lock.release()
