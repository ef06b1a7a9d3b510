"""Anderson's extrapolation (type II) of a fixed-point map T.

It finds the combination of the last points whose residuals T(w) − w most nearly cancel, and goes on
from there. With residuals r_k, newest first, and damped steps g_k = w_k + ½·(T(w_k) − w_k),

    next = g_0 − Σ_k γ_k·(g_k − g_{k+1}),    where γ minimises ‖r_0 − Σ_k γ_k·(r_k − r_{k+1})‖

On an affine map that is GMRES. Every agent must get the same bits, on any processor, so the least
squares call no BLAS. An `Outcome` holds w as `point`, T(w) as `image`, and the scaled residual.
"""

import math
from collections import deque

import numpy as np

from nashmesh_agent.rules.anderson.answers import Outcome
from nashmesh_core.arrays import Array

_MEMORY = 30
_MIXING = 0.5  # a whole step would swing where each player's answer undoes the others'
_INDEPENDENT = 1e-7  # the least share of a difference that must be new, for it to be used
_SAME_RESIDUAL = 0.1  # a residual that changes by less than this share of its length is drifting
_STRIDE_GROWTH, _LONGEST_STRIDE = 3.0, 2.0**20


class History:
    """The last outcomes, from which the next point is extrapolated.

    While the wrong bounds or constraints are active, T has no fixed point nearby. It only shifts
    every point by the same residual, until one of them changes. Extrapolation cannot shorten such
    a drift, so the step along it is multiplied by a growing *stride* instead.
    """

    def __init__(self, first: Outcome) -> None:
        self._outcomes = deque([first], maxlen=_MEMORY + 1)
        self._stride, self._is_drifting = 1.0, False

    def __len__(self) -> int:
        return len(self._outcomes)

    @property
    def is_striding(self) -> bool:
        return self._is_drifting and self._stride > 1

    def add(self, outcome: Outcome) -> None:
        last = self._outcomes[0]
        change = math.dist(outcome.residual.tolist(), last.residual.tolist())
        self._is_drifting = change < _SAME_RESIDUAL * last.norm
        if self._is_drifting:
            self._stride = min(self._stride * _STRIDE_GROWTH, _LONGEST_STRIDE)
        self._outcomes.appendleft(outcome)

    def back_off(self) -> None:
        """Shorten the stride after a refused point, or else keep only the last outcome."""
        if self.is_striding:
            self._stride = max(self._stride / _STRIDE_GROWTH**2, 1.0)
        else:
            self._outcomes = deque([self._outcomes[0]], maxlen=_MEMORY + 1)

    def next_point(self) -> Array:
        stride = self._stride if self._is_drifting else 1.0
        points = np.array([plain_step(outcome, stride) for outcome in self._outcomes])
        residuals = np.array([outcome.residual for outcome in self._outcomes])
        weights = _least_squares(residuals[:-1] - residuals[1:], residuals[0])
        point: Array = points[0] - np.add.reduce(weights[:, None] * (points[:-1] - points[1:]))
        return point


def plain_step(outcome: Outcome, stride: float = 1.0) -> Array:
    return outcome.point + stride * _MIXING * (outcome.image - outcome.point)


def _least_squares(vectors: Array, target: Array) -> Array:
    """Return the weights with which the vectors, one a row, come nearest to the target.

    It is modified Gram-Schmidt. A vector that adds next to nothing to those before it gets no
    weight, so the newest come first.
    """
    count, left = len(vectors), np.vstack([vectors, target])
    lengths = np.sqrt(np.add.reduce(left * left, 1))
    triangle = np.zeros((count, count + 1))
    for row in range(count):
        length = math.sqrt(np.add.reduce(left[row] * left[row]))
        if length > _INDEPENDENT * max(lengths[row], lengths[-1]):
            direction = left[row] / length
            triangle[row, row:] = np.add.reduce(left[row:] * direction, 1)
            left[row:] -= triangle[row, row:, None] * direction
    weights = np.zeros(count)
    for row in np.flatnonzero(triangle.diagonal())[::-1].tolist():
        known = np.add.reduce(triangle[row, :-1] * weights)
        weights[row] = (triangle[row, -1] - known) / triangle[row, row]
    return weights
