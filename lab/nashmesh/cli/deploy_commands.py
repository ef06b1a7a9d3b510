"""Commands for deployments, and for checking them."""

import json
import shlex
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from nashmesh.cli.options import FolderArgument, JsonOption, OutOption, ScenarioArgument, SetOption
from nashmesh.errors import listing


def audit(folder: FolderArgument, as_json: JsonOption = False) -> None:
    """Check what each agent was given, and what it received from whom."""
    from nashmesh.checks.audit import audit
    from nashmesh.cli.audit_display import show_audit

    with redirect_stdout(sys.stderr):
        findings = audit(folder)
    if as_json:
        print(json.dumps(findings))
    else:
        show_audit(findings)
    raise typer.Exit(0 if findings["passed"] else 1)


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
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the deployment in --out. Its results stay.")
    ] = False,
) -> None:
    """Write a Compose file, a Swarm stack, and each service's share with new keys."""
    from nashmesh.cli.display import warn
    from nashmesh.deploy.deployment import admit, write_deployment
    from nashmesh.plan.plan import load_plan
    from nashmesh.scenario.loading import Source

    source = Source.from_arguments(scenario, assignments or [])
    plan = load_plan(source, admit)
    plan.tell(warn)
    defaults, additions, warnings = write_deployment(
        plan, out, source.bundled_name, addresses or [], overwrite
    )
    for warning in warnings:
        warn(warning)
    print(f"Wrote {out}. The files in {out / 'shares'} hold secret keys.", *additions, sep="\n")
    if addresses:
        if defaults:
            warn(f"With no --address, the others will look for {listing(defaults)}.")
        print("Give each host its own, and start it there with nashmesh-agent, nashmesh-topology")
        print("or nashmesh-coordinator:  nashmesh-agent NAME.json --out results/NAME")
    else:
        print(f"To run it:  cd {shlex.quote(str(out))}; docker compose up")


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


# The Compose file runs these two hidden commands in containers. The first gives each service its
# part of the scenario. The second waits for the agents, and gathers and checks their results.
def compose_setup(scenario: str) -> None:
    from nashmesh.deploy.containers import set_up

    print(set_up(scenario))


def compose_verdict(only_gathers: Annotated[bool, typer.Option("--only-gather")] = False) -> None:
    from nashmesh.cli.display import finish
    from nashmesh.deploy.containers import await_verdict
    from nashmesh.progress import progress_lines

    if summary := await_verdict(progress_lines(), only_gathers):
        finish(summary, as_json=False)
