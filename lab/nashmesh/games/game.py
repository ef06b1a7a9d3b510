"""A game as the list of its players' private problems."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nashmesh.errors import BadKeyError, suggest
from nashmesh_core.arrays import Array
from nashmesh_core.problem import Problem, blocks
from nashmesh_core.shares import Bounds, Cost


@dataclass(frozen=True)
class Player:
    name: str
    cost: Cost
    bounds: Bounds


class Game:
    def __init__(self, players: list[Player]) -> None:
        self.players = players
        self.names = [player.name for player in players]
        self.sizes = [len(player.cost.offset) for player in players]
        self.problems = [
            Problem(player.cost, player.bounds, block)
            for player, block in zip(players, blocks(self.sizes), strict=True)
        ]
        self._indices = {name: index for index, name in enumerate(self.names)}

    def index(self, name: str, key: str) -> int:
        """The position of the player whom the scenario names under `key`."""
        if name not in self._indices:
            raise BadKeyError(key, f"no player is called {name!r}. {suggest(name, self.names)}")
        return self._indices[name]

    def residual(self, x: Array) -> float:
        """‖x − Π_X[x − F(x)]‖∞"""
        return max(problem.residual(x) for problem in self.problems)

    @cached_property
    def jacobian(self) -> Array:
        jacobian = np.zeros((sum(self.sizes), sum(self.sizes)))
        for problem in self.problems:
            jacobian[problem.block, problem.columns] = problem.rows
        return jacobian


def affine_player(name: str, rows: Array, offset: Array, lower: Array, upper: Array) -> Player:
    """The player whose gradient is rows @ x + offset. It is told only of the columns it needs."""
    columns = np.flatnonzero(rows.any(axis=0))
    cost = Cost(columns.tolist(), rows[:, columns].tolist(), offset.tolist())
    return Player(name, cost, Bounds(_ends(lower), _ends(upper)))


def _ends(bounds: Array) -> list[float | None]:
    return [end if np.isfinite(end) else None for end in bounds.tolist()]
