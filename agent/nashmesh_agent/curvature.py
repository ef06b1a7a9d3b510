"""The step that a player's own rows of the Jacobian suggest, before any backing off."""

import numpy as np

from nashmesh_core.arrays import Array
from nashmesh_core.problem import Problem


def natural_step(problem: Problem, profile: Array) -> Array:
    """About 1/(own curvature), for each entry of the action. It does not depend on units.

    In a box each entry can have a step of its own. In any other set they must share one, or the
    projection would have other fixed points.
    """
    rows = np.abs(problem.jacobian(profile))
    own = rows[:, problem.block]
    diagonal = own.diagonal()
    if problem.box is not None and (diagonal > 0).all():
        root = np.sqrt(diagonal)
        step: Array = 1 / (root * (own / root).sum(axis=1))
        return step
    # A cost that is flat in the own action leaves only its coupling to go by.
    steepest = own.sum(axis=1).max() or rows.sum(axis=1).max() or 1.0
    return np.full(len(own), 1 / steepest)
