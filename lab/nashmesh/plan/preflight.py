"""Tries the user's code, and looks at the game, before any process starts."""

import numpy as np

from nashmesh.errors import InputError
from nashmesh.games.game import Game
from nashmesh.games.reference import is_strongly_monotone
from nashmesh_agent.domain import Domain
from nashmesh_agent.estimator import Estimator, first_estimate
from nashmesh_core.arrays import Array, max_norm
from nashmesh_core.costs import FunctionCost
from nashmesh_core.problem import Problem
from nashmesh_core.shares import AgentShare
from nashmesh_core.usercode import UndefinedError, UserCodeError

_PROBES = 5
_MISMATCH = 1e-4


def try_user_code(game: Game, shares: list[AgentShare]) -> None:
    for problem, share in zip(game.problems, shares, strict=True):
        try:
            if isinstance(problem.cost, FunctionCost):
                Domain(problem).nearest(first_estimate(share, problem))
                _compare_with_cost(problem, problem.cost, _probes(game))
            if share.method.code is not None and share.index == 0:
                Estimator(share, rejoining=False)
        except UserCodeError as error:
            advice = ""
            if isinstance(error, UndefinedError):
                advice = " That is at the first estimate; algorithm.init can start it elsewhere."
            raise InputError(f"player {problem.name!r}: {error}.{advice}") from None


def is_known_not_monotone(game: Game) -> bool:
    """Exact for an affine game. For any other it can only look at a few points."""
    for point in _probes(game)[: 1 if game.is_affine else None]:
        try:
            if not is_strongly_monotone(game.jacobian(point)[game.actions, game.actions]):
                return True
        except UserCodeError:
            continue
    return False


def _probes(game: Game) -> list[Array]:
    """Points in no special position. Those that the own set moves are feasible."""
    points = list(0.5 + np.random.default_rng(0).random((_PROBES, sum(game.sizes))))
    for problem in game.problems:
        if not problem.is_affine:
            for point in points:
                point[problem.block] = _projected(problem, point[problem.block])
    return points


def _projected(problem: Problem, action: Array) -> Array:
    try:
        return problem.project(action)
    except UserCodeError as error:
        raise InputError(f"player {problem.name!r}: {error}.") from None


def _compare_with_cost(problem: Problem, cost: FunctionCost, points: list[Array]) -> None:
    if cost.user_cost is None or cost.user_gradient is None:
        return
    mismatches = []
    for point in points:
        try:
            given, numerical = cost.gradient(point), cost.numerical_gradient(point)
            rounding = 1e-9 * abs(float(cost.value(point)[0]))
        except UndefinedError:
            continue
        if max_norm(given - numerical) > _MISMATCH * max_norm(numerical) + rounding + 1e-9:
            mismatches.append((point[problem.block], given, numerical))
    if len(mismatches) > 1:  # one alone may be next to a kink
        own, returned, slope = (np.array2string(v, precision=5, threshold=8) for v in mismatches[0])
        raise UserCodeError(
            f"{cost.user_gradient.place}: the gradient disagrees with the cost. "
            f"At x.own = {own} it returns {returned}, but the cost's slope is {slope}"
        )
