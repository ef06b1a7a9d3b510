"""The matrix M of a player's quadratic model, which sets the length of its step.

    M = |H| + |G| + ½·(C·Cᵀ)^½

H and G are the own Hessians of the cost and of the priced constraints, with their eigenvalues made
positive, so that a player alone takes Newton's step. C is how the own gradient moves with the
others' actions. That term holds back a player who is strongly coupled, and gives a linear player,
as in a zero-sum game, a step at all. Each action enters as a share of its size, so that no unit
matters.
"""

from typing import NamedTuple, Self

import numpy as np

from nashmesh_core.arrays import Array

_COUPLING = 0.5  # the ½ above; less makes rotating games swing, and more slows down other games
_FLOOR = 2.0**-11  # this share of the diagonal is added, to keep M invertible and damp noise
_FLAT = 2.0**-10  # an entry is flat if its slope changes by less than this share over its size
_FARTHEST_GROWTH = 2.0**10  # curvature is ignored if it shows only this many action sizes away
_GRID = 2.0**26  # M is rounded to 26 bits, since LAPACK's last digits differ between processors


class Metric(NamedTuple):
    matrix: Array
    inverse: Array
    scales: Array
    """For each entry, a power of two near its size. Moves of these lengths cost about the same."""

    def times(self, factor: float) -> Self:
        return self._replace(matrix=self.matrix * factor, inverse=self.inverse / factor)

    def responses(self, rows: Array) -> Array:
        """Return a·M⁻¹·aᵀ for each constraint's row a: how far a unit of its price moves it."""
        return coarse((rows @ self.inverse * rows).sum(axis=1))


def make_metric(hessians: list[Array], coupling: Array, gradient: Array, lengths: Array) -> Metric:
    """Return the matrix M with its inverse. `lengths` are the sizes of the own entries."""
    matrix = _COUPLING * _absolute(lengths[:, None] * coupling)
    for hessian in hessians:
        matrix += _absolute(lengths[:, None] * hessian * lengths)
    # A flat entry gets the step that moves it by its size.
    slopes, diagonal = np.abs(gradient) * lengths, matrix.diagonal()
    diagonal = np.where(diagonal > _FLAT * slopes, diagonal, slopes)
    diagonal = np.where(diagonal > 0, diagonal, diagonal.max() or 1.0)
    np.fill_diagonal(matrix, diagonal)

    # M is scaled to a diagonal of about 1 to be rounded and inverted, and is then scaled back.
    roots = coarse(np.sqrt(diagonal))
    unit = matrix / roots / roots[:, None] + _FLOOR * np.eye(len(roots))
    unit = np.round((unit + unit.T) / 2 * _GRID) / _GRID
    weights = np.outer(roots / lengths, roots / lengths)
    scales = np.ldexp(1.0, np.frexp(np.sqrt(0.5) * lengths * roots.max() / roots)[1])
    return Metric(unit * weights, np.linalg.inv(unit) / weights, scales)


def curved_entries(hessians: list[Array], pull: Array, lengths: Array, widths: Array) -> Array:
    """Return each entry's curvature, or 0 where it is nothing beside the `pull` on that entry."""
    curvature = np.add.reduce(np.abs([hessian.diagonal() for hessian in hessians]))
    return np.where(
        curvature * np.minimum(widths, _FARTHEST_GROWTH * lengths) > _FLAT * pull, curvature, 0.0
    )


def coarse(values: Array) -> Array:
    """Round to eight bits, which hides LAPACK's rounding and most of a number that is sent."""
    fractions, exponents = np.frexp(values)
    rounded: Array = np.ldexp(np.round(fractions * 256) / 256, exponents)
    return rounded


def _absolute(matrix: Array) -> Array:
    """Return the matrix square root of matrix·matrixᵀ."""
    if not matrix.any():
        return np.zeros((len(matrix), len(matrix)))
    left, values, _ = np.linalg.svd(matrix, full_matrices=False)
    absolute: Array = left * values @ left.T
    return absolute
