"""A whole run: the folder, the engine, the summary."""

from collections.abc import Callable
from pathlib import Path

from nashmesh.checks.summary import Summary, write_summary
from nashmesh.engines import Engine
from nashmesh.engines.matrix import run as matrix
from nashmesh.engines.matrix import solve
from nashmesh.engines.processes import launcher as processes
from nashmesh.engines.virtual import run as virtual
from nashmesh.engines.watch import Watch
from nashmesh.optimality.pace import Pace
from nashmesh.plan.plan import Plan
from nashmesh.runs.folder import RunFolder
from nashmesh.runs.history import Progress, latest_progress
from nashmesh.runs.outcome import Outcome
from nashmesh.runs.status import Verdict
from nashmesh.wording import either
from nashmesh_core.service.files import describe_os_error

_ENGINES: dict[Engine, Callable[[Plan, RunFolder, Watch], Outcome]] = {
    Engine.PROCESSES: processes.run,
    Engine.VIRTUAL: virtual.run,
    Engine.MATRIX: matrix.run,
}


def admit(engine: Engine, agents: int) -> None:
    """Refuses more agents than the engine can run here."""
    if engine is Engine.PROCESSES:
        processes.admit(agents)
    elif engine is Engine.VIRTUAL:
        virtual.admit(agents)


def check(plan: Plan, engine: Engine) -> None:
    if engine is Engine.MATRIX:
        solve.check(plan)


def run_plan(
    plan: Plan,
    engine: Engine,
    out: Path | None,
    label: str,
    on_progress: Callable[[Progress | None], None],
) -> Summary:
    check(plan, engine)
    return run_in(RunFolder.create(out, label, plan, engine), plan, engine, on_progress)


def run_in(
    folder: RunFolder, plan: Plan, engine: Engine, on_progress: Callable[[Progress | None], None]
) -> Summary:
    watch = Watch(lambda: on_progress(latest_progress(folder.trace_path, len(plan.agents))))
    with watch.catching_signals():
        try:
            outcome = _ENGINES[engine](plan, folder, watch)
        except OSError as error:
            outcome = Outcome(
                watch.seconds,
                cut_short=Verdict("failed", describe_os_error(error, either("out=", "--out"))),
            )
        return write_summary(plan, outcome, folder, Pace(lambda: watch.is_interrupted))
