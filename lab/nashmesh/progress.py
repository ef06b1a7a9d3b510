"""Live progress: a bar in a terminal or a notebook, and elsewhere perhaps a line now and then."""

import contextlib
import html
import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from importlib import import_module

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from nashmesh.engines import Engine
from nashmesh.plan.plan import Plan
from nashmesh.runs.history import Progress

Update = Callable[[float, str], None]
"""A function that shows the fraction of the work that is done, and a line of text."""

_PLAIN_LINE_EVERY_S = 2.0


@contextlib.contextmanager
def showing(headline: str, progress: bool | None) -> Iterator[Update]:
    """Show progress, as the API's argument of that name asks.

    None draws a bar in a notebook or a terminal, which goes away at the end. True also prints
    plain lines where there is neither. False shows nothing.
    """
    console = Console(stderr=True, markup=False, emoji=False, highlight=False)
    if progress is False:
        yield _ignore
    elif console.is_jupyter:
        with _in_notebook(headline) as update:
            yield update
    elif console.is_terminal and _can_take_terminal():
        console.print(headline, style="dim")
        with Live(console=console, auto_refresh=False, transient=True) as live:
            yield lambda done, words: live.update(_bar(done, words), refresh=True)
    elif progress:
        console.print(headline)
        yield _lines()
    else:
        yield _ignore


@contextlib.contextmanager
def showing_run(
    plan: Plan, engine: Engine, progress: bool | None
) -> Iterator[Callable[[Progress | None], None]]:
    with showing(_headline(plan, engine), progress) as update:
        before = "building the images, and starting" if engine is Engine.CONTAINERS else ""
        yield lambda latest: update(_done(plan, latest), _figures(latest) or before)


def progress_lines() -> Callable[[Progress | None], None]:
    update = _lines()
    return lambda progress: update(0, _figures(progress))


def _ignore(done: float, words: str) -> None:
    pass


def _can_take_terminal() -> bool:
    return threading.current_thread() is threading.main_thread()


def _lines() -> Update:
    """Return an `Update` that prints a line when the text has changed, but not too often."""
    next_line_at, last_words = 0.0, ""

    def print_line(_: float, words: str) -> None:
        nonlocal next_line_at, last_words
        if words not in ("", last_words) and time.monotonic() >= next_line_at:
            next_line_at, last_words = time.monotonic() + _PLAIN_LINE_EVERY_S, words
            print(words, file=sys.stderr, flush=True)

    return print_line


@contextlib.contextmanager
def _in_notebook(headline: str) -> Iterator[Update]:
    display = import_module("IPython.display").display

    def content(done: float, words: str) -> dict[str, str]:
        text = f"{headline} | {words}"
        bar = f'<progress value="{done:.3f}"></progress> {html.escape(text)}'
        return {"text/html": bar, "text/plain": text}

    handle = display(content(0, "starting"), raw=True, display_id=True)
    try:
        yield lambda done, words: handle.update(content(done, words), raw=True)
    finally:
        handle.update({"text/plain": ""}, raw=True)


def _headline(plan: Plan, engine: Engine) -> str:
    scenario, network = plan.scenario, plan.scenario.network
    graph: str = network.kind
    if graph not in ("schedule", "function"):
        graph = f"{'varying' if network.varying else 'static'} {graph} graph"
    parts = [f"{len(plan.agents)} agents", graph, scenario.algorithm.name, scenario.run.mode]
    if plan.topology.perron:
        parts[2] += " (told the Perron vector: global knowledge)"
    if scenario.faults:
        parts.append("faults: " + ", ".join(dict.fromkeys(f.kind for f in scenario.faults)))
    return " | ".join([*parts, f"engine: {engine}"])


def _figures(progress: Progress | None) -> str:
    if progress is None:
        return ""
    text = f"round {progress.round:,}  own residual {progress.residual:.1e}"
    if math.isnan(progress.disagreement):  # the rule sends no estimates
        return text
    return f"{text}  disagreement {progress.disagreement:.1e}"


def _done(plan: Plan, progress: Progress | None) -> float:
    """Return the larger of two fractions: of max_rounds, and of the way to tol on a log scale."""
    if progress is None:
        return 0.0
    done, config = progress.round / max(plan.config.max_rounds, 1), plan.config
    if 0 < config.tol < 1 and progress.round:
        distance = max(config.tol, progress.residual, progress.disagreement)
        done = max(done, math.log(distance) / math.log(config.tol))
    return done


def _bar(done: float, words: str) -> Table:
    line = Table.grid(padding=(0, 2))
    line.add_row(ProgressBar(total=1, completed=done, width=20), Text(words or "starting"))
    return line
