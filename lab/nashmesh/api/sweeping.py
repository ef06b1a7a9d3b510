"""`nashmesh.sweep`."""

import inspect
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from nashmesh.api.arguments import Game, engine_named, source_of
from nashmesh.api.caution import warn
from nashmesh.api.plotting import plot
from nashmesh.api.result import curve_rows
from nashmesh.api.scratch import Scratch
from nashmesh.api.table import Table, html_table
from nashmesh.errors import InputError, suggest
from nashmesh.progress import showing
from nashmesh.scenario.loading import Source
from nashmesh.sweeps.grid import Grid
from nashmesh.sweeps.running import Swept, run_sweep
from nashmesh.sweeps.statistics import curve_groups
from nashmesh.wording import for_python
from nashmesh_core.protocol.records import RecordError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ARGUMENTS = list(inspect.signature(source_of).parameters)


class Sweep(Table):
    """A row for each run: the grid's keys, `seed`, `status`, `rounds`, `residual`, `error`,
    `seconds`, `simulated_seconds` and `note`."""

    def __init__(self, swept: Swept, is_kept: bool) -> None:
        rows = sorted(swept.store.rows(), key=lambda entry: (entry[0], entry[1].repeat))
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

    def plot(self, *, x: str = "round", y: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """For each combination, the median over its seeds, in a band between their quartiles."""
        return plot(curve_groups(self._curves, self._cells), x, y, ax)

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


@for_python
def sweep(
    game: Game = "default",
    grid: Mapping[str, Iterable[Any]] | None = None,
    seeds: int = 10,
    *,
    engine: Literal["virtual", "matrix"] | None = None,
    out: str | os.PathLike[str] | Literal[False] | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    workers: int | None = None,
    dask: str | None = None,
    **arguments: Any,
) -> Sweep:
    """Run every combination in the grid with so many seeds, on all cores or on a Dask cluster.

    It takes the arguments of `run`. A key of the grid is one of those, or a scenario's key. Its
    values are a list, or a dict whose keys label them. Ctrl-C stops it, and the same call resumes.
    """
    for name in arguments:
        if name not in _ARGUMENTS:
            raise InputError(f"sweep takes no argument {name!r}. {suggest(name, _ARGUMENTS)}")
    for name, count in {"seeds": seeds, "workers": 1 if workers is None else workers}.items():
        if not (isinstance(count, int | np.integer) and count >= 1):
            raise InputError(f"{name} should be a number, from 1 up, and not {count!r:.40}.")
    if not isinstance(grid := {} if grid is None else grid, Mapping):
        raise InputError('grid should be a dict, such as {"rule": ["consensus", "relay"]}.')
    axes = {key: _labelled(key, values) for key, values in grid.items()}
    labels = {key: [label for label, _ in own] for key, own in axes.items()}
    Grid(Source(), labels, seeds)  # its limits, before any work on the cells
    arguments["game"] = game
    sources = [
        _source(arguments, {key: value for key, (_, value) in zip(axes, cell, strict=True)})
        for cell in product(*axes.values())
    ]
    cells, runs = Grid(sources[0], labels, int(seeds), sources), len(sources) * seeds

    scratch = Scratch() if out is False else None
    folder = scratch.path if scratch else Path(out) if out else None
    chosen = None if engine is None else engine_named(engine)
    shown = nullcontext(lambda *_: None) if progress is False else showing("sweep", bool(progress))
    try:
        with shown as update:

            def on_progress(done: int) -> None:
                update(done / runs, f"{done:,} of {runs:,} runs")

            swept = run_sweep(
                cells,
                folder,
                chosen,
                on_progress,
                workers,
                dask,
                overwrite,
                warn,
                progress is False,
            )
        table = Sweep(swept, is_kept=scratch is None)
    except KeyboardInterrupt:
        print("Interrupted." + " Make the same call to resume." * (not scratch), file=sys.stderr)
        raise
    except RecordError as error:
        raise InputError(f"{error}.") from None
    if failed := [row["note"] for row in table if row["status"] == "failed"]:
        warn(f"{len(failed):,} of {len(table):,} runs failed. The first: {failed[0]}")
    return table


def _labelled(key: Any, values: Any) -> list[tuple[Any, Any]]:
    if not isinstance(key, str) or not (key in _ARGUMENTS or "." in key):
        hint = suggest(str(key), _ARGUMENTS)
        raise InputError(
            f'grid: {key!r} is no argument of run, nor a key such as "run.tol". {hint}'
        )
    is_list = isinstance(values, Iterable) and not isinstance(values, str)
    if isinstance(values, Mapping):
        pairs = [(_label(label, number), values[label]) for number, label in enumerate(values)]
    else:
        pairs = [
            (_label(value, number), value) for number, value in enumerate(values if is_list else ())
        ]
    if not pairs:
        raise InputError(f"grid: {key!r} should have a list of values, or a dict of them.")
    if len({str(label) for label, _ in pairs}) < len(pairs):
        raise InputError(f"grid: two values of {key!r} look the same. Name them in a dict.")
    return pairs


def _label(value: Any, number: int) -> Any:
    """What stands for it in a table."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, str | int | float):
        return value
    if isinstance(value, Sequence) and len(text := repr(value)) <= 80 and " at 0x" not in text:
        return text
    name = getattr(value, "__name__", None) or getattr(value, "name", None)
    return (
        name
        if isinstance(name, str) and name.isprintable() and name[:1].isalpha()
        else f"#{number + 1}"
    )


def _source(arguments: dict[str, Any], cell: dict[str, Any]) -> Source:
    keys = {key: value for key, value in cell.items() if key not in _ARGUMENTS}
    arguments = arguments | {key: value for key, value in cell.items() if key in _ARGUMENTS}
    if keys:
        settings = arguments.get("settings")
        arguments["settings"] = {**dict({} if settings is None else settings), **keys}
    return source_of(**arguments)
