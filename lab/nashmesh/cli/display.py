"""Prints a run's summary (the content of summary.json), and has what all printed tables share."""

from typing import Any, NoReturn

import typer
from rich import box
from rich.console import Console
from rich.filesize import decimal
from rich.table import Column, Table
from rich.text import Text

from nashmesh.checks.summary import Summary, summary_json
from nashmesh.errors import listing
from nashmesh.runs.status import EXIT_CODES
from nashmesh.scenario.loading import Source, bundled

MOST_PLAYERS = 40
_MOST_BESIDE_A_TOTAL = 20  # with more players than this, the table of the total replaces theirs
_MOST_ENTRIES = 6
_COLOURS = {0: "green", 3: "yellow", 4: "red", 130: "yellow"}  # by exit code


def console_for(stderr: bool = False) -> Console:
    """Return a console that prints users' text as it is, and reads no markup or emoji codes."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def plain_table(*headers: str) -> Table:
    columns = (Column(header, overflow="fold") for header in headers)
    return Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)


def warn(message: str) -> None:
    console_for(stderr=True).print(Text.assemble(("warning: ", "yellow"), message), soft_wrap=True)


def finish(summary: Summary, as_json: bool) -> NoReturn:
    """Print the summary, and exit with the code for the run's status."""
    if as_json:
        print(summary_json(summary))
    else:
        show_summary(summary)
    raise typer.Exit(EXIT_CODES[summary["status"]])


def show_summary(summary: Summary) -> None:
    console = console_for()
    if None not in summary["x"].values() and not (
        summary["total"] and len(summary["x"]) > _MOST_BESIDE_A_TOTAL
    ):
        console.print()
        console.print(_players_table(summary))
    if summary["total"]:
        console.print()
        console.print(_total_table(summary))
    colour = _COLOURS[EXIT_CODES[summary["status"]]]
    console.print()
    verdict = Text.assemble((f"{summary['status']}: ", f"bold {colour}"), summary["message"])
    console.print(verdict, soft_wrap=not console.is_terminal)
    for label, fact in _facts(summary).items():
        console.print(Text.assemble((f"  {label:<10}", "dim"), fact), soft_wrap=True)


def show_scenarios() -> None:
    table = plain_table("name", "what it runs")
    for name, path in bundled().items():
        table.add_row(name, Source(str(path)).load().description)
    console = console_for()
    console.print(table)
    console.print("\nRun one:  nashmesh run NAME\nEdit one: nashmesh scenarios NAME --out my.toml")


def _players_table(summary: Summary) -> Table:
    table = plain_table("player", "action", "cost", "gain from deviating")
    table.columns[2].justify = table.columns[3].justify = "right"
    lost = {entry["name"] for entry in summary["lost"]}
    for name, player in list(summary["players"].items())[:MOST_PLAYERS]:
        action = [f"{entry:#.6g}" for entry in summary["x"][name]]
        if len(action) > _MOST_ENTRIES:
            action[_MOST_ENTRIES - 1 :] = [f"... ({len(action)} in all)"]
        table.add_row(
            Text(f"{name} (lost)" if name in lost else name),
            " ".join(action),
            _number(player["cost"], "#.6g"),
            _number(player["gain"], ".1e"),
        )
    if len(summary["players"]) > MOST_PLAYERS:
        table.caption = f"summary.json has all {len(summary['players']):,} players"
    return table


def _total_table(summary: Summary) -> Table:
    """Tabulate an aggregative game's total, with a row for each of its entries."""
    total, prices = summary["total"], [summary["prices"][name] for name in _capacities(summary)]
    columns = {"total": total["value"]}
    if prices:
        columns["limit"] = total["upper"]
        columns["price"] = [
            None if None in entry else sum(entry) for entry in zip(*prices, strict=True)
        ]
    columns |= {
        "a player's least": total["least"],
        "median": total["median"],
        "most": total["most"],
    }
    table, names = plain_table("", *columns), total["names"] or range(len(total["value"]))
    for column in table.columns[1:]:
        column.justify = "right"
    for name, *figures in list(zip(names, *columns.values(), strict=True))[:MOST_PLAYERS]:
        table.add_row(Text(str(name)), *(_number(figure, ".6g") for figure in figures))
    table.caption = f"summary.json has all {len(summary['x']):,} players"
    if len(names) > MOST_PLAYERS:
        table.caption += f", and all {len(names):,} entries"
    return table


def _capacities(summary: Summary) -> list[str]:
    """Name the limits on the total. If the summary does not, any list of prices counts as one."""
    listed = [name for name, price in summary["prices"].items() if isinstance(price, list)]
    names: list[str] = summary["total"].get("capacities", listed) if summary["total"] else []
    return names


def _price(name: str, price: float | list[float | None] | None) -> str:
    if not isinstance(price, list):
        return f"{name} = {_number(price, '.6g')}"
    rows = [
        f"{name}[{row}] = {_number(value, '.6g')}" for row, value in enumerate(price) if value != 0
    ]
    return listing(rows, _MOST_ENTRIES) if rows else f"{name} = 0 in all {len(price):,} rows"


def _facts(summary: Summary) -> dict[str, str]:
    """Return the lines that follow the status, by their labels."""
    facts = {}
    capacities = _capacities(summary)
    shared = ((name, price) for name, price in summary["prices"].items() if name not in capacities)
    if prices := [_price(name, price) for name, price in shared]:
        facts["prices"] = ", ".join(prices)
    if summary["error"] is not None:
        facts["error"] = f"{summary['error']:.1e} from the full-information equilibrium"
    facts["traffic"] = _traffic(summary)
    if summary["gradient_evaluations"] is not None:
        work = summary["gradient_evaluations"], summary["cost_evaluations"]
        facts["work"] = f"{work[0]:,} gradients" + (f" and {work[1]:,} costs" if work[1] else "")
    if restarts := sum(player["restarts"] for player in summary["players"].values()):
        facts["restarts"] = f"{restarts:,}"
    if summary["log"]["missing"]:
        facts["log"] = f"{summary['log']['missing']:,} samples are missing from the trace"
    facts["time"] = f"{summary['seconds']:.1f} s for {summary['rounds']:,} rounds"
    if summary["simulated_seconds"]:
        facts["time"] += f", simulating {summary['simulated_seconds']:,.2f} s"
    if summary.get("replay", {}).get("matches"):
        facts["replay"] = f"{summary['replay']['steps']:,} steps recomputed; equal bit for bit"
    facts["folder"] = summary["folder"]
    return facts


def _traffic(summary: Summary) -> str:
    links: list[dict[str, Any]] = summary["links"]
    sizes = decimal(summary["bytes"])
    if summary["payload_bytes"] is not None:
        sizes += f", of which {decimal(summary['payload_bytes'])} payload"
    parts = [f"{summary['messages']:,} messages received ({sizes})"]
    for fate in ("lost", "late", "duplicated"):
        if count := sum(link[fate] for link in links):
            parts.append(f"{count:,} {fate}")
    if staleness := max((link["staleness_max"] or 0 for link in links), default=0):
        parts.append(f"up to {staleness} rounds stale")
    if summary["bad_frames"]:
        parts.append(f"{summary['bad_frames']:,} bad frames dropped")
    return ", ".join(parts)


def _number(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)
