"""Finite games in mixed strategies. Each player pays the negative of its expected payoff.

Payoffs are held as one array for each player, with an axis for each player's choice.
"""

import math
from typing import Any

import numpy as np

from nashmesh.errors import BadKeyError
from nashmesh.games.assembly import Entrant, affine_cost, assemble, check_size
from nashmesh.games.draws import numbered
from nashmesh.games.game import Game
from nashmesh.limits import MAX_MAGNITUDE, MAX_PAYOFFS
from nashmesh.scenario.catalogue import source_of
from nashmesh.scenario.keys.games import MatrixGame
from nashmesh_agent.rules.traits import Traits
from nashmesh_core.arrays import Array
from nashmesh_core.protocol.shares import Actions, Affine, Code, Functions, Private


def matrix_game(table: MatrixGame, traits: Traits) -> Game:
    has_arrays = isinstance(table.payoffs[0][0], list)
    payoffs = _from_array_for_each_player(table) if has_arrays else _from_two_tables(table)
    check_size(len(payoffs), 0, sum(payoffs[0].shape), is_tracked=False)
    costs = _bilinear(*payoffs) if len(payoffs) == 2 else _multilinear(payoffs)
    players = [
        Entrant(name, Private(cost, _simplex(choices), []))
        for name, cost, choices in zip(
            _names(table, len(costs)), costs, payoffs[0].shape, strict=True
        )
    ]
    return assemble(players, table.shared, traits)


def _bilinear(first: Array, second: Array) -> list[Affine | Functions]:
    """Return two players' costs by their gradients, −first @ x_2 and −second.T @ x_1."""
    rows, columns = first.shape
    gradients = (np.pad(-first, [(0, 0), (rows, 0)]), np.pad(-second.T, [(0, 0), (0, columns)]))
    return [affine_cost(matrix, np.zeros(len(matrix))) for matrix in gradients]


def _multilinear(payoffs: list[Array]) -> list[Affine | Functions]:
    code = Code("finite.py", source_of("finite.py"))
    return [
        Functions(code, "cost", "gradient", None, {"payoffs": array.tolist(), "place": place})
        for place, array in enumerate(payoffs)
    ]


def _names(table: MatrixGame, players: int) -> list[str]:
    names = table.names
    if players > 2 and names == MatrixGame.model_fields["names"].default:
        return [numbered("player", number, players) for number in range(players)]
    if len(names) != players:
        raise BadKeyError("game.names", f"has {len(names)} names for {players} players.")
    if twice := [name for name in names if names.count(name) > 1]:
        raise BadKeyError("game.names", f"has {twice[0]!r} twice. Pick another.")
    return names


def _from_two_tables(table: MatrixGame) -> list[Array]:
    """Return two players' payoffs. Without `column_payoffs` the game is zero-sum."""
    rows: list[Any] = table.payoffs
    first = _checked_array(rows, shape := [len(rows), len(rows[0])], "game.payoffs")
    if table.column_payoffs is None:
        return [first, -first]
    return [first, _checked_array(table.column_payoffs, shape, "game.column_payoffs")]


def _from_array_for_each_player(table: MatrixGame) -> list[Array]:
    if table.column_payoffs is not None:
        raise BadKeyError("game.column_payoffs", "is in game.payoffs already. Remove it.")
    shape: list[int] = []
    corner: Any = table.payoffs[0]
    for _ in table.payoffs:
        shape.append(len(corner) if isinstance(corner, list) else 0)
        corner = corner[0] if shape[-1] else corner
    if not all(shape) or isinstance(corner, list):
        raise BadKeyError(
            "game.payoffs",
            f"has arrays for {len(shape)} players, so each needs {len(shape)} levels of lists: "
            "one for each player's choice.",
        )
    if (count := len(shape) * math.prod(shape)) > MAX_PAYOFFS:
        raise BadKeyError(
            "game.payoffs", f"has {count:,} numbers, over the limit of {MAX_PAYOFFS:,}."
        )
    return list(_checked_array(table.payoffs, [len(shape), *shape], "game.payoffs"))


def _checked_array(lists: list[Any], shape: list[int], key: str) -> Array:
    _check_nested(lists, shape, key)
    return np.array(lists, dtype=float)


def _check_nested(value: Any, shape: list[int], key: str) -> None:
    """Check the shape of nested lists, and their numbers, which the schema leaves unchecked."""
    if not shape:
        if type(value) not in (int, float) or not abs(value) <= MAX_MAGNITUDE:
            raise BadKeyError(key, f"should be a finite number, not {value!r:.40}.")
    elif not isinstance(value, list) or len(value) != shape[0]:
        raise BadKeyError(
            key, f"should be a list of {shape[0]}, like the first at that level of game.payoffs."
        )
    else:
        for number, inner in enumerate(value):
            _check_nested(inner, shape[1:], f"{key}[{number}]")


def _simplex(size: int) -> Actions:
    return Actions("budget", [0.0] * size, [None] * size, total=1.0, exact=True)
