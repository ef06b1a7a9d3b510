"""A player's problem linearised at one point z: its gradient, constraints and their slopes.

`values` and `jacobians` each have a part `.shared`, for the *rows* (constraints that bind several
players, with `prices`), and a part `.own`, for the player's constraints g ≤ 0, with `multipliers`.
`gradient` is that of the cost plus the priced rows, in the own action.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from nashmesh_agent.rules.view import View
from nashmesh_core.arrays import Array

_SHARES_OF_A_VIOLATION = (1 / 2, 1 / 8, 1 / 128, 0)
"""The shares of a violation to remove, tried in turn, where removing all is infeasible."""


class Move(NamedTuple):
    action: Array
    multipliers: Array
    """The multipliers of the player's own constraints."""


class Tangent:
    def __init__(self, view: View, z: Array, prices: Array) -> None:
        """Raise an ArithmeticError if one of the player's functions has no value at z."""
        self._view, self.z, self._common_prices, self.action = view, z, prices, z[view.own]
        self.values, self.jacobians = view.constraints(z), view.constraint_jacobians(z)
        self.cost_gradient = view.gradient(z)
        self.stiffen(0 * prices)

    def stiffen(self, stiffness: Array) -> None:
        """Add `stiffness` times its excess to the price of each row that is a function."""
        view = self._view
        prices = self._common_prices + stiffness * (view.players * self.values.shared - view.bounds)
        self.prices = np.where(view.is_equality, prices, np.maximum(prices, 0))
        self.gradient = self.cost_gradient + dot(self.jacobians.shared.T, self.prices)

    def with_action(self, action: Array) -> Array:
        z = self.z.copy()
        z[self._view.own] = action
        return z

    def slope(self, multipliers: Array) -> Array:
        """Return the gradient of the Lagrangian."""
        return self.gradient + dot(self.jacobians.own.T, multipliers)

    def best_move(self, centre: Array, metric: Array) -> Move:
        """Return the action centre + d that minimises gradient·d + ½·dᵀ·metric·d.

        It keeps to the set and the linearised own constraints, which are eased if they conflict.
        """
        view, rows = self._view, self.jacobians.own
        rooms = -self.values.own - dot(rows, centre - self.action)
        rooms[~rows.any(axis=1)] = 0  # only the others can mend a constraint that it cannot move
        with suppress(ArithmeticError):
            return Move(*view.quadratic_step(centre, self.gradient, metric, rows, rooms))
        inside = view.project(centre)
        needed = dot(rows, inside - centre)
        for share in _SHARES_OF_A_VIOLATION:
            eased = np.maximum(rooms, needed + share * (rooms - needed))
            with suppress(ArithmeticError):
                return Move(*view.quadratic_step(centre, self.gradient, metric, rows, eased))
        return Move(inside, np.zeros(len(rows)))

    def constraints_at(self, action: Array) -> tuple[Array, Array]:
        """Return how much more of each shared row an action takes, and its own constraints."""
        view = self._view
        parts, own = view.constraints(self.with_action(action))
        return (parts - self.values.shared) * np.where(view.is_function, view.players, 1), own

    def lagrangian(self, action: Array, multipliers: Array) -> float:
        """Return the Lagrangian at an action, up to a constant, or infinity if it has no value."""
        try:
            taken, own = self.constraints_at(action)
            cost = self._view.cost(self.with_action(action))
        except ArithmeticError:
            return math.inf
        return cost + float(dot(self.prices, taken) + dot(multipliers, own))

    def bend(self, move: Array, multipliers: Array) -> float:
        """Return move·(the change of the Lagrangian's gradient over it), or inf if undefined."""
        try:
            there = Tangent(self._view, self.with_action(self.action + move), self.prices)
        except ArithmeticError:
            return math.inf
        return float(dot(there.slope(multipliers) - self.slope(multipliers), move))


def dot(rows: Array, vector: Array) -> Array:
    """Return rows @ vector without BLAS, whose rounding varies by processor and spoils a replay."""
    product: Array = np.add.reduce(rows * vector, -1)
    return product
