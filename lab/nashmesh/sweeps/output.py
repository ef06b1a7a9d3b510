"""A sweep's table and plot."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

from nashmesh.report.curves import EFFORTS, Curve, best_measure, draw_curves
from nashmesh.report.style import figure, legend_below, save, styled
from nashmesh.runs.csv_text import csv_text
from nashmesh.sweeps.grid import label
from nashmesh.sweeps.statistics import CellSummary, Quartiles
from nashmesh.sweeps.store import csv_values
from nashmesh_core.arrays import Array
from nashmesh_core.service.files import write_atomically

_MOST_IN_LEGEND = 16


def write_summary_table(cells: list[CellSummary], folder: Path) -> None:
    quartiles = [
        f"{name}_{part}" for name in ("rounds", "error") for part in ("q25", "median", "q75")
    ]
    header = [*cells[0].values, "runs", "not_converged", *quartiles]
    rows = [[*csv_values(c.values), c.runs, c.not_converged, *c.rounds, *c.error] for c in cells]
    write_atomically(folder / "summary.csv", csv_text([header, *rows]))


@styled
def draw_sweep(cells: list[CellSummary], folder: Path) -> None:
    """The first key runs along x, and each combination of the others is a line."""
    first, *others = cells[0].values or ["scenario"]
    lines: defaultdict[str, list[CellSummary]] = defaultdict(list)
    for cell in cells:
        lines[", ".join(f"{key} = {label(cell.values[key])}" for key in others)].append(cell)
    values = [cell.values.get(first, "") for cell in next(iter(lines.values()))]
    is_numeric = all(type(value) in (int, float) and np.isfinite(value) for value in values)
    places = np.array(values if is_numeric else range(len(values)), dtype=float)
    order = places.argsort()

    picture, (rounds, error, failures) = figure(1, 3, height=3.2)
    for number, (name, line) in enumerate(lines.items()):
        x = places[order] + (
            0 if is_numeric else 0.5 * (number - (len(lines) - 1) / 2) / len(lines)
        )
        line = [line[index] for index in order]
        style: dict[str, Any] = {
            "marker": "osD^v<>"[number % 7],
            "markersize": 4,
            "color": f"C{number}",
            "linestyle": "-" if is_numeric else "none",
        }
        _draw_quartiles(rounds, x, [cell.rounds for cell in line], style)
        _draw_quartiles(error, x, [cell.error for cell in line], style)
        failures.plot(x, [100 * cell.not_converged for cell in line], label=name, **style)
    rounds.set_title("rounds: median and quartiles")
    error.set_title("final error: median and quartiles")
    failures.set(title="did not converge (%)", ylim=(-5, 105))
    for axes in (rounds, error, failures):
        axes.set_xlabel(first)
    rounds.sharex(failures)
    error.sharex(failures)
    if not is_numeric:
        for axes in (rounds, error, failures):
            axes.set_xticks(places, [label(value)[:20] for value in values], rotation=20)
    elif places.min() > 0 and places.max() > 20 * places.min():
        failures.set_xscale("log")
    if 1 < len(lines) <= _MOST_IN_LEGEND:
        legend_below(picture, failures.get_lines(), list(lines))
    for suffix in ("png", "pdf"):
        save(picture, folder / f"summary.{suffix}")


def _draw_quartiles(
    axes: Axes, x: Array, quartiles: list[Quartiles], style: dict[str, Any]
) -> None:
    figures = np.array(quartiles)
    low, median, high = np.where(np.isfinite(figures) & (figures > 0), figures, np.nan).T
    axes.errorbar(x, median, np.nan_to_num([median - low, high - median]), capsize=2, **style)
    if np.isfinite(median).any():
        axes.set_yscale("log")


@styled
def draw_sweep_curves(groups: list[tuple[str, list[Curve]]], folder: Path) -> None:
    if not (groups := groups[:_MOST_IN_LEGEND]):
        return
    measure = best_measure([curve for _, curves in groups for curve in curves])
    picture, panels = figure(1, len(EFFORTS), height=3.2, shares_y=True)
    for axes, effort in zip(panels, EFFORTS, strict=True):
        draw_curves(axes, groups, effort, measure)
        if effort != "seconds":  # where m would read as minutes
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.locator_params("x", nbins=4)
        axes.label_outer()
    if len(groups) > 1:
        legend_below(picture, panels[0].get_lines(), [name for name, _ in groups])
    save(picture, folder / "curves.png")
