"""The `nashmesh stress` command: tests each rule under faults, and prints and writes the results.

A *dose* is the strength of one kind of fault, such as the fraction of messages lost.
"""

import json
import sys
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from nashmesh.cli.options import JsonOption, ScenarioArgument, SetOption, WorkersOption
from nashmesh.errors import InputError


def stress(
    scenario: ScenarioArgument = "default",
    rules: Annotated[
        list[str] | None,
        typer.Option(
            "--rule",
            metavar="NAME|FILE.py:CLASS",
            help="A rule to try in place of the scenario's. Repeat it to compare several.",
        ),
    ] = None,
    kinds: Annotated[
        list[str] | None,
        typer.Option("--kind", metavar="KIND", help="Try only this kind of fault. Repeatable."),
    ] = None,
    seeds: Annotated[int, typer.Option(min=1, help="Mixes of faults to try on each rule.")] = 40,
    assignments: SetOption = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A new folder for the doses. Default: one in ./runs."),
    ] = None,
    skips_doses: Annotated[
        bool, typer.Option("--no-doses", help="Only look for failures, and write no folder.")
    ] = False,
    workers: WorkersOption = None,
    as_json: JsonOption = False,
) -> None:
    """Look for faults that break a rule, and for the largest dose of each that it survives."""
    from nashmesh.cli.display import warn
    from nashmesh.cli.stress_display import command_for, show_stress
    from nashmesh.cli.study_display import progress_bars
    from nashmesh.paths import claim_default_path, require_new
    from nashmesh.resilience.figure import write_doses
    from nashmesh.resilience.search import find_doses, find_failures, kinds_for, load_for_stress
    from nashmesh.scenario.loading import Source
    from nashmesh.sweeps.workers import local_workers

    given = Source.from_arguments(scenario, assignments or [])
    sources = {  # by each --rule, or under "" for the scenario's own rule
        rule: replace(
            given, overrides={**given.overrides, **_rule_keys(rule)}, flags="--set or --rule"
        )
        for rule in rules or []
    } or {"": given}
    with redirect_stdout(sys.stderr):  # whatever the players' code prints
        plans = {rule: load_for_stress(source) for rule, source in sources.items()}
        chosen = {rule: kinds_for(plan, kinds) for rule, plan in plans.items()}
        for plan in plans.values():
            plan.tell(warn)
    if out is not None:
        require_new(out)

    reports, doses = [], {}
    with progress_bars() as update, local_workers(workers) as (executor, _):
        for rule, plan in plans.items():
            name = plan.scenario.algorithm.name
            name = rule if name in doses else name  # two files may have classes of the same name

            def on_progress(stage: str, done: int, total: int, name: str = name) -> None:
                update(f"{name}: {stage}", done, total)

            found = find_failures(plan, seeds, chosen[rule], executor, on_progress)
            doses[name] = [] if skips_doses else find_doses(found, executor, on_progress)
            for row in found.failures:
                row["command"] = command_for(sources[rule], row["settings"])
            figures = {"rule": name, "trials": found.trials, "slow": found.slow}
            reports.append(
                figures | {"failures": found.failures, "doses": [d._asdict() for d in doses[name]]}
            )
    folder = None
    if any(doses.values()):
        (folder := out or claim_default_path("stress")).mkdir(parents=True, exist_ok=True)
        write_doses(doses, folder)
    if as_json:
        print(json.dumps({"format": 1, "rules": reports, "folder": folder and str(folder)}))
    else:
        show_stress(reports, folder)
    raise typer.Exit(int(any(report["failures"] for report in reports)))


def _rule_keys(rule: str) -> dict[str, Any]:
    if rule.endswith(".py"):
        raise InputError(f"--rule {rule}: name the class too, as in {rule}:MyRule.")
    file, _, name = rule.rpartition(":")
    return {"algorithm.name": name} | (
        {"algorithm.file": str(Path(file).absolute())} if file else {}
    )
