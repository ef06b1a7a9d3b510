"""What full information tells about a game. It is for reporting: no agent ever sees any of it."""

import numpy as np

from nashmesh.games.game import Game
from nashmesh_agent.curvature import natural_step
from nashmesh_core.arrays import Array, max_norm
from nashmesh_core.usercode import UserCodeError

_SLACK = 1e-12
_BLOCK_PIVOTS_WITHOUT_PROGRESS = 5


def equilibrium(game: Game, near: Array) -> Array | None:
    """x*, or None if it cannot be found or is not known to be the only one.

    For a game that is not affine, that is known only near x*.
    """
    boxes = [problem.box for problem in game.problems if problem.box is not None]
    if not (game.is_affine and len(boxes) == game.roster.players == len(game.problems)):
        return _solve_natural_map(game, near)
    zero = np.zeros_like(near)
    jacobian = game.jacobian(zero)
    offset = np.concatenate([problem.gradient(zero) for problem in game.problems])
    lower, upper = np.concatenate([(box.lower, box.upper) for box in boxes], axis=1)
    unconstrained = not np.isfinite([lower, upper]).any()
    if _is_p_matrix(jacobian) or (unconstrained and np.linalg.cond(jacobian) < 1 / _SLACK):
        return solve_in_box(jacobian, offset, lower, upper)
    return None


def _solve_natural_map(game: Game, near: Array) -> Array | None:
    from scipy.optimize import root  # slow to load, and most runs do not need it

    def gap(x: Array) -> Array:
        moved = [
            problem.project(x[problem.block] - step * problem.gradient(x))
            for problem, step in zip(game.problems, steps, strict=True)
        ]
        return x - np.concatenate(moved)

    try:
        steps = [natural_step(problem, near) for problem in game.problems]
        for method in ("hybr", "lm"):
            x: Array = root(gap, near, method=method, tol=_SLACK).x
            if max_norm(gap(x)) <= 100 * _SLACK * (1 + max_norm(x)):
                return (
                    x
                    if is_strongly_monotone(game.jacobian(x)[game.actions, game.actions])
                    else None
                )
    except UserCodeError:
        pass
    return None


def is_strongly_monotone(jacobian: Array) -> bool:
    diagonal = jacobian.diagonal()
    if (diagonal <= 0).any():
        return False
    scaled = jacobian / np.sqrt(np.outer(diagonal, diagonal))  # so that units do not matter
    return bool(np.linalg.eigvalsh(scaled + scaled.T)[0] > _SLACK)


def _is_p_matrix(jacobian: Array) -> bool:
    """Two sufficient tests. With a P-matrix, every box holds exactly one equilibrium."""
    if is_strongly_monotone(jacobian):
        return True
    diagonal = jacobian.diagonal()
    if (diagonal <= 0).any():
        return False
    coupling = np.abs(jacobian / diagonal[:, None]) - np.eye(len(diagonal))
    return bool(np.abs(np.linalg.eigvals(coupling)).max() < 1 - _SLACK)


def solve_in_box(matrix: Array, offset: Array, lower: Array, upper: Array) -> Array | None:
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
