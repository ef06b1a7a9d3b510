"""A finished run, as arrays."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nashmesh.errors import InputError
from nashmesh.runs.folder import RunFolder
from nashmesh.runs.history import read_trace
from nashmesh_core.arrays import Array
from nashmesh_core.protocol.records import RecordError


@dataclass(frozen=True, eq=False)
class Result:
    status: str
    message: str
    rounds: int
    x: dict[str, Array]
    """Each player's action, in the players' order."""
    prices: dict[str, Any]
    """Of the shared constraints: a float each, or for a `Capacity` an array."""
    residual: float | None
    error: float | None
    folder: Path
    summary: dict[str, Any] = field(repr=False)
    """All of summary.json."""

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    def trace(self) -> NDArray[np.void]:
        """The sampled states, as a structured array. Its field `z` is each row's whole estimate."""
        with _refusing_damage():
            folder = RunFolder.open(self.folder)
            return read_trace(folder.trace_path, max(folder.manifest.lengths))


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


def result_of(run: RunFolder, summary: dict[str, Any]) -> Result:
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
    return Result(status, message, rounds, x, prices, residual, error, run.path.absolute(), summary)
