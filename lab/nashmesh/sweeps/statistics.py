"""Medians and quartiles over the seeds of each cell (combination of settings) of a sweep."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from nashmesh.report.curves import Curve
from nashmesh.report.lines import Labels
from nashmesh.sweeps.grid import Grid, label
from nashmesh.sweeps.task import Row


class Quartiles(NamedTuple):
    """A quartile is infinite among runs that did not converge, and NaN if nothing is known."""

    low: float
    median: float
    high: float


class CellSummary(NamedTuple):
    values: dict[str, Any]
    """The cell's value of each key that the sweep varies."""
    runs: int
    not_converged: float
    """The fraction of the runs whose status is neither converged nor completed."""
    rounds: Quartiles
    error: Quartiles
    mean_rounds: float
    """The mean over all runs, each counted as far as it went."""
    mean_seconds: float


def summarise_cells(grid: Grid, rows: Iterable[tuple[int, Row]]) -> list[CellSummary]:
    table = np.full((len(grid), 4, grid.seeds), np.nan, dtype=np.float32)
    for cell, row in rows:
        failed = row.status not in ("converged", "completed")
        with np.errstate(over="ignore"):  # a diverged run's error is infinite for this purpose
            table[cell, :, row.repeat] = np.array(
                [failed, row.rounds, row.error, row.seconds], float
            )
    return [
        CellSummary(
            values,
            grid.seeds,
            float(failed.mean(dtype=float)),
            # Leaving out the runs that did not converge would flatter the rest.
            quartiles(np.where(failed, np.inf, rounds)),
            quartiles(error),
            _mean(rounds),
            _mean(seconds),
        )
        for values, (failed, rounds, error, seconds) in zip(grid.cells(), table, strict=True)
    ]


def quartiles(values: np.ndarray[Any, Any]) -> Quartiles:
    known = values[~np.isnan(values)]
    if not len(known):
        return Quartiles(math.nan, math.nan, math.nan)
    return Quartiles(*np.quantile(known, [0.25, 0.5, 0.75], method="inverted_cdf").tolist())


def _mean(values: np.ndarray[Any, Any]) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean(dtype=float)) if len(known) else math.nan


def curve_groups(
    curves: dict[tuple[int, int], Curve], cells: list[CellSummary]
) -> dict[Labels, list[Curve]]:
    """Return the curves of each cell that has any, by its labels and in the grid's order."""
    by_cell: defaultdict[int, list[Curve]] = defaultdict(list)
    for (cell, _), curve in curves.items():
        by_cell[cell].append(curve)
    return {labels_of(cells[cell].values): by_cell[cell] for cell in sorted(by_cell)}


def labels_of(values: dict[str, Any]) -> Labels:
    """Return a label for each value: text as it was given, and anything else as `key = value`."""
    return tuple(
        value if type(value) is str else f"{key} = {label(value)}" for key, value in values.items()
    )
