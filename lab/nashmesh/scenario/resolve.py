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
    SharedFunctionKeys,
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
    """Return the scenario with its tables, code and requirements read in from the folder `base`."""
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
    changes["shared"] = [
        _with_function(shared, getattr(game, "file", None), base, f"game.shared[{index}]")
        if isinstance(shared, SharedFunctionKeys)
        else shared
        for index, shared in enumerate(game.shared)
    ]
    update = {
        "game": game.model_copy(update=changes),
        "algorithm": with_rule(scenario.algorithm, base),
        "run": _with_requirements(scenario.run, base),
    }
    return scenario.model_copy(update=update)


def _with_source(player: PythonPlayer, file: str | None, base: Path, key: str) -> PythonPlayer:
    """Return the player with the code that it needs. `key` is its place in the scenario."""
    if player.pickle is not None:
        return player
    code = _CodeFile(player, file, base, key)
    if player.cost is None and player.gradient is None:
        player = player.model_copy(update={r: r for r in ("cost", "gradient") if r in code.defined})
    return player.model_copy(update=code.keys_for(player.function_names()))


def _with_function(
    shared: SharedFunctionKeys, games_file: str | None, base: Path, key: str
) -> SharedFunctionKeys:
    if shared.pickle is not None:
        return shared
    code = _CodeFile(shared, shared.file or games_file, base, key)
    return shared.model_copy(update=code.keys_for({"function": shared.function}))


class _CodeFile:
    """The Python file that the scenario's table at `key` names, or whose text it holds."""

    def __init__(self, table: CodeKeys, file: str | None, base: Path, key: str) -> None:
        if table.source is not None:
            source, file = table.source, file or key
        elif file is None:
            raise BadKeyError(f"{key}.file", "is missing. Name the Python file, here or in [game].")
        else:
            source = read_text(beside(base, file))
        self._source, self._file, self._key = source, file, key
        self._siblings, self._modules_of = _siblings(table, source, file, base)
        self.defined = defined_names(source, file, self._siblings)

    def keys_for(self, functions: dict[str, str]) -> dict[str, Any]:
        """Return the keys that carry just the code that these functions need.

        `functions` has each function's name under the key that names it.
        """
        for role, name in functions.items():
            if name not in self.defined:
                hint = suggest(name, sorted(self.defined))
                raise BadKeyError(
                    f"{self._key}.{role}", f"{self._file} defines no {name!r}. {hint}"
                )
        source = needed_source(self._source, self._file, functions.values(), self._siblings)
        return {"file": self._file, "source": source, "modules": self._modules_of(source)}


def with_rule(table: AlgorithmTable, base: Path) -> AlgorithmTable:
    """Return the table with the code of the user's own update rule read in, if it names a file."""
    if table.file is None or table.source is not None or table.pickle is not None:
        return table
    siblings, modules_of = _siblings(
        table, source := read_text(beside(base, table.file)), table.file, base
    )
    source = needed_source(source, table.file, [table.name], siblings)
    return table.model_copy(update={"source": source, "modules": modules_of(source)})


def _siblings(
    keys: CodeKeys, source: str, file: str, base: Path
) -> tuple[set[str], Callable[[str], dict[str, str] | None]]:
    """Return the names of the modules beside the file that it imports, and a function.

    Given any part of the source, the function returns the text of each such file that the part
    imports, by path, or None if there is none.
    """
    if keys.source is not None:  # the scenario already holds the code and its modules
        return top_modules(keys.modules), lambda _: keys.modules
    folder = beside(base, file).parent
    siblings = top_modules(sibling_files(source, file, folder))
    return siblings, lambda part: (sibling_files(part, file, folder) or None) if siblings else None


def _with_requirements(table: RunTable, base: Path) -> RunTable:
    if not isinstance(table.requirements, str):
        return table
    text = read_text(path := beside(base, table.requirements)).replace("\\\n", " ")
    lines = [re.sub(r"(^|\s)#.*", "", line).strip() for line in text.split("\n")]
    try:
        return table.model_copy(
            update={"requirements": [check_requirement(entry) for entry in lines if entry]}
        )
    except ValueError as error:
        raise InputError(f"{path}: {error}.") from None
