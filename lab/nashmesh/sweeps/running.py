"""Runs what a sweep's folder does not hold yet."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nashmesh.engines import Engine
from nashmesh.engines.matrix.solve import is_batched
from nashmesh.scenario.keys.model import Scenario
from nashmesh.sweeps.grid import Grid
from nashmesh.sweeps.statistics import CellSummary, summarise_cells
from nashmesh.sweeps.store import Store
from nashmesh.sweeps.task import Done, run_task
from nashmesh.sweeps.workers import cluster_workers, local_workers

_BATCH_NUMBERS = 40_000  # in all the estimates of a batch, so that they stay in the cache
_SMALLEST_BATCH = 8
_UNBATCHED_TASK = 4


class Swept(NamedTuple):
    engine: Engine
    store: Store
    cells: list[CellSummary]


def run_sweep(
    grid: Grid,
    folder: Path | Callable[[str], Path],
    engine: Engine | None,
    on_progress: Callable[[int], None],
    workers: int | None = None,
    dask: str | None = None,
    overwrite: bool = False,
    warn: Callable[[str], None] = lambda _: None,
    is_quiet: bool = False,
) -> Swept:
    """`on_progress` is told how many runs are done. Only a few tasks exist at any time. The folder
    may be named after the sweep's digest."""
    engine, digest = grid.check(engine, warn, is_quiet)
    store = Store(folder(f"{engine}-{digest[:12]}") if callable(folder) else folder, grid)
    with (
        cluster_workers(dask) if dask else local_workers(workers) as (executor, count_slots),
        store.opened(engine, digest, overwrite),
    ):
        missing = np.ones((len(grid), grid.seeds), dtype=bool)
        for cell, row in store.rows():
            missing[cell, row.repeat] = False
        done, tasks = int((~missing).sum()), _tasks(grid, engine, missing, count_slots())
        running: dict[Future[Done], int] = {}
        while True:
            on_progress(done)
            for cell, scenario, repeats in islice(tasks, max(0, 2 * count_slots() - len(running))):
                running[executor.submit(run_task, scenario, repeats, engine)] = cell
            if not running:
                return Swept(engine, store, summarise_cells(grid, store.rows()))
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                store.append(running.pop(future), future.result())
                done += len(future.result().rows)


def _tasks(
    grid: Grid, engine: Engine, missing: NDArray[np.bool_], slots: int
) -> Iterator[tuple[int, Scenario, list[int]]]:
    for cell, plan in enumerate(grid.plans()):
        repeats = np.flatnonzero(missing[cell])
        size = min(_UNBATCHED_TASK, math.ceil(missing.size / slots))
        if engine is Engine.MATRIX and is_batched(plan):
            fitting = _BATCH_NUMBERS // sum(plan.game.estimates)
            size = max(1, min(fitting, 64, max(_SMALLEST_BATCH, math.ceil(len(repeats) / slots))))
        for first in range(0, len(repeats), size):
            yield cell, plan.scenario, repeats[first : first + size].tolist()
