"""What full information tells about a game. It is for reporting: no agent ever sees any of it."""

import numpy as np

from nashmesh.games.game import Game
from nashmesh_core.arrays import Array, max_norm

_SLACK = 1e-12
_BLOCK_PIVOTS_WITHOUT_PROGRESS = 5


def equilibrium(game: Game) -> Array | None:
    """x*, or None if the game is not known to have exactly one."""
    jacobian = game.jacobian
    offset, lower, upper = (
        np.concatenate([getattr(problem, part) for problem in game.problems])
        for part in ("offset", "lower", "upper")
    )
    unconstrained = not np.isfinite([lower, upper]).any()
    if _is_p_matrix(jacobian) or (unconstrained and np.linalg.cond(jacobian) < 1 / _SLACK):
        return _solve_in_box(jacobian, offset, lower, upper)
    return None


def is_strongly_monotone(jacobian: Array) -> bool:
    diagonal = jacobian.diagonal()
    if (diagonal <= 0).any():
        return False
    scaled = jacobian / np.sqrt(np.outer(diagonal, diagonal))  # so that units do not matter
    return bool(np.linalg.eigvalsh(scaled + scaled.T)[0] > _SLACK)


def cost_and_gain(game: Game, player: int, x: Array) -> tuple[float | None, float | None]:
    """The player's cost at x, and how much of it the player could save by deviating alone.

    The cost is the one that is zero at x_i = 0. There is none if the player's own block of the
    Jacobian is not symmetric, and no gain is given unless the cost is strictly convex.
    """
    problem = game.problems[player]
    action, gradient = x[problem.block], problem.gradient(x)
    curvature = game.jacobian[problem.block, problem.block]
    if max_norm(curvature - curvature.T) > _SLACK * max_norm(curvature):
        return None, None
    cost = float(action @ (gradient - curvature @ action / 2))
    if not is_strongly_monotone(curvature):
        return cost, None
    # Solving for the move, not the best action, avoids subtracting two nearly equal costs.
    move = _solve_in_box(curvature, gradient, problem.lower - action, problem.upper - action)
    if move is None:
        return cost, None
    return cost, max(0.0, float(-move @ (gradient + curvature @ move / 2)))


def _is_p_matrix(jacobian: Array) -> bool:
    """Two sufficient tests. With a P-matrix, every box holds exactly one equilibrium."""
    if is_strongly_monotone(jacobian):
        return True
    diagonal = jacobian.diagonal()
    if (diagonal <= 0).any():
        return False
    coupling = np.abs(jacobian / diagonal[:, None]) - np.eye(len(diagonal))
    return bool(np.abs(np.linalg.eigvals(coupling)).max() < 1 - _SLACK)


def _solve_in_box(matrix: Array, offset: Array, lower: Array, upper: Array) -> Array | None:
    """The x in the box with x = Π[x − (matrix @ x + offset)], by block principal pivoting.

    Guess which entries sit at which bound, solve for the rest, and correct the wrong guesses:
    all at once while that helps, otherwise only the first, which ends for any P-matrix
    (Júdice and Pires; Murty).
    """
    size = len(offset)
    side = np.zeros(size, dtype=int)  # −1 at the lower bound, +1 at the upper, 0 between
    fewest_wrong, tries_left = size + 1, 0
    for _ in range(1000 + 20 * size):
        free = side == 0
        x: Array = np.where(side < 0, lower, np.where(side > 0, upper, 0.0))
        x[free] = np.linalg.solve(matrix[np.ix_(free, free)], -(matrix @ x + offset)[free])
        gradient_slack = _SLACK * (np.abs(matrix) @ np.abs(x) + np.abs(offset))
        pulled_inside = side * (matrix @ x + offset) > gradient_slack
        wrong = np.flatnonzero(pulled_inside | (x < lower) | (x > upper))
        if not wrong.size:
            return x
        if wrong.size < fewest_wrong:
            fewest_wrong, tries_left = wrong.size, _BLOCK_PIVOTS_WITHOUT_PROGRESS
        elif tries_left:
            tries_left -= 1
        else:
            wrong = wrong[:1]
        side[wrong] = (x > upper)[wrong].astype(int) - (x < lower)[wrong]
    return None
