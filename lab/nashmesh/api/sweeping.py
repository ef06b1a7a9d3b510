"""`nashmesh.sweep`: makes and runs a scenario for each cell (combination of a grid's values)."""

import inspect
import os
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, Literal

import numpy as np

from nashmesh.api.arguments import Game, engine_named, source_of
from nashmesh.api.caution import warn
from nashmesh.api.scratch import Scratch
from nashmesh.api.study import Sweep
from nashmesh.errors import InputError, suggest
from nashmesh.progress import showing
from nashmesh.scenario.loading import Source
from nashmesh.sweeps.grid import Grid, Unnamed
from nashmesh.sweeps.running import run_sweep
from nashmesh.wording import for_python
from nashmesh_core.protocol.records import RecordError

_ARGUMENTS = list(inspect.signature(source_of).parameters)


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
    check_study_arguments("sweep", arguments, seeds, workers)
    if not isinstance(grid := {} if grid is None else grid, Mapping):
        raise InputError('grid should be a dict, such as {"rule": ["consensus", "relay"]}.')
    axes = {key: _labelled(key, values) for key, values in grid.items()}
    labels = {key: [label for label, _ in pairs] for key, pairs in axes.items()}
    Grid(Source(), labels, seeds)  # refuses too large a grid, before any work on the cells
    arguments["game"] = game
    values = [
        {key: value for key, (_, value) in zip(axes, cell, strict=True)}
        for cell in product(*axes.values())
    ]
    sources = [_source(arguments, chosen_values) for chosen_values in values]
    # A game that is a function of the seed must be built again for each seed.
    redraws: dict[int, Callable[[int], Source]] = {
        cell: partial(_source, arguments, chosen_values)
        for cell, chosen_values in enumerate(values)
        if callable(chosen_values.get("game", game))
    }
    cells, runs = Grid(sources[0], labels, int(seeds), sources, redraws), len(sources) * seeds

    scratch = Scratch() if out is False else None
    folder = scratch.path if scratch else Path(out) if out else None
    chosen = None if engine is None else engine_named(engine)
    try:
        with showing("sweep", progress) as update:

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
        hint = "" if scratch else " Make the same call to resume."
        print(f"Interrupted.{hint}", file=sys.stderr)
        raise
    except RecordError as error:
        raise InputError(f"{error}.") from None
    if failed := [row["note"] for row in table if row["status"] == "failed"]:
        warn(f"{len(failed):,} of {len(table):,} runs failed. The first: {failed[0]}")
    return table


def check_study_arguments(
    function: str, arguments: Mapping[str, Any], seeds: int, workers: int | None
) -> None:
    for name in arguments:
        if name not in _ARGUMENTS:
            raise InputError(f"{function} takes no argument {name!r}. {suggest(name, _ARGUMENTS)}")
    for name, count in {"seeds": seeds, "workers": 1 if workers is None else workers}.items():
        if not (isinstance(count, int | np.integer) and count >= 1):
            raise InputError(f"{name} should be a number, from 1 up, and not {count!r:.40}.")


def _labelled(key: Any, values: Any) -> list[tuple[Any, Any]]:
    """Check one key of the grid, and return its values as (label, value) pairs."""
    if not isinstance(key, str) or not (key in _ARGUMENTS or "." in key):
        hint = suggest(str(key), _ARGUMENTS)
        raise InputError(
            f'grid: {key!r} is no argument of run, nor a key such as "run.tol". {hint}'
        )
    is_list = isinstance(values, Iterable) and not isinstance(values, str)
    if isinstance(values, Mapping):
        pairs = [(label_of(label, number), values[label]) for number, label in enumerate(values)]
    else:
        pairs = [
            (label_of(value, number), value)
            for number, value in enumerate(values if is_list else ())
        ]
    if not pairs:
        raise InputError(f"grid: {key!r} should have a list of values, or a dict of them.")
    if len({str(label) for label, _ in pairs}) < len(pairs):
        raise InputError(f"grid: two values of {key!r} look the same. Name them in a dict.")
    return pairs


def label_of(value: Any, number: int) -> Any:
    """Return the label of a grid's value in a table: itself, its text, its name or its number."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, str):
        return str(value)
    if isinstance(value, int | float):
        return value
    if isinstance(value, Sequence) and _is_readable(text := repr(value)):
        return Unnamed(text)
    if isinstance(value, partial):
        options = ", ".join(f"{key}={option!r}" for key, option in value.keywords.items())
        if _is_readable(text := f"{label_of(value.func, number)}({options})"):
            return text
    name = getattr(value, "__name__", None) or getattr(value, "name", None)
    is_name = isinstance(name, str) and name.isprintable() and name[:1].isalpha()
    return name if is_name else Unnamed(f"#{number + 1}")


def _is_readable(text: str) -> bool:
    return len(text) <= 80 and " at 0x" not in text


def _source(arguments: dict[str, Any], cell: dict[str, Any], seed: int | None = None) -> Source:
    keys = {key: value for key, value in cell.items() if key not in _ARGUMENTS}
    keys |= {} if seed is None else {"seed": seed}
    arguments = arguments | {key: value for key, value in cell.items() if key in _ARGUMENTS}
    if keys:
        settings = arguments.get("settings")
        arguments["settings"] = {**dict({} if settings is None else settings), **keys}
    return source_of(**arguments)
