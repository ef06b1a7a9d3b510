"""`nashmesh report`: one HTML page that needs nothing else, and its figures and data as files."""

import io
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from nashmesh.errors import InputError
from nashmesh.limits import MAX_AGENTS, MAX_REPORT_RUNS, MAX_VARIABLES
from nashmesh.paths import folder_name
from nashmesh.report import figures
from nashmesh.report.frames import frames
from nashmesh.report.marks import mark_of
from nashmesh.report.series import Series, load_series
from nashmesh.report.style import save
from nashmesh.report.templates import render
from nashmesh.runs.csv_text import csv_text
from nashmesh.runs.status import EXIT_CODES
from nashmesh_core.arrays import Array
from nashmesh_core.service.files import write_atomically

_SIGNATURE = '<meta name="generator" content="nashmesh'


def write_report(paths: list[Path], out: Path, export: Path | None) -> None:
    """Write the page of the run folders in `paths` to `out`, and any other files to `export`."""
    if len(paths) > MAX_REPORT_RUNS:
        raise InputError(
            f"A report overlays at most {MAX_REPORT_RUNS} runs. For more, use a sweep."
        )
    if out.is_dir() or (out.exists() and _SIGNATURE.encode() not in out.read_bytes()[:1000]):
        raise InputError(
            f"{out}: exists and is not a report, so it is left alone. Give another --out."
        )
    names = [path.resolve().name for path in paths]
    labels = names if len(set(names)) == len(names) else list(map(str, paths))
    runs = [load_series(path, label) for path, label in zip(paths, labels, strict=True)]
    pictures = dict(_pictures(runs))

    page = render(
        "page.html",
        runs=runs,
        stems=[folder_name(number, run.label) for number, run in enumerate(runs)],
        frames=[frames(run) for run in runs],
        by_hand=[[*map(mark_of, run.by_hand)] for run in runs],
        svg={name: _svg(picture) for name, picture in pictures.items()},
        exit_codes=EXIT_CODES,
    )
    out.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(out, page)
    if export is not None:
        export.mkdir(parents=True, exist_ok=True)
        for name, picture in pictures.items():
            for suffix in ("pdf", "png"):
                save(picture, export / f"{name}.{suffix}")
        for name, rows in _tables(runs):
            write_atomically(export / f"{name}.csv", csv_text(rows))


def _pictures(runs: list[Series]) -> Iterator[tuple[str, Figure]]:
    yield "convergence-rounds", figures.convergence(runs, against_time=False)
    if any(run.seconds.any() for run in runs):
        yield "convergence-time", figures.convergence(runs, against_time=True)
    if counted := [run for run in runs if run.work["payload_bytes"].max(initial=0) > 0]:
        yield "convergence-work", figures.work(counted)
    for number, run in enumerate(runs):
        stem = folder_name(number, run.label)
        yield f"{stem}-actions", figures.actions(run)
        if (total := run.plan.game.total) and total.entries and len(run.x):
            yield f"{stem}-total", figures.total(run)
        if not run.plan.config.pools_counters and len(run.plan.agents) <= MAX_AGENTS:
            yield f"{stem}-links", figures.links(run)


def _svg(picture: Figure) -> str:
    buffer = io.StringIO()
    save(picture, buffer)
    return buffer.getvalue()[buffer.getvalue().index("<svg") :]


def _tables(runs: list[Series]) -> Iterator[tuple[str, list[list[object]]]]:
    """Yield the name and the rows, header first, of each CSV file to export."""
    for number, run in enumerate(runs):
        stem, game = folder_name(number, run.label), run.plan.game
        columns = {"seconds": run.seconds, **run.measures}
        if game.actions.stop <= MAX_VARIABLES:
            for player, place in zip(game.players, game.places, strict=False):
                columns |= _columns(player.name, run.x[:, place])
        if game.total is not None and len(run.x):
            totals = [game.contributions(x)[:, : game.total.entries].sum(axis=0) for x in run.x]
            columns |= _columns("total of all", np.array(totals))
        for title, group in figures.prices(run).items():
            for name, prices in group.items():
                columns |= _columns(f"{title}: {name}", prices)
        columns |= run.work
        values = np.column_stack(list(columns.values())).tolist()
        rows = [[round_, *row] for round_, row in zip(run.rounds.tolist(), values, strict=True)]
        yield f"{stem}-series", [["round", *columns], *rows]
        if links := run.summary["links"]:
            yield f"{stem}-links", [list(links[0]), *(list(link.values()) for link in links)]


def _columns(name: str, values: Array) -> dict[str, Array]:
    if values.ndim == 1:
        return {name: values}
    return {f"{name}[{entry}]": column for entry, column in enumerate(values.T)}
