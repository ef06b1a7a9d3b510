"""Reads the tables and the code that a scenario names into it, so that it stands alone."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from nashmesh.errors import BadKeyError, InputError, suggest
from nashmesh.scenario.files.notes import Notes
from nashmesh.scenario.files.opening import beside
from nashmesh.scenario.files.siblings import sibling_files, top_modules
from nashmesh.scenario.files.sources import defined_names, needed_source
from nashmesh.scenario.files.text import read_text
from nashmesh.scenario.keys.fields import CodeKeys, check_requirement
from nashmesh.scenario.keys.games import (
    AggregativeGame,
    CournotGame,
    FirmRow,
    MarketRow,
    PlayerRow,
    PythonGame,
    PythonPlayer,
    ResourceRow,
)
from nashmesh.scenario.keys.model import AlgorithmTable, RunTable, Scenario
from nashmesh.scenario.records import read_records

_TABLES: dict[str, Any] = {
    "firms": FirmRow,
    "markets": MarketRow,
    "players": PlayerRow,
    "resources": ResourceRow,
}


def with_game_files(scenario: Scenario, base: Path, notes: Notes) -> Scenario:
    game = scenario.game
    changes: dict[str, Any] = {}
    if isinstance(game, CournotGame | AggregativeGame):
        for key, kind in _TABLES.items():
            if isinstance(name := getattr(game, key, None), str):
                path = beside(base, name)
                changes[key] = read_records(kind, path, game.encoding, game.decimal, notes)
    elif isinstance(game, PythonGame):
        changes["players"] = [
            _with_source(player, player.file or game.file, base, f"game.players[{index}]")
            for index, player in enumerate(game.players)
        ]
    update = {
        "game": game.model_copy(update=changes),
        "algorithm": with_rule(scenario.algorithm, base),
        "run": _with_requirements(scenario.run, base),
    }
    return scenario.model_copy(update=update)


def _with_source(player: PythonPlayer, file: str | None, base: Path, key: str) -> PythonPlayer:
    if player.pickle is not None:
        return player
    if player.source is not None:
        source, file = player.source, file or key
    elif file is None:
        raise BadKeyError(f"{key}.file", "is missing. Name the Python file, here or in [game].")
    else:
        source = read_text(beside(base, file))
    own, modules_of = _siblings(player, source, file, base)
    defined = defined_names(source, file, own)
    for role, name in player.function_names().items():
        if name not in defined:
            raise BadKeyError(
                f"{key}.{role}", f"{file} defines no {name!r}. {suggest(name, sorted(defined))}"
            )
    if player.cost is None and player.gradient is None:
        player = player.model_copy(update={r: r for r in ("cost", "gradient") if r in defined})
    source = needed_source(source, file, player.function_names().values(), own)
    return player.model_copy(update={"file": file, "source": source, "modules": modules_of(source)})


def with_rule(table: AlgorithmTable, base: Path) -> AlgorithmTable:
    if table.file is None or table.source is not None or table.pickle is not None:
        return table
    own, modules_of = _siblings(
        table, source := read_text(beside(base, table.file)), table.file, base
    )
    source = needed_source(source, table.file, [table.name], own)
    return table.model_copy(update={"source": source, "modules": modules_of(source)})


def _siblings(
    keys: CodeKeys, source: str, file: str, base: Path
) -> tuple[set[str], Callable[[str], dict[str, str] | None]]:
    """The modules beside the file that it imports, and the files that a part of it needs."""
    if keys.source is not None:  # stored, with its modules
        return top_modules(keys.modules), lambda _: keys.modules
    folder = beside(base, file).parent
    own = top_modules(sibling_files(source, file, folder))
    return own, lambda part: (sibling_files(part, file, folder) or None) if own else None


def _with_requirements(table: RunTable, base: Path) -> RunTable:
    if not isinstance(table.requirements, str):
        return table
    text = read_text(path := beside(base, table.requirements)).replace("\\\n", " ")
    lines = [re.sub(r"(^|\s)#.*", "", line).strip() for line in text.split("\n")]
    try:
        return table.model_copy(
            update={"requirements": [check_requirement(own) for own in lines if own]}
        )
    except ValueError as error:
        raise InputError(f"{path}: {error}.") from None
