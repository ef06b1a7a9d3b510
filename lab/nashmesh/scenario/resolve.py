"""Reads the files that a scenario names into it, so that it stands alone in a run folder."""

from pathlib import Path
from typing import Any

from nashmesh.errors import BadKeyError, suggest
from nashmesh.scenario.files.networks import Schedule, read_network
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
from nashmesh.scenario.keys.model import AlgorithmTable, NetworkTable, Scenario
from nashmesh.scenario.records import read_records


def with_game_files(scenario: Scenario, base: Path) -> Scenario:
    game = scenario.game
    changes: dict[str, Any] = {}
    if isinstance(game, CournotGame):
        if isinstance(game.firms, str):
            changes["firms"] = read_records(FirmRow, _path(base, game.firms), game.encoding)
        if isinstance(game.markets, str):
            changes["markets"] = read_records(MarketRow, _path(base, game.markets), game.encoding)
    elif isinstance(game, AggregativeGame):
        if isinstance(game.players, str):
            changes["players"] = read_records(PlayerRow, _path(base, game.players), game.encoding)
        if isinstance(game.resources, str):
            path = _path(base, game.resources)
            changes["resources"] = read_records(ResourceRow, path, game.encoding)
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


def with_schedule(scenario: Scenario, base: Path, names: list[str]) -> tuple[Scenario, bool]:
    """From a network's file or a matrix of weights. Also whether weights have been left out."""
    table = scenario.network
    update: dict[str, Any] = {"kind": "schedule"}
    if isinstance(table.weights, list):
        graphs, weights = _from_weight_matrices(table, table.weights, names)
        update["weights"] = "given"
    elif table.kind != "file":
        return scenario, False
    elif table.path is None:
        raise BadKeyError("network.path", "is missing. Name the file that holds the network.")
    else:
        path, needs_weights = _path(base, table.path), table.weights == "given"
        graphs, weights = read_network(path, table.format, table.encoding, names, needs_weights)
    network = table.model_copy(update=update | {"graphs": graphs})
    if is_wanted := network.weights == "given":
        network = network.model_copy(update={"edge_weights": weights})
    return scenario.model_copy(update={"network": network}), weights is not None and not is_wanted


def _from_weight_matrices(table: NetworkTable, given: list[Any], names: list[str]) -> Schedule:
    """As the paper writes W: row i has the weights on what agent i hears."""
    if table.kind != "random" or table.graphs is not None:
        raise BadKeyError(
            "network.weights", "is a matrix, and so the network. Remove the other one."
        )
    weights: list[list[float]] = []
    schedule = Schedule([], weights)
    for matrix in given if isinstance(given[0][0], list) else [given]:
        if [*map(len, matrix)] != [len(names)] * len(names):
            raise BadKeyError(
                "network.weights",
                f"should be {len(names)} by {len(names)}: an entry for each pair of agents.",
            )
        entries = [(j, i, w) for i, row in enumerate(matrix) for j, w in enumerate(row) if w]
        schedule.graphs.append(
            [[names[sender], names[receiver]] for sender, receiver, _ in entries]
        )
        weights.append([weight for *_, weight in entries])
    return schedule


def _path(base: Path, name: str) -> Path:
    return base / Path(name.replace("\\", "/")).expanduser()


def _with_source(player: PythonPlayer, file: str | None, base: Path, key: str) -> PythonPlayer:
    if player.pickle is not None:
        return player
    if player.source is not None:
        source, file = player.source, file or key
    elif file is None:
        raise BadKeyError(f"{key}.file", "is missing. Name the Python file, here or in [game].")
    else:
        source = read_text(_path(base, file))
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
    source = needed_source(read_text(_path(base, table.file)), table.file, [table.name])
    return table.model_copy(update={"source": source})
