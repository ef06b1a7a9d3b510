"""Finds the prices of shared constraints at a profile, where the rule's own cannot be relied on.

Project one gradient step of all the players onto the actions that keep every constraint. The
multipliers of that projection are the prices, and at a variational equilibrium it ends where it
began. They maximise a concave dual, whose slope is each constraint's excess over its bound at the
projected actions.
"""

import numpy as np

from nashmesh.games.game import Game
from nashmesh.optimality.landscape import Landscape
from nashmesh.optimality.local import Local
from nashmesh.optimality.pace import Pace
from nashmesh.optimality.tangents import linearised
from nashmesh_core.arrays import EPSILON, Array, max_norm
from nashmesh_core.problem.sets import EmptySetError
from nashmesh_core.problem.usercode import UserCodeError

# The most iterations on the dual. Its result is only a start for the exact solve that follows.
_MOST_ITERATIONS = 200
# The relative step for differences in a price. It is near the square root of a double's rounding,
# which balances rounding against curvature.
_DIFFERENCE = 2.0**-24


@np.errstate(all="ignore")
def with_best_prices(game: Game, x: Array, pace: Pace) -> Array:
    """Return x with the prices that best fit its actions, unless those in x fit as well."""
    # Under `floods_answers` all agents compute the same prices, and stop only if those fit.
    if not (game.traits.keeps_prices and game.limits) or game.traits.floods_answers:
        return x
    bare = x.copy()
    bare[game.actions.stop :] = 0
    try:
        dual = _Dual(game, bare, pace)
    except (UserCodeError, EmptySetError):
        return x
    if not all(np.isfinite(local.gradient).all() for local in dual.locals):
        return x
    stated = x[game.actions.stop :] / dual.units
    found = dual.solve()
    if max_norm(dual.misfit(stated)) <= max_norm(dual.misfit(found)):
        return x
    return np.concatenate([x[game.actions], found * dual.units])


class _Dual:
    """The dual of the projection. Its variables are prices, scaled to a curvature of about 1."""

    def __init__(self, game: Game, x: Array, pace: Pace) -> None:
        profiles = game.profiles(x)
        self.locals = [
            Local(Landscape(linearised(Landscape(problem, at, pace)).problem, at, pace))
            for problem, at in zip(game.players, profiles, strict=False)
        ]
        self._steps = [local.sizes / local.unit for local in self.locals]
        self._rows = [local.landscape.problem.usage for local in self.locals]
        self._lowest = np.array([-np.inf if limit.equal else 0.0 for limit in game.limits])
        players = list(zip(self._rows, self._steps, self.locals, strict=True))
        bounds = np.array([limit.bound for limit in game.limits])
        self._excess = sum(rows @ local.action for rows, _, local in players) - bounds
        if functions := game.players[0].shared_functions:
            rows = game.players[0].function_rows
            self._excess[rows] = functions(profiles[0]) - bounds[rows]
        curvatures = sum(rows**2 @ step for rows, step, _ in players)
        self._size = sum(float(local.sizes @ local.unit) for local in self.locals)
        self.units = np.sqrt(self._size / np.where(curvatures > 0, curvatures, 1.0))
        """The true prices are the dual's variables times these."""

    def solve(self) -> Array:
        from scipy.optimize import least_squares, minimize  # slow to load, and seldom needed

        bounds = [(lowest, np.inf) for lowest in self._lowest]
        start = np.zeros(len(bounds))
        rough = minimize(
            self._negative,
            start,
            jac=True,
            bounds=bounds,
            tol=0,
            options={"maxiter": _MOST_ITERATIONS},
        ).x
        if not np.isfinite(self._complementarity(rough)).all():
            return start
        # Minimising finds a price only to the square root of the rounding, so finish by solving
        # the conditions on the slope.
        exact = least_squares(
            self._complementarity,
            rough,
            method="lm",
            diff_step=[_DIFFERENCE] * len(bounds),
            xtol=EPSILON,
            ftol=EPSILON,
            gtol=EPSILON,
        ).x
        prices: Array = np.maximum(exact, self._lowest)
        return prices

    def misfit(self, prices: Array) -> Array:
        """Return each player's projected step relative to its action, then each price's step."""
        moves = zip(self._moves(prices), self.locals, strict=True)
        unmet = np.minimum(prices - self._lowest, -self._excess * self.units / self._size)
        return np.concatenate([*(move / local.sizes for move, local in moves), unmet])

    def _moves(self, prices: Array) -> list[Array]:
        return [
            local.landscape.move(local.action, local.gradient + prices * self.units @ rows, step)
            for local, rows, step in zip(self.locals, self._rows, self._steps, strict=True)
        ]

    def _negative(self, prices: Array) -> tuple[float, Array]:
        """Return the negative of the dual's value, and the gradient of that."""
        value, excess = 0.0, self._excess
        for move, local, rows, step in zip(
            self._moves(prices), self.locals, self._rows, self._steps, strict=True
        ):
            penalty = local.landscape.penalty
            value += float(move @ (local.gradient + move / step / 2))
            value += penalty(local.action + move) - penalty(local.action)
            excess = excess + rows @ move
        slope = excess * self.units / self._size
        return -float(value / self._size + prices @ slope), -slope

    def _complementarity(self, prices: Array) -> Array:
        unmet: Array = np.minimum(prices - self._lowest, self._negative(prices)[1])
        return unmet
