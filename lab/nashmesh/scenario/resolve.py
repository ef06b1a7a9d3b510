"""Reads the tables and the code that a scenario names into it, so that it stands alone."""

from pathlib import Path
from typing import Any

from nashmesh.errors import BadKeyError, suggest
from nashmesh.scenario.files.notes import Notes
from nashmesh.scenario.files.opening import beside
from nashmesh.scenario.files.sources import defined_names, needed_source
from nashmesh.scenario.files.text import read_text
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
from nashmesh.scenario.keys.model import AlgorithmTable, Scenario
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
        "algorithm": _with_rule(scenario.algorithm, base),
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
    defined = defined_names(source, file)
    for role, name in player.function_names().items():
        if name not in defined:
            raise BadKeyError(
                f"{key}.{role}", f"{file} defines no {name!r}. {suggest(name, sorted(defined))}"
            )
    if player.cost is None and player.gradient is None:
        player = player.model_copy(update={r: r for r in ("cost", "gradient") if r in defined})
    source = needed_source(source, file, player.function_names().values())
    return player.model_copy(update={"file": file, "source": source})


def _with_rule(table: AlgorithmTable, base: Path) -> AlgorithmTable:
    if table.file is None or table.source is not None or table.pickle is not None:
        return table
    source = needed_source(read_text(beside(base, table.file)), table.file, [table.name])
    return table.model_copy(update={"source": source})
