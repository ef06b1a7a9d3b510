"""Games whose players are listed one by one: `quadratic` and `python`."""

from dataclasses import replace

import numpy as np

from nashmesh.errors import BadKeyError
from nashmesh.games.actions import action_set, sized
from nashmesh.games.assembly import Entrant, affine_cost, assemble, check_size
from nashmesh.games.game import Game
from nashmesh.games.penalties import hinges
from nashmesh.games.shared import linear_names
from nashmesh.scenario.keys.games import PythonGame, PythonPlayer, QuadraticGame, QuadraticPlayer
from nashmesh_agent.rules.traits import Traits
from nashmesh_core.protocol.shares import Affine, Functions, Private, Roster


def listed_roster(table: QuadraticGame | PythonGame, traits: Traits) -> Roster:
    """Return the agents' names and sizes, without loading any code."""
    names, sizes = [player.name for player in table.players], _sizes(table)
    # Under some rules each linear shared row gets a keeper: an agent whose action is its price.
    keepers = [name for constraint in table.shared for name in linear_names(constraint)]
    keepers *= traits.has_keepers
    return Roster([*names, *keepers], sizes + [1] * len(keepers), len(names))


def listed_game(table: QuadraticGame | PythonGame, traits: Traits) -> Game:
    sizes = _sizes(table)
    # A quadratic player's rows are as long as the profile, even if the total is tracked.
    is_large = (traits.tracks_total or traits.can_track_total) and isinstance(table, PythonGame)
    check_size(len(sizes), listed_roster(table, traits).constraints, sum(sizes), is_large)
    players: dict[str, Entrant] = {}
    for index, size in enumerate(sizes):
        player, key = table.players[index], f"game.players[{index}]"
        if player.name in players:
            raise BadKeyError(f"{key}.name", f"{player.name!r} is taken. Pick another.")
        cost = (
            _affine(player, key, sum(sizes))
            if isinstance(player, QuadraticPlayer)
            else _functions(player, key)
        )
        penalties = hinges(player, size, f"{key}.penalties")
        private = Private(cost, action_set(player, size, key), [], penalties)
        if isinstance(player, QuadraticPlayer):
            private = replace(private, parameters=player.params)
        contribution = player.contribution if isinstance(player, PythonPlayer) else None
        for number, row in enumerate(contribution or []):
            sized(player.name, row, size, f"{key}.contribution[{number}]")
        players[player.name] = Entrant(player.name, private, contribution)
    return assemble([*players.values()], table.shared, traits)


def _sizes(table: QuadraticGame | PythonGame) -> list[int]:
    return [len(p.rows) if isinstance(p, QuadraticPlayer) else p.size for p in table.players]


def _affine(player: QuadraticPlayer, key: str, variables: int) -> Affine:
    for number, row in enumerate(player.rows):
        if len(row) != variables:
            raise BadKeyError(
                f"{key}.rows[{number}]",
                f"player {player.name!r} has {len(row)} numbers here and needs {variables}: "
                "one for each variable, and the game has a variable for each row of each player.",
            )
    offset = sized(player.name, player.offset, len(player.rows), f"{key}.offset")
    return affine_cost(np.array(player.rows), np.array(offset))


def _functions(player: PythonPlayer, key: str) -> Functions:
    code = player.code()
    if code is None or (player.cost is None and player.gradient is None):
        raise BadKeyError(
            key, f"player {player.name!r} has neither a cost nor a gradient. Give one."
        )
    if player.projection and (player.lower, player.upper, player.actions) != (None, None, None):
        raise BadKeyError(f"{key}.projection", "replaces lower, upper and actions. Remove those.")
    names = player.function_names()
    functions = Functions(code, player.cost, player.gradient, player.projection, player.params)
    return replace(
        functions,
        proximal=names.get("penalties[0].map"),
        penalty=names.get("penalties[0].value"),
        constraints=player.constraint_names() or None,
    )
