"""Runs a sweep: each cell (combination of settings) with each seed, unless its folder has that run.

A sweep is known by a digest of its scenarios. Its stored results are *stale* if the digest matches
but the user's code gives other results. A *repeat* is the index of a run among its cell's seeds.
"""

import math
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from itertools import count, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nashmesh.engines import Engine
from nashmesh.engines.matrix.solve import is_batched
from nashmesh.errors import InputError, listing
from nashmesh.scenario.keys.model import Scenario
from nashmesh.sweeps.grid import Grid
from nashmesh.sweeps.staleness import check_stored
from nashmesh.sweeps.statistics import CellSummary, labels_of, summarise_cells
from nashmesh.sweeps.store import Store
from nashmesh.sweeps.task import Done, run_task
from nashmesh.sweeps.workers import cluster_workers, local_workers
from nashmesh.wording import either

_BATCH_NUMBERS = 40_000  # the most numbers in a batch's estimates, so that they stay in the cache
_SMALLEST_BATCH = 8
_UNBATCHED_TASK = 4  # the most runs in one task, if they cannot be computed together


class Swept(NamedTuple):
    engine: Engine
    store: Store
    cells: list[CellSummary]


def run_sweep(
    grid: Grid,
    folder: Path | None,
    engine: Engine | None,
    on_progress: Callable[[int], None],
    workers: int | None = None,
    dask: str | None = None,
    overwrite: bool = False,
    warn: Callable[[str], None] = lambda _: None,
    is_quiet: bool = False,
    how_to_repeat: str | None = None,
) -> Swept:
    """Run the grid in the folder, or else in one that is named after its digest and is not stale.

    `on_progress` is called with the number of runs done. `dask` is a scheduler's address.
    """
    engine, digests, with_code = grid.check(engine, warn, is_quiet)
    folders = [folder] if folder else _own_folders([f"sweep-{engine}-{d[:12]}" for d in digests])
    # Overwriting clears a lone stored folder unchecked. Of several, it takes one that is not stale.
    clears_unchecked = overwrite and len(folders) <= 2
    again = how_to_repeat or f"Add {either('overwrite=True', '--overwrite')} to run them again"
    stale = ""
    with cluster_workers(dask) if dask else local_workers(workers) as (executor, count_slots):
        for path in folders:
            with (store := Store(path, grid)).opened(engine, digests, clears_unchecked):
                change, caveat = check_stored(store, grid, with_code, engine, executor)
                if change:
                    stale = f"{path}: its results are stale. {change}"
                    continue
                failed, read = store.begin(overwrite), sum(1 for _ in store.rows())
                if read or failed:
                    retried = f" Retrying {failed:,} that had failed." if failed else ""
                    runs = f"{read:,} of {len(grid) * grid.seeds:,} runs"
                    print(f"Read {runs} from {path}.{caveat} {again}.{retried}", file=sys.stderr)
                elif stale:
                    print(f"{stale} Keeping them, and starting anew in {path}.", file=sys.stderr)
                _run_missing(grid, store, engine, executor, count_slots, on_progress)
                _warn_of_idle_seeds(grid, store, warn)
                return Swept(engine, store, summarise_cells(grid, store.rows()))
    raise InputError(f"{stale} {again}, or give {either('out=', '--out')} a new folder.")


def _warn_of_idle_seeds(grid: Grid, store: Store, warn: Callable[[str], None]) -> None:
    """Warn of cells in which every seed gave the same run, since their quartiles mean nothing."""
    endings: defaultdict[int, set[object]] = defaultdict(set)
    for cell, row in store.rows():
        if len(endings[cell]) < 2:
            figures = (row.status, row.rounds, row.residual, row.error, row.simulated_seconds)
            endings[cell].add(row.repeat if row.status == "failed" else figures)
    alike = [cell for cell, distinct in endings.items() if len(distinct) == 1 < grid.seeds]
    if alike and (alike := _with_one_path(alike, store)):
        names = [repr(", ".join(labels_of(grid.cells()[cell]))) for cell in sorted(alike)]
        where = f" for {listing(names, most=3)}" if grid.axes else ""
        warn(
            f"All {grid.seeds:,} seeds gave the same run{where}. To vary it, draw something from "
            "the seed: faults, a random start, the game, or the network, whose function may take "
            "(k, random)."
        )


def _with_one_path(cells: list[int], store: Store) -> list[int]:
    """Keep the cells whose runs also have equal curves, since different runs may end alike."""
    paths: dict[int, set[bytes]] = {cell: set() for cell in cells}
    for (cell, _), curve in store.curves().items():
        if cell in paths:
            paths[cell].add(curve["residual"].tobytes() + curve["payload_bytes"].tobytes())
    return [cell for cell in cells if len(paths[cell]) <= 1]


def _own_folders(names: list[str]) -> list[Path]:
    """List the folders of these names, with or without a number, and last a new one."""
    runs = Path("runs")
    found = (sorted([*runs.glob(name), *runs.glob(f"{name}-[0-9]*")]) for name in names)
    stored = [*dict.fromkeys(path for paths in found for path in paths if path.is_dir())]
    numbered = (runs / (names[0] + (f"-{n}" if n > 1 else "")) for n in count(1))
    return [*stored, next(path for path in numbered if not path.exists())]


def _run_missing(
    grid: Grid,
    store: Store,
    engine: Engine,
    executor: Executor,
    count_slots: Callable[[], int],
    on_progress: Callable[[int], None],
) -> None:
    """Run what the store lacks, with only a few tasks in existence at any time."""
    missing = np.ones((len(grid), grid.seeds), dtype=bool)
    for cell, row in store.rows():
        missing[cell, row.repeat] = False
    done, tasks = int((~missing).sum()), _tasks(grid, engine, missing, count_slots())
    running: dict[Future[Done], int] = {}
    while True:
        on_progress(done)
        for cell, scenarios in islice(tasks, max(0, 2 * count_slots() - len(running))):
            running[executor.submit(run_task, scenarios, engine)] = cell
        if not running:
            return
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            store.append(running.pop(future), future.result())
            done += len(future.result().rows)


def _tasks(
    grid: Grid, engine: Engine, missing: NDArray[np.bool_], slots: int
) -> Iterator[tuple[int, dict[int, Scenario]]]:
    """Split `missing[cell, repeat]` into tasks: each is a cell, with some scenarios by repeat."""
    for cell, plan in enumerate(grid.plans()):
        repeats = np.flatnonzero(missing[cell])
        size = min(_UNBATCHED_TASK, math.ceil(missing.size / slots))
        if engine is Engine.MATRIX and is_batched(plan):
            fitting = _BATCH_NUMBERS // sum(plan.game.estimates)
            size = max(1, min(fitting, 64, max(_SMALLEST_BATCH, math.ceil(len(repeats) / slots))))
        for first in range(0, len(repeats), size):
            chunk = repeats[first : first + size].tolist()
            yield cell, {repeat: grid.scenario_of(cell, plan.scenario, repeat) for repeat in chunk}
