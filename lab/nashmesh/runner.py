"""A whole run: the folder, the engine, the summary."""

from collections.abc import Callable
from pathlib import Path

from nashmesh.engines import Engine, processes, virtual
from nashmesh.engines.watch import Watch
from nashmesh.plan.plan import Plan
from nashmesh.results.folder import RunFolder, claim_default_path
from nashmesh.results.history import Progress, latest_progress
from nashmesh.results.summary import Summary, summarise, summary_json
from nashmesh_core.records import write_atomically


def run_plan(
    plan: Plan,
    engine: Engine,
    out: Path | None,
    label: str,
    on_progress: Callable[[Progress | None], None],
) -> Summary:
    """Without `out`, the run goes to a new folder in ./runs, whose name ends in the label."""
    if engine is Engine.PROCESSES:
        processes.check(plan)
    game = plan.game
    path = claim_default_path(label) if out is None else out
    folder = RunFolder.create(path, plan.scenario, engine, game.names, game.sizes)
    watch = Watch(lambda: on_progress(latest_progress(folder.trace_path, len(game.names))))
    with watch.catching_signals():
        outcome = (processes if engine is Engine.PROCESSES else virtual).run(plan, folder, watch)
        summary = summarise(game, plan.agents, folder.lives(), outcome, folder)
        write_atomically(folder.summary_path, summary_json(summary) + "\n")
    return summary
