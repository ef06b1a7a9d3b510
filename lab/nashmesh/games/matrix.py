"""Two players in mixed strategies. Each pays the negative of its expected payoff."""

import numpy as np

from nashmesh.errors import BadKeyError
from nashmesh.games.assembly import Entrant, affine_cost, assemble, check_size
from nashmesh.games.game import Game
from nashmesh.scenario.keys.games import MatrixGame
from nashmesh_agent.rules.traits import Traits
from nashmesh_core.arrays import Array
from nashmesh_core.protocol.shares import Actions, Private


def matrix_game(table: MatrixGame, traits: Traits) -> Game:
    rows, columns = len(table.payoffs), len(table.payoffs[0])
    check_size(2, len(table.shared), rows + columns, is_tracked=False)
    if table.names[0] == table.names[1]:
        raise BadKeyError("game.names", f"has {table.names[0]!r} twice. Pick another.")
    first = _payoffs(table.payoffs, (rows, columns), "game.payoffs")
    second = -first
    if table.column_payoffs is not None:
        second = _payoffs(table.column_payoffs, (rows, columns), "game.column_payoffs")
    gradients = (np.pad(-first, [(0, 0), (rows, 0)]), np.pad(-second.T, [(0, 0), (0, columns)]))
    players = [
        Entrant(name, Private(affine_cost(own, np.zeros(len(own))), _simplex(len(own)), []))
        for name, own in zip(table.names, gradients, strict=True)
    ]
    return assemble(players, table.shared, traits)


def _payoffs(rows: list[list[float]], shape: tuple[int, int], key: str) -> Array:
    if len(rows) != shape[0]:
        raise BadKeyError(key, f"has {len(rows)} rows and needs {shape[0]}, as game.payoffs has.")
    for number, row in enumerate(rows):
        if len(row) != shape[1]:
            raise BadKeyError(
                f"{key}[{number}]",
                f"has {len(row)} numbers and needs {shape[1]}: one for each of the second "
                "player's choices.",
            )
    return np.array(rows, dtype=float)


def _simplex(size: int) -> Actions:
    return Actions("budget", [0.0] * size, [None] * size, total=1.0, exact=True)
