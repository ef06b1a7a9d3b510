"""Prints each rule's failures under `nashmesh stress`, and how strong a fault it survives."""

import json
import shlex
from pathlib import Path
from typing import Any

from rich.text import Text

from nashmesh.cli.display import console_for, plain_table
from nashmesh.scenario.files.notes import counted
from nashmesh.scenario.loading import Source


def command_for(source: Source, settings: dict[str, Any]) -> str:
    """Return the command that repeats a failure."""
    kept = {key: value for key, value in source.overrides.items() if key not in settings}
    words = ["nashmesh", "run", source.name, "--engine", "virtual"]
    for key, value in (kept | settings).items():
        words += ["--set", f"{key}={_inline_toml(value)}"]
    return shlex.join(words)


def _inline_toml(value: Any) -> str:
    if isinstance(value, dict):
        keys = (key if key.isidentifier() and key.isascii() else _inline_toml(key) for key in value)
        pairs = (
            f"{key}={_inline_toml(item)}" for key, item in zip(keys, value.values(), strict=True)
        )
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline_toml, value))}]"
    return (
        repr(value)
        if isinstance(value, float)
        else json.dumps(value, ensure_ascii=False, default=str)
    )


def show_stress(reports: list[dict[str, Any]], folder: Path | None) -> None:
    console = console_for()
    for report in reports:
        failures = report["failures"]
        slow = f" {report['slow']:,} were only slow." if report["slow"] else ""
        count = counted(len(failures), "distinct failure")
        headline = (f"{report['rule']}: ", f"bold {'red' if failures else 'green'}")
        console.print(
            Text.assemble("\n", headline, f"{count} in {report['trials']:,} trials.{slow}")
        )
        for row in failures:
            faults = " and ".join(map(_inline_toml, row["faults"])) or "no fault"
            console.print(
                Text.assemble((f"\n  {row['kind']}", "bold"), f" under {faults}"), soft_wrap=True
            )
            console.print(f"  {row['message']}", soft_wrap=True)
            console.print(f"  {row['command']}", style="dim", soft_wrap=True)
        if report["doses"]:
            table = plain_table("lasting fault", "survives", "", "beyond that")
            for dose in report["doses"]:
                table.add_row(
                    dose["fault"], f"{dose['dose']:g}", dose["unit"], dose["beyond"] or "not tried"
                )
            console.print("", table)
    if folder is not None:
        console.print(f"\n{folder} has the doses as a table and a figure.", soft_wrap=True)
