"""`nashmesh.run`: builds a scenario from its arguments, runs it, and returns the `Result`."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Literal

from nashmesh.api.arguments import Game, Network, Rule, Step, Weights, engine_named, source_of
from nashmesh.api.caution import warn
from nashmesh.api.players import Capacity, Shared
from nashmesh.api.result import Result, result_of
from nashmesh.api.scratch import Scratch
from nashmesh.errors import InputError
from nashmesh.plan.plan import load_plan
from nashmesh.progress import showing_run
from nashmesh.runner import admit, prepare, run_in, usual_engine
from nashmesh.runs.folder import RunFolder
from nashmesh.wording import for_python


@for_python
def run(
    game: Game = "default",
    *,
    shared: Sequence[Shared | Capacity] = (),
    network: Network = None,
    weights: Weights = None,
    rule: Rule = None,
    step: Step | Mapping[str, Step] | None = None,
    mode: Literal["sync", "async"] | None = None,
    tol: float | None = None,
    max_rounds: int | None = None,
    faults: Sequence[Mapping[str, Any]] | None = None,
    seed: int | None = None,
    settings: Mapping[str, Any] | None = None,
    engine: Literal["processes", "virtual", "matrix", "containers"] | None = None,
    out: str | os.PathLike[str] | Literal[False] | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
) -> Result:
    """Find the equilibrium of a game: a list of players, a scenario file or a bundled name.

    An argument left at None keeps the scenario's value. `settings` overrides any other scenario
    key, as in `{"algorithm.init": "random"}`. `out=False` keeps no folder, and `overwrite` replaces
    the run that is in `out`. Bad input raises `InputError`. A run that does not converge is no
    error: look at the result's `status`. The usual engine is processes, or on Windows virtual.
    """
    chosen = usual_engine(warn) if engine is None else engine_named(engine)
    source = source_of(
        game,
        shared=shared,
        network=network,
        weights=weights,
        rule=rule,
        step=step,
        mode=mode,
        tol=tol,
        max_rounds=max_rounds,
        faults=faults,
        seed=seed,
        settings=settings,
    )
    plan = load_plan(source, partial(admit, chosen))
    plan.tell(warn, is_quiet=progress is False)
    prepared = prepare(plan, chosen, warn)
    scratch = Scratch() if out is False else None
    path = scratch.path if scratch else Path(out) if out is not None and out is not False else None
    try:
        folder = RunFolder.create(path, Path(source.name).stem, plan, chosen, overwrite)
        with showing_run(plan, chosen, progress) as on_progress:
            summary = run_in(folder, plan, prepared, on_progress)
    except OSError as error:  # once the run has a folder, such an error is its status instead
        raise InputError(
            f"{error.filename or path or 'runs'}: the run cannot be written there "
            f"({error.strerror or error}). Pass out= a new folder that you can write to."
        ) from None
    if summary["status"] == "interrupted":
        warn(
            f"The run was interrupted after {summary['rounds']:,} rounds, so its result is partial."
        )
    return result_of(folder, summary, scratch)
