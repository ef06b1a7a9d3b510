"""A whole run: the folder, the engine, the summary."""

from collections.abc import Callable
from pathlib import Path

from nashmesh.engines import Engine, matrix, processes, virtual
from nashmesh.engines.watch import Watch
from nashmesh.matrix import solve
from nashmesh.plan.plan import Plan
from nashmesh.results.folder import RunFolder
from nashmesh.results.history import Progress, latest_progress
from nashmesh.results.status import Verdict
from nashmesh.results.summary import Outcome, Summary, write_summary
from nashmesh_core.files import describe_os_error

_ENGINES: dict[
    Engine, tuple[Callable[[Plan], None], Callable[[Plan, RunFolder, Watch], Outcome]]
] = {
    Engine.PROCESSES: (processes.check, processes.run),
    Engine.VIRTUAL: (lambda _: None, virtual.run),
    Engine.MATRIX: (solve.check, matrix.run),
}


def run_plan(
    plan: Plan,
    engine: Engine,
    out: Path | None,
    label: str,
    on_progress: Callable[[Progress | None], None],
) -> Summary:
    check, run = _ENGINES[engine]
    check(plan)
    folder = RunFolder.create(out, label, plan, engine)
    watch = Watch(lambda: on_progress(latest_progress(folder.trace_path, len(plan.agents))))
    with watch.catching_signals():
        try:
            outcome = run(plan, folder, watch)
        except OSError as error:
            outcome = Outcome(watch.seconds, cut_short=Verdict("failed", describe_os_error(error)))
        return write_summary(plan, outcome, folder)
