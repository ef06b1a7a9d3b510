"""The commands that study runs and games: `report`, `sweep`, `reproduce` and `analyze`."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from nashmesh.cli.options import JsonOption, ScenarioArgument, SetOption, WorkersOption
from nashmesh.engines import Engine
from nashmesh.wording import tell


def report(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="Run folders, to overlay.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Default: report.html, in the folder if there is one, or else here.",
        ),
    ] = None,
    export: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Also write the figures as PDF and PNG, and the data as CSV."
        ),
    ] = None,
) -> None:
    """Write one HTML page about some runs. It works offline."""
    from nashmesh.report.page import write_report

    out = out or (folders[0] if len(folders) == 1 else Path()) / "report.html"
    write_report(folders, out, export)
    print(f"Wrote {out}" + (f", and figures and data in {export}" if export else ""))


def sweep(
    scenario: ScenarioArgument = "default",
    axes: Annotated[
        list[str] | None,
        typer.Option(
            "--grid", metavar="KEY=A,B,...", help="Values of a scenario key to try. Repeatable."
        ),
    ] = None,
    seeds: Annotated[int, typer.Option(min=1, help="Runs of each combination.")] = 10,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="A new folder, or that of this sweep to resume it.")
    ] = Path("sweep"),
    assignments: SetOption = None,
    engine: Annotated[
        Engine | None,
        typer.Option(
            metavar="matrix|virtual", help="Default: matrix, if it can run every combination."
        ),
    ] = None,
    workers: WorkersOption = None,
    dask: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's cluster.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Start again, in place of the sweep in --out.")
    ] = False,
) -> None:
    """Run a grid of scenarios, times seeds. Repeat the command to resume it."""
    from nashmesh.cli.display import warn
    from nashmesh.cli.study_display import progress_bars, show_sweep
    from nashmesh.scenario.loading import Source
    from nashmesh.sweeps.grid import Grid, parse_axes
    from nashmesh.sweeps.output import draw_sweep, draw_sweep_curves, write_summary_table
    from nashmesh.sweeps.running import run_sweep
    from nashmesh.sweeps.statistics import curve_groups

    grid = Grid(Source.from_arguments(scenario, assignments or []), parse_axes(axes or []), seeds)
    with _resumable(), progress_bars() as update:
        engine, store, cells = run_sweep(
            grid,
            out,
            engine,
            lambda done: update("runs", done, len(grid) * seeds),
            workers,
            dask,
            overwrite,
            warn,
        )
    write_summary_table(cells, out)
    draw_sweep(cells, out)
    draw_sweep_curves(curve_groups(store.curves(), cells), out)
    show_sweep(cells)
    print(f"\nOn the {engine} engine. {out} has results.csv, a summary and the curves.")


def reproduce(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="A new folder, or one to resume.")
    ] = Path("reproduction"),
    instances: Annotated[
        int, typer.Option(min=1, help="Games for each row. The paper has 1000.")
    ] = 3,
    max_rounds: Annotated[int, typer.Option(min=1, help="Where a run is cut off.")] = 500_000,
) -> None:
    """Redo the paper's convergence figures and its Tables I and II."""
    from nashmesh.cli.study_display import progress_bars, show_paper_tables
    from nashmesh.theory.reproduce import TOL, reproduce

    with _resumable(), progress_bars() as update:
        tables = reproduce(out, instances, max_rounds, update)
    show_paper_tables(tables)
    print(f"Rounds to a residual of {TOL:g}, over {instances:,} instances. {out} has the figures.")
    print("The paper states neither its stop rule nor its random graphs, so the counts differ.")


def analyze(
    scenario: ScenarioArgument = "default",
    assignments: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Compute the constants of the paper's theorem, and the steps that it certifies."""
    from nashmesh.cli.display import warn
    from nashmesh.cli.study_display import show_analysis
    from nashmesh.plan.plan import load_plan
    from nashmesh.scenario.loading import Source
    from nashmesh.theory.analysis import analyze as analyze_plan

    with redirect_stdout(sys.stderr):
        plan = load_plan(Source.from_arguments(scenario, assignments or []))
        tell(plan.notes.readings, plan.notes.warnings, warn)
        analysis = analyze_plan(plan)
    if as_json:
        print(json.dumps(analysis))
    else:
        show_analysis(analysis)


@contextmanager
def _resumable() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        print("Interrupted. Repeat the command to resume.", file=sys.stderr)
        raise
