"""Games given by the rows of their Jacobian."""

import numpy as np

from nashmesh.errors import BadKeyError
from nashmesh.games.game import Game, Player, affine_player
from nashmesh.limits import MAX_VARIABLES
from nashmesh.scenario.games import QuadraticGame, QuadraticPlayer


def quadratic_game(table: QuadraticGame) -> Game:
    variables = sum(len(player.rows) for player in table.players)
    if variables > MAX_VARIABLES:
        raise BadKeyError(
            "game.players", f"{variables:,} variables; the limit is {MAX_VARIABLES:,}."
        )
    names = [player.name for player in table.players]
    for index, name in enumerate(names):
        if name in names[:index]:
            raise BadKeyError(f"game.players[{index}].name", f"{name!r} is taken. Pick another.")
    return Game([_player(p, f"game.players[{i}]", variables) for i, p in enumerate(table.players)])


def _player(table: QuadraticPlayer, key: str, variables: int) -> Player:
    size = len(table.rows)
    for number, row in enumerate(table.rows):
        if len(row) != variables:
            raise BadKeyError(
                f"{key}.rows[{number}]",
                f"player {table.name!r} has {len(row)} numbers here and needs {variables}: "
                "one for each variable, and the game has a variable for each row of each player.",
            )
    lower = [-np.inf] * size if table.lower is None else table.lower
    upper = [np.inf] * size if table.upper is None else table.upper
    for field, values in (("offset", table.offset), ("lower", lower), ("upper", upper)):
        if len(values) != size:
            raise BadKeyError(
                f"{key}.{field}",
                f"player {table.name!r} has {len(values)} numbers here and needs {size}: "
                "one for each of its rows.",
            )
    for entry, (low, high) in enumerate(zip(lower, upper, strict=True)):
        if low > high or low == np.inf or high == -np.inf:
            raise BadKeyError(
                f"{key}.lower[{entry}]",
                f"player {table.name!r} has no action between lower {low} and upper {high}. "
                "Make lower at most upper.",
            )
    return affine_player(table.name, *map(np.array, (table.rows, table.offset, lower, upper)))
