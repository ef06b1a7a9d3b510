"""The commands. Each imports what it needs when it runs, so that `--help` is instant."""

import json
import shlex
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from nashmesh import __version__
from nashmesh.engines import Engine
from nashmesh.errors import InputError
from nashmesh_core.records import RecordError

app = typer.Typer(
    help="Find a game's Nash equilibrium with no one holding the whole game.",
    epilog="Start with: nashmesh run",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

ScenarioArgument = Annotated[
    str,
    typer.Argument(
        metavar="[SCENARIO]",
        help="A TOML file, or a name from `nashmesh scenarios`. The default is the paper's game "
        "on a time-varying digraph.",
        show_default=False,
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override a scenario key, as in --set network.kind=ring. May be repeated.",
    ),
]
JsonOption = Annotated[
    bool,
    typer.Option("--json", help="Print one JSON object, and nothing else, on standard output."),
]
OutOption = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="A new or empty run folder. Default: a new one in ./runs."),
]
FolderArgument = Annotated[Path, typer.Argument(metavar="DIR", help="A run folder.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"nashmesh {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


@app.command(
    epilog="Exit status: 0 converged or completed; 2 bad input; 3 max_rounds, diverged or "
    "stalled; 4 failed; 130 interrupted."
)
def run(
    scenario: ScenarioArgument = "default",
    engine: Annotated[
        Engine,
        typer.Option(
            help="processes: one for each player, over ZeroMQ. virtual: the same agents in one "
            "process, in simulated time."
        ),
    ] = Engine.PROCESSES,
    out: OutOption = None,
    assignments: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run a scenario, and check the result against the whole game."""
    from nashmesh.cli.display import finish, warn
    from nashmesh.cli.progress import showing_progress
    from nashmesh.plan.plan import load_plan
    from nashmesh.runner import run_plan
    from nashmesh.scenario.loading import Source

    with redirect_stdout(sys.stderr):  # whatever the players' code prints
        plan = load_plan(Source.from_arguments(scenario, assignments or []))
        for warning in plan.warnings():
            warn(warning)
        with showing_progress(plan, engine, quiet=as_json) as on_progress:
            summary = run_plan(plan, engine, out, Path(scenario).stem, on_progress)
    finish(summary, as_json)


@app.command()
def replay(folder: FolderArgument, as_json: JsonOption = False) -> None:
    """Recompute a run, bit for bit, from its agents' journals."""
    from nashmesh.cli.display import finish
    from nashmesh.results.replay import replay

    with redirect_stdout(sys.stderr):
        summary = replay(folder)
    finish(summary, as_json)


@app.command()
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


@app.command(epilog="Exit status: 0 pass; 1 fail; 2 the folder cannot be read.")
def audit(folder: FolderArgument, as_json: JsonOption = False) -> None:
    """Check what each agent was given, and what it received from whom."""
    from nashmesh.cli.audit_display import show_audit
    from nashmesh.results.audit import audit

    with redirect_stdout(sys.stderr):
        findings = audit(folder)
    if as_json:
        print(json.dumps(findings))
    else:
        show_audit(findings)
    raise typer.Exit(0 if findings["passed"] else 1)


@app.command()
def deploy(
    scenario: ScenarioArgument = "default",
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new or empty folder.")] = Path(
        "deployment"
    ),
    assignments: SetOption = None,
    addresses: Annotated[
        list[str] | None,
        typer.Option(
            "--address",
            metavar="NAME=HOST:PORT",
            help="Where a player, topology or coordinator will be started by hand. Repeatable.",
        ),
    ] = None,
) -> None:
    """Write a Compose file, a Swarm stack, and each service's share with new keys."""
    from nashmesh.deploy.deployment import write_deployment
    from nashmesh.plan.plan import load_plan
    from nashmesh.scenario.loading import Source

    source = Source.from_arguments(scenario, assignments or [])
    write_deployment(load_plan(source), out, source.bundled_name, addresses or [])
    print(f"Wrote {out}. The files in {out / 'shares'} hold secret keys.")
    if addresses:
        print("Give each host its own, and start it there with nashmesh-agent, nashmesh-topology")
        print("or nashmesh-coordinator:  nashmesh-agent NAME.json --out results/NAME")
    else:
        print(f"To run it:  cd {shlex.quote(str(out))} && docker compose up")


@app.command()
def collect(
    deployment: Annotated[
        Path,
        typer.Argument(
            metavar="DIR", help="A deployment, with each service's folder in DIR/results."
        ),
    ],
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Gather the results of a run on several hosts, and check them against the whole game."""
    from nashmesh.cli.display import finish
    from nashmesh.deploy.collect import collect_deployment

    with redirect_stdout(sys.stderr):
        summary = collect_deployment(deployment, out)
    finish(summary, as_json)


@app.command(hidden=True)
def compose_setup(scenario: str) -> None:
    from nashmesh.deploy.containers import set_up

    print(set_up(scenario))


@app.command(hidden=True)
def compose_verdict() -> None:
    from nashmesh.cli.display import finish
    from nashmesh.cli.progress import progress_lines
    from nashmesh.deploy.containers import await_verdict

    finish(await_verdict(progress_lines()), as_json=False)


def main() -> None:
    try:
        app(prog_name="nashmesh")
    except InputError as error:
        _fail(2, str(error))
    except RecordError as error:
        _fail(2, f"{error}.")
    except OSError as error:
        _fail(4, f"{error.filename or 'cannot go on'}: {error.strerror or error}.")


def _fail(status: int, message: str) -> NoReturn:
    for line in message.splitlines():
        print(f"error: {line}", file=sys.stderr)
    sys.exit(status)
