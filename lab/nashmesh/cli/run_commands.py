"""Commands for single runs."""

import shlex
import sys
import threading
from contextlib import ExitStack, redirect_stdout, suppress
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from nashmesh.cli.options import (
    FolderArgument,
    JsonOption,
    OutOption,
    OverwriteOption,
    PortOption,
    ScenarioArgument,
    SetOption,
)
from nashmesh.engines import Engine
from nashmesh.errors import InputError


def run(
    scenario: ScenarioArgument = "default",
    engine: Annotated[
        Engine | None,
        typer.Option(
            metavar="NAME",
            help="processes: one for each player, over ZeroMQ. virtual: the same agents in one "
            "process, in simulated time. matrix: the network as arrays, in lock-step. containers: "
            "one for each player, with Docker Compose. Default: processes, or on Windows virtual.",
        ),
    ] = None,
    out: OutOption = None,
    assignments: SetOption = None,
    as_json: JsonOption = False,
    overwrite: OverwriteOption = False,
    is_watched: Annotated[
        bool, typer.Option("--watch", help="Follow the run in a browser.")
    ] = False,
) -> None:
    """Run a scenario, and check the result against the whole game."""
    from nashmesh.cli.display import finish, warn
    from nashmesh.plan.plan import load_plan
    from nashmesh.progress import showing_run
    from nashmesh.runner import admit, prepare, run_in, usual_engine
    from nashmesh.runs.folder import RunFolder
    from nashmesh.scenario.loading import Source

    engine = engine or usual_engine(warn)
    with redirect_stdout(sys.stderr):  # whatever the players' code prints
        plan = load_plan(Source.from_arguments(scenario, assignments or []), partial(admit, engine))
        plan.tell(warn)
        prepared = prepare(plan, engine, warn)
        folder = RunFolder.create(out, Path(scenario).stem, plan, engine, overwrite)
        with ExitStack() as stack:
            if is_watched:
                from nashmesh.cli.watching import watching

                stack.enter_context(watching(folder.path, plan=plan))
            with showing_run(plan, engine, progress=None if as_json else True) as on_progress:
                summary = run_in(folder, plan, prepared, on_progress)
    finish(summary, as_json)


def demo(
    scenario: Annotated[
        str,
        typer.Argument(
            metavar="[SCENARIO]",
            help="A TOML file, or a name from `nashmesh scenarios`. The default is six power "
            "plants in changing weather.",
            show_default=False,
        ),
    ] = "weather",
    engine: Annotated[
        Engine, typer.Option(metavar="NAME", help="processes, or containers with Docker Compose.")
    ] = Engine.PROCESSES,
    out: OutOption = None,
    assignments: SetOption = None,
    port: PortOption = 0,
    as_json: JsonOption = False,
    overwrite: OverwriteOption = False,
) -> None:
    """Run a scenario slowly in a browser, where you can cut links and kill agents, until Ctrl-C."""
    from nashmesh.cli.display import finish, warn
    from nashmesh.cli.watching import watching
    from nashmesh.demo.controls import Controls
    from nashmesh.demo.pacing import load_demonstration, require_real_agents
    from nashmesh.progress import showing_run
    from nashmesh.report.server import require_free_port
    from nashmesh.runner import admit, prepare, run_in
    from nashmesh.runs.folder import RunFolder
    from nashmesh.scenario.loading import Source

    require_real_agents(engine)
    require_free_port(port)
    with redirect_stdout(sys.stderr):
        source = Source.from_arguments(scenario, assignments or [])
        plan = load_demonstration(source, partial(admit, engine))
        plan.tell(warn)
        prepared = prepare(plan, engine, warn)
        folder = RunFolder.create(out, Path(scenario).stem, plan, engine, overwrite)
        controls = Controls(plan, folder)
        with watching(folder.path, port, plan, controls):
            print("To end it, press End on the page, or Ctrl-C here.")
            with showing_run(plan, engine, progress=None) as on_progress:
                summary = run_in(folder, plan, prepared, on_progress, controls.serve)
            controls.finish(summary["rounds"])
        print(f"To repeat it: nashmesh run {shlex.quote(str(folder.repeat_path))}")
    finish(summary, as_json)


def watch(
    folder: Annotated[
        Path,
        typer.Argument(metavar="[DIR]", help="A run folder, or a folder of them: then the newest."),
    ] = Path("runs"),
    port: PortOption = 0,
) -> None:
    """Follow a run in a browser, until Ctrl-C. It may be in containers, or not have started yet."""
    from nashmesh.cli.watching import watching

    if folder.is_file() or not folder.parent.is_dir():
        raise InputError(f"{folder}: is not a folder. Check the path.")
    if not folder.exists():
        print(f"{folder} does not exist yet. Waiting for a run to begin there.", file=sys.stderr)
    with suppress(KeyboardInterrupt), redirect_stdout(sys.stderr), watching(folder, port):
        threading.Event().wait()


def replay(folder: FolderArgument, as_json: JsonOption = False) -> None:
    """Recompute a run, bit for bit, from its agents' journals."""
    from nashmesh.checks.replay import replay
    from nashmesh.cli.display import finish

    with redirect_stdout(sys.stderr):
        summary = replay(folder)
    finish(summary, as_json)


def scenarios(
    name: Annotated[str | None, typer.Argument(help="Print this one, to read or to edit.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write it to this new file instead.")
    ] = None,
) -> None:
    """List the bundled scenarios, or write one out."""
    from nashmesh.cli.display import show_scenarios
    from nashmesh.scenario.loading import bundled_text

    if name is None and out is None:
        show_scenarios()
    elif out is None:
        print(bundled_text(name), end="")
    else:
        text = bundled_text(name)
        try:
            with out.open("x", encoding="utf-8") as file:
                file.write(text)
        except FileExistsError:
            raise InputError(f"{out}: exists, and is not overwritten. Pick another name.") from None
        print(f"Wrote {out}. Edit it, then: nashmesh run {shlex.quote(str(out))}")
