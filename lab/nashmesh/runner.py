"""Carries out a plan (a checked scenario) on an engine, and writes the run's summary.

`prepare` lets the engine refuse the plan before any folder is made, and `run_in` then runs it in a
folder. `run_plan` does both.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from nashmesh.checks.summary import Summary, write_summary
from nashmesh.deploy import engine as containers
from nashmesh.engines import Engine
from nashmesh.engines.matrix import run as matrix
from nashmesh.engines.matrix import solve
from nashmesh.engines.processes import launcher as processes
from nashmesh.engines.virtual import run as virtual
from nashmesh.engines.watch import Presenter, Watch
from nashmesh.optimality.pace import Pace
from nashmesh.plan.plan import Plan
from nashmesh.runs.folder import RunFolder
from nashmesh.runs.history import Progress, latest_progress
from nashmesh.runs.outcome import Outcome
from nashmesh.runs.status import INTERRUPTED, Verdict
from nashmesh.wording import either, option
from nashmesh_core.service.files import describe_os_error

Run = Callable[[RunFolder, Watch], Outcome]
"""A plan that an engine has accepted, and is ready to run."""


def usual_engine(warn: Callable[[str], None]) -> Engine:
    if processes.can_run():
        return Engine.PROCESSES
    warn(
        "This system cannot fork, so the agents run in one process, on the virtual engine. For a "
        f"process each, use WSL, or {option('engine', 'containers')} with Docker."
    )
    return Engine.VIRTUAL


def admit(engine: Engine, agents: int) -> None:
    """Refuses more agents than the engine can run here."""
    if engine is Engine.PROCESSES:
        processes.admit(agents)
    elif engine is Engine.VIRTUAL:
        virtual.admit(agents)
    elif engine is Engine.CONTAINERS:
        containers.admit(agents)


def prepare(plan: Plan, engine: Engine, warn: Callable[[str], None] = lambda _: None) -> Run:
    """Return the function that runs the plan, or refuse a plan that the engine cannot run."""
    if engine is Engine.CONTAINERS:
        return containers.prepare(plan, warn)
    if engine is Engine.MATRIX:
        solve.check(plan)
        return partial(matrix.run, plan)
    if engine is Engine.PROCESSES:
        processes.check(plan)
        return partial(processes.run, plan)
    return partial(virtual.run, plan)


def run_plan(
    plan: Plan,
    engine: Engine,
    out: Path | None,
    label: str,
    on_progress: Callable[[Progress | None], None],
) -> Summary:
    run = prepare(plan, engine)
    return run_in(RunFolder.create(out, label, plan, engine), plan, run, on_progress)


def run_in(
    folder: RunFolder,
    plan: Plan,
    run: Run,
    on_progress: Callable[[Progress | None], None],
    presenter: Presenter | None = None,
) -> Summary:
    """Run in the folder, check the result against the whole game, and write the summary.

    In a demonstration, the engine calls `presenter` to carry out what was asked for by hand.
    """

    def progress() -> Progress | None:
        return latest_progress(folder.trace_path, len(plan.agents))

    watch = Watch(lambda: on_progress(progress()), presenter)
    with watch.catching_signals():
        try:
            outcome = run(folder, watch)
        except OSError as error:
            outcome = Outcome(
                watch.seconds,
                cut_short=Verdict("failed", describe_os_error(error, either("out=", "--out"))),
            )
        if presenter and outcome.cut_short == INTERRUPTED and progress():
            # An interruption is the normal end of a demonstration, so the result is fully checked.
            outcome, watch.is_interrupted = replace(outcome, cut_short=None), False
        return write_summary(plan, outcome, folder, Pace(lambda: watch.is_interrupted))
