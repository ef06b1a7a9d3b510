"""The table of runs that `nashmesh.sweep` returns, with its curves and plots.

A *cell* is one combination of the grid's values, and is run once for each seed. A run is identified
by (cell, repeat), which are the positions of its cell and of its seed.
"""

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from nashmesh.api.plotting import columns_to_plot, literal
from nashmesh.api.result import curve_rows
from nashmesh.api.study_figure import draw_study
from nashmesh.api.table import Table, html_table
from nashmesh.errors import InputError, suggest
from nashmesh.report.curves import EFFORTS, MEASURES, Curve, draw_curves
from nashmesh.report.lines import Labels, Looks
from nashmesh.sweeps.results import Points, draw_results, lines_against
from nashmesh.sweeps.running import Swept
from nashmesh.sweeps.statistics import Quartiles, curve_groups, quartiles

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RESULTS = {
    "rounds": "rounds",
    "error": MEASURES["error"],
    "residual": MEASURES["residual"],
    "seconds": "seconds",
    "simulated_seconds": "simulated seconds",
    "payload_bytes": EFFORTS["payload_bytes"],
    "gradient_evaluations": EFFORTS["gradient_evaluations"],
    "not_converged": "share that did not converge",
}


class Sweep(Table):
    """A row for each run: the grid's keys, `seed`, `status`, `rounds`, `residual`, `error`,
    `seconds`, `simulated_seconds` and `note`."""

    def __init__(self, swept: Swept, is_kept: bool) -> None:
        self._rows = rows = sorted(
            swept.store.rows(), key=lambda entry: (entry[0], entry[1].repeat)
        )
        super().__init__(swept.cells[cell].values | row._asdict() for cell, row in rows)
        self.folder = swept.store.folder.absolute() if is_kept else None
        self._cells, self._curves = swept.cells, swept.store.curves()
        self._seeds = {
            (cell, row.repeat): row.seed for cell, row in rows if (cell, row.repeat) in self._curves
        }

    def curves(self) -> Table:
        """A row for each sample of each run: the grid's keys, `seed`, `round`, `seconds`,
        `payload_bytes`, `gradient_evaluations`, `error` and `residual`."""
        return Table(
            self._cells[run[0]].values | {"seed": self._seeds[run]} | row
            for run, curve in self._curves.items()
            for row in curve_rows(curve)
        )

    def plot(
        self,
        *,
        x: str = "round",
        y: str | None = None,
        ax: "Axes | None" = None,
        panels: bool = False,
    ) -> "Axes":
        """Draw each combination's median over the seeds, with its quartiles.

        If `x` is a column of `curves`, the lines are curves. If it is a key of the grid, they are
        a result, such as the "rounds", against that key. Colours go by the first key, and dashes
        by the others, or with `panels` there is a panel for each of those. It returns the axes, or
        the first of them. Its `figure` is as wide as a column of a paper, unless it has panels.
        """
        if x in self._cells[0].values:
            values, y = [cell.values for cell in self._cells], y or "rounds"
            lines = lines_against(x, values, self._results(y))
            return draw_study(lines, partial(_draw_results, x=x, y=y), ax, panels)
        if x not in (*EFFORTS, "rounds", "time"):
            known = [*EFFORTS, *self._cells[0].values]
            raise InputError(f"x cannot be {x!r}. {suggest(str(x), known)}")
        x, y = columns_to_plot([*self._curves.values()], x, y)
        curves = curve_groups(self._curves, self._cells)
        return draw_study(curves, partial(_draw_curves, x=x, y=y), ax, panels)

    def _results(self, name: str) -> list[Quartiles]:
        """Return each cell's quartiles of a result. An unfinished run's effort is infinite."""
        if name not in _RESULTS:
            raise InputError(f"y cannot be {name!r} against a key. {suggest(str(name), _RESULTS)}")
        if name == "not_converged":
            return [Quartiles(*[cell.not_converged] * 3) for cell in self._cells]
        values: list[list[float | None]] = [[] for _ in self._cells]
        for cell, row in self._rows:
            if name not in ("error", "residual") and row.status not in ("converged", "completed"):
                values[cell].append(math.inf)
            elif name in row._fields:
                values[cell].append(getattr(row, name))
            elif (cell, row.repeat) in self._curves:
                values[cell].append(self._curves[cell, row.repeat][name][-1])
        results = [quartiles(np.array(of_cell, float)) for of_cell in values]
        if np.isnan(results).all():
            raise InputError(f'y: no {name} is known for these runs. Use y="rounds" or "residual".')
        return results

    def __repr__(self) -> str:
        return f"<Sweep: {self._gist}>"

    def _repr_html_(self) -> str:
        rows = [
            cell.values
            | {"not converged": f"{cell.not_converged:.0%}"}
            | {"median rounds": cell.rounds.median, "median error": cell.error.median}
            for cell in self._cells
        ]
        return html_table(rows, self._gist)

    @property
    def _gist(self) -> str:
        converged = sum(row["status"] == "converged" for row in self)
        return f"{len(self):,} runs of {len(self._cells):,} combinations; {converged:,} converged"


def _draw_curves(
    axes: "Axes", lines: dict[Labels, list[Curve]], looks: Looks, x: str, y: str
) -> None:
    draw_curves(axes, [(looks.of(labels), curves) for labels, curves in lines.items()], x, y)


def _draw_results(axes: "Axes", lines: dict[Labels, Points], looks: Looks, x: str, y: str) -> None:
    draw_results(axes, lines, looks)
    axes.set(xlabel=literal(x), ylabel=_RESULTS[y])
