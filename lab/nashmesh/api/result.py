"""`Result`, which `run` and `load` return: a finished run's summary, and its folder's data."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from nashmesh.api.plotting import plot, plot_recorded
from nashmesh.api.scratch import Scratch
from nashmesh.api.table import Table, html_table
from nashmesh.errors import InputError, suggest
from nashmesh.report.curves import MEASURES
from nashmesh.runs.folder import RunFolder
from nashmesh.runs.history import read_trace
from nashmesh.runs.recorded import Recording, read_recorded
from nashmesh_core.arrays import Array
from nashmesh_core.protocol.records import RecordError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from nashmesh.report.series import Series


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    status: str
    message: str
    rounds: int
    x: dict[str, Array]
    """Each player's action, in the players' order."""
    prices: dict[str, Any]
    """Each shared constraint's price, which is a float, or for a `Capacity` an array."""
    residual: float | None
    """‖x − Π_X[x − F(x)]‖∞, where F stacks the players' gradients. It is 0 at an equilibrium."""
    error: float | None
    """‖x − x*‖∞, or None if there is no reliable reference solution x*."""
    folder: Path
    summary: dict[str, Any] = field(repr=False)
    """All of summary.json."""
    _scratch: Scratch | None = None  # holding it keeps a temporary run folder from being deleted

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    def trace(self) -> NDArray[np.void]:
        """The sampled states, as a structured array. Its field `z` is each row's whole estimate."""
        with _refusing_damage():
            folder = self._open()
            return read_trace(folder.trace_path, max(folder.manifest.lengths))

    def curves(self) -> Table:
        """A row for each of up to 464 samples: the `round`, `seconds`, `payload_bytes` and
        `gradient_evaluations` so far, and the `error`, `residual`, `disagreement` and `change`."""
        return Table(curve_rows(self._series.curve))

    def recorded(self, name: str) -> Table:
        """What the rule gave `view.record` under that name: a row for each sampled `round` and
        `agent`, with the agent's name and the `value`, which is a number or an array."""
        if name not in self._recorded:
            hint = suggest(str(name), self._recorded) if self._recorded else "Call view.record."
            raise InputError(f"The rule recorded nothing called {name!r}. {hint}")
        return Table(
            row._asdict() | {"value": row.value if row.value.ndim else float(row.value)}
            for row in self._recorded[name]
        )

    def plot(
        self,
        *others: "Result",
        x: str = "round",
        y: str | None = None,
        ax: "Axes | None" = None,
        label: str | Sequence[str] | None = None,
    ) -> "Axes":
        """Draw one column of `curves` against another, for this run and any others, on new axes
        or on `ax`. `y` is the error if that is known, and otherwise the residual. It may also be a
        name that the rule recorded, which gives a line for each agent and entry."""
        runs = [self, *others]
        if not all(isinstance(run, Result) for run in runs):
            raise InputError('plot takes other results, and then keywords such as x="seconds".')
        rules = [run._series.plan.scenario.algorithm.name for run in runs]
        labels = rules if len(set(rules)) == len(runs) else [run.folder.name for run in runs]
        labels = [label] if isinstance(label, str) else list(label or labels)
        if len(labels) != len(runs):
            raise InputError(f"label should be a list of {len(runs)}: one for each run.")
        if y is not None and any(y in run._recorded for run in runs):
            recordings = [(run.recorded(y), run._series.curve) for run in runs]
            return plot_recorded(labels, recordings, x, y, ax)
        if y is not None and y not in MEASURES:
            raise InputError(f"y cannot be {y!r}. {suggest(str(y), [*MEASURES, *self._recorded])}")
        return plot(
            [(name, [run._series.curve]) for name, run in zip(labels, runs, strict=True)], x, y, ax
        )

    def __repr__(self) -> str:
        return f"<Result: {self._gist}>"

    def _repr_html_(self) -> str:
        rows = [{"name": name, "action": action} for name, action in self.x.items()]
        prices = [{"name": name, "price": price} for name, price in self.prices.items()]
        actions = html_table(rows, f"{self._gist}. {self.message}")
        return actions + html_table(prices, "") if prices else actions

    @property
    def _gist(self) -> str:
        known = {"residual": self.residual, "error": self.error}
        figures = "".join(
            f", {name} {value:.1e}" for name, value in known.items() if value is not None
        )
        return f"{self.status} after {self.rounds:,} rounds; {len(self.x):,} players{figures}"

    @cached_property
    def _series(self) -> "Series":
        from nashmesh.report.series import load_series

        with _refusing_damage():
            return load_series(self._open().path, "")

    @cached_property
    def _recorded(self) -> dict[str, list[Recording]]:
        with _refusing_damage():
            folder = self._open()
            return read_recorded(folder.recorded_path, folder.manifest.agents)

    def _open(self) -> RunFolder:
        folder = RunFolder.open(self.folder)
        stored = folder.stored_summary()
        if any(stored.get(key) != self.summary.get(key) for key in ("x", "seconds") if stored):
            raise InputError(f"{self.folder}: has been overwritten by another run since this one.")
        return folder


def curve_rows(curve: Mapping[str, Array]) -> Iterator[dict[str, Any]]:
    """Yield a row for each sample, with the counts as whole numbers."""
    counts = ("round", "payload_bytes", "gradient_evaluations")
    columns = [
        (column.astype(int) if name in counts and np.isfinite(column).all() else column).tolist()
        for name, column in curve.items()
    ]
    return (dict(zip(curve, row, strict=True)) for row in zip(*columns, strict=True))


def load(folder: str | os.PathLike[str]) -> Result:
    """The result of a finished run. This runs none of the players' code."""
    with _refusing_damage():
        run = RunFolder.open(Path(folder))
        return result_of(run, run.require_summary())


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except RecordError as problem:
        raise InputError(f"{problem}.") from None


def result_of(run: RunFolder, summary: dict[str, Any], scratch: Scratch | None = None) -> Result:
    sizes = dict(zip(run.manifest.agents, run.manifest.sizes, strict=True))
    x = {
        name: np.array([np.nan] * sizes[name] if action is None else action, dtype=float)
        for name, action in summary["x"].items()
    }
    prices = {
        name: np.array(price, float)
        if isinstance(price, list)
        else np.nan
        if price is None
        else price
        for name, price in summary["prices"].items()
    }
    status, message, rounds, residual, error = (
        summary[key] for key in ("status", "message", "rounds", "residual", "error")
    )
    return Result(
        status, message, rounds, x, prices, residual, error, run.path.absolute(), summary, scratch
    )
