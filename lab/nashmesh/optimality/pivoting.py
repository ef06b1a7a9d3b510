"""Solves an affine variational inequality in a box, exactly."""

import numpy as np

from nashmesh_core.arrays import Array

# A gradient within this fraction of its terms counts as zero, lest rounding flip an entry for ever.
_SLACK = 1e-12
# Block pivots are fast but can cycle. After this many without progress, the slow but sure single
# pivots take over.
_BLOCK_PIVOTS_WITHOUT_PROGRESS = 5
# A generous limit on the pivots, which might never end for a matrix that is no P-matrix.
_MOST_PIVOTS, _MOST_PIVOTS_PER_ENTRY = 1000, 20


def solve_in_box(matrix: Array, offset: Array, lower: Array, upper: Array) -> Array | None:
    """Solve x = Π[x − (matrix @ x + offset)] by block principal pivoting, or return None.

    Guess which entries sit at which bound, solve for the rest, and correct the wrong guesses:
    all at once while that helps, otherwise only the first, which ends for any P-matrix
    (Júdice and Pires; Murty).
    """
    size = len(offset)
    side = np.zeros(size, dtype=int)  # −1 at the lower bound, +1 at the upper, 0 between
    fewest_wrong, tries_left = size + 1, 0
    for _ in range(_MOST_PIVOTS + _MOST_PIVOTS_PER_ENTRY * size):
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
