"""Prints the results of `sweep`, `reproduce` and `analyze`, and shows progress bars."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from rich.markup import escape
from rich.progress import MofNCompleteColumn, Progress, TaskID
from rich.text import Text

from nashmesh.cli.display import console_for, plain_table
from nashmesh.sweeps.grid import label
from nashmesh.sweeps.statistics import CellSummary

_MOST_CELLS = 60


@contextmanager
def progress_bars() -> Iterator[Callable[[str, int, int], None]]:
    """Yield `update(stage, done, total)`, which shows a bar for each stage."""
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    tasks: dict[str, TaskID] = {}
    with Progress(*columns, console=console_for(stderr=True), refresh_per_second=2) as progress:

        def update(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = progress.add_task(escape(stage), total=total, completed=done)
            progress.update(tasks[stage], completed=done)

        yield update


def show_sweep(cells: list[CellSummary]) -> None:
    keys = (key.replace(".", ".\n") for key in cells[0].values)
    table = plain_table(*keys, "rounds", "quartiles", "error", "not converged")
    for cell in cells[:_MOST_CELLS]:
        low, median, high = (_figure(value, ",.0f") for value in cell.rounds)
        error = _figure(cell.error.median, ".1e")
        values = (Text(label(value)) for value in cell.values.values())
        table.add_row(
            *values,
            median,
            low if low == high else f"{low} to {high}",
            error,
            f"{cell.not_converged:.0%}",
        )
    table.caption = f"medians of {cells[0].runs:,} seeds"
    if len(cells) > _MOST_CELLS:
        table.caption += f"; summary.csv has all {len(cells):,} rows"
    console_for().print(table)


def show_paper_tables(tables: dict[str, list[list[Any]]]) -> None:
    for name, rows in tables.items():
        table = plain_table(name, "paper", "mean", "median", "at the cap", "error", "seconds")
        for setting, *figures in rows:
            styles = (",.0f", ",.0f", ",.0f", ".0%", ".1e", ".2f")
            table.add_row(setting, *map(_figure, figures, styles))
        console_for().print(table, "")


def show_analysis(analysis: dict[str, Any]) -> None:
    game, network, theorem = analysis["game"], analysis["network"], analysis["theorem"]
    scope = "every round" if network["exact"] else f"the first {network['rounds']} rounds only"
    sections = {
        "Game" + ("" if game["exact"] else ", at one point"): {
            "μ, strong monotonicity": _figure(game["mu"]),
            "L_i, in the own action": _span(list(game["L_own"].values())),
            "L_−i, in the others'": _span(list(game["L_others"].values())),
            "L": _figure(game["L"]),
        },
        f"Network, over {scope}": {
            "B, connectivity window": str(network["window"]),
            "D, largest diameter": _figure(network["diameter"], "d"),
            "K, largest edge utility": _figure(network["edge_utility"], "d"),
            "w, least weight": _figure(network["least_weight"]),
            "π_k, entries": _span(network["pi"]),
            "η": _figure(network["eta"]),
        },
        "Theorem 1, with the corrected β": {
            "ε, imbalance": _figure(theorem["imbalance"]),
            "μ/L, its limit": _figure(theorem["imbalance_limit"]),
            "β, at the scenario's step": _figure(theorem["beta"]),
            "λ_max, at that step": _near_one(theorem["margin"]),
            "largest certified step": _figure(theorem["largest_step"]),
            "the same for α in α/π_i": _figure(theorem["largest_perron_step"]),
            "auto starts from": _span(
                [s for steps in analysis["auto_step"].values() for s in steps]
            ),
        },
    }
    console = console_for()
    for title, facts in sections.items():
        console.print(title, style="bold")
        for name, fact in facts.items():
            console.print(f"  {name:<28}{fact}")
    if theorem["certified"]:
        verdict = Text.assemble(("certified", "bold green"), f" for {scope}.")
    else:
        explanation = f"{theorem['reason']} That does not mean that it diverges."
        verdict = Text.assemble(("no certificate: ", "bold yellow"), explanation)
    console.print()
    console.print(verdict, soft_wrap=not console.is_terminal)


def _figure(value: float | None, style: str = ".3g") -> str:
    """Format a number. The style ",.0f" is for counts of rounds, where infinity means "never"."""
    if value is None or math.isnan(value):
        return "-"
    return "never" if value == math.inf and style == ",.0f" else format(value, style)


def _span(values: list[Any]) -> str:
    return " to ".join(dict.fromkeys(_figure(end(values)) for end in (np.min, np.max)))


def _near_one(margin: float | None) -> str:
    """Write 1 − margin as a difference, since a tiny margin would otherwise be rounded away."""
    return "-" if margin is None else f"1 {'-' if margin > 0 else '+'} {abs(margin):.3g}"
