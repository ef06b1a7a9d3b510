"""Writes a sweep's summary table and plots. A cell is one combination of the swept keys' values."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from nashmesh.report.curves import EFFORTS, Curve, best_measure, draw_curves
from nashmesh.report.lines import Labels, Looks
from nashmesh.report.style import figure, legend_below, save, styled
from nashmesh.runs.csv_text import csv_text
from nashmesh.sweeps.results import draw_results, lines_against
from nashmesh.sweeps.statistics import CellSummary, Quartiles
from nashmesh.sweeps.store import csv_values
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
    key, values = next(iter(cells[0].values), "scenario"), [cell.values for cell in cells]
    results = {
        "rounds: median and quartiles": [cell.rounds for cell in cells],
        "final error: median and quartiles": [cell.error for cell in cells],
        "did not converge (%)": [Quartiles(*[100 * cell.not_converged] * 3) for cell in cells],
    }
    picture, panels = figure(1, len(results), height=3.2)
    for axes, (title, quartiles) in zip(panels, results.items(), strict=True):
        lines = lines_against(key, values, quartiles)
        draw_results(axes, lines, looks := Looks(list(lines)))
        axes.set(title=title, xlabel=key)
    panels[-1].set(yscale="linear", ylim=(-5, 105))
    _add_legend(picture, looks)
    for suffix in ("png", "pdf"):
        save(picture, folder / f"summary.{suffix}")


@styled
def draw_sweep_curves(curves: dict[Labels, list[Curve]], folder: Path) -> None:
    """Draw the first cells' convergence against rounds, time, bytes and gradients."""
    if not (shown := list(curves)[:_MOST_IN_LEGEND]):
        return
    looks = Looks(shown)
    groups = [(looks.of(labels), curves[labels]) for labels in shown]
    measure = best_measure([curve for _, runs in groups for curve in runs])
    picture, panels = figure(1, len(EFFORTS), height=3.2, shares_y=True)
    for axes, effort in zip(panels, EFFORTS, strict=True):
        draw_curves(axes, groups, effort, measure)
        if effort != "seconds":  # where m would read as minutes
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.locator_params("x", nbins=4)
        axes.label_outer()
    _add_legend(picture, looks)
    save(picture, folder / "curves.png")


def _add_legend(picture: Figure, looks: Looks) -> None:
    if 1 < len(entries := looks.legend()) <= _MOST_IN_LEGEND:
        legend_below(picture, entries, [str(entry.get_label()) for entry in entries])
