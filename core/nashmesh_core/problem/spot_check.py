"""Tells whether a player's functions give its agent what they gave the launcher.

The launcher (the process that starts a run) evaluates them at one test point, and sends the values
with the code to the agent (the player's process), which does the same. A library's setting, a file
or a global that was not sent with the code would otherwise change the game unnoticed.
"""

import numpy as np

from nashmesh_core.arrays import max_norm
from nashmesh_core.problem.problem import Problem
from nashmesh_core.problem.usercode import UserCodeError

_SAME = 1e-9  # well above what another BLAS changes, and well below what float32 does


def spot_check(problem: Problem) -> list[float] | None:
    """Return the cost and gradient at a test point, which depends on no other player's data."""
    if (functions := problem.functions) is None:
        return None
    point = 0.5 + np.arange(1, problem.prices.stop + 1, dtype=np.float64) * 0.6180339887 % 1
    moment = problem.moment
    kept, moment.seed, moment.round = (moment.seed, moment.round), 0, 0
    try:
        point[problem.block] = problem.project(point[problem.block])
        given = [f(functions.view(point)) for f in (functions.cost, functions.gradient) if f]
    except UserCodeError:
        return None
    finally:
        moment.seed, moment.round = kept
    values: list[float] = np.concatenate(given).tolist()
    return values


def disagreement_with_launcher(problem: Problem, expected: list[float] | None) -> str | None:
    if expected is None or (found := spot_check(problem)) is None or len(found) != len(expected):
        return None
    gaps = np.abs(np.subtract(found, expected))
    if gaps.max() <= _SAME * max_norm(np.array(expected)):
        return None
    worst = int(gaps.argmax())
    return (
        f"its function gives other values in its agent than in the launcher ({found[worst]:.12g} "
        f"for {expected[worst]:.12g}). It relies on something that did not travel with it, such as "
        "a library's precision or other setting. Make that setting inside the function"
    )
