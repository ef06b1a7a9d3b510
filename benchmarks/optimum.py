"""The equilibrium of a quadratic aggregative game, by Clarabel. It uses none of nashmesh."""

from typing import Any

import clarabel
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

Array = NDArray[np.float64]


def optimum(
    quadratic: ArrayLike,
    linear: ArrayLike,
    slope: ArrayLike,
    upper: ArrayLike,
    needs: ArrayLike,
    capacity: ArrayLike,
) -> tuple[Array, Array]:
    """The actions, one a row, and the prices of the capacities.

    Player i pays Σ quadratic·x² + (linear + slope·total)·x, with 0 ≤ x ≤ upper and Σx = needs[i].
    Such a game has a potential, whose least value is the equilibrium.
    """
    players, entries = shape = np.size(needs), np.size(capacity)
    size = players * entries

    def each(values: ArrayLike) -> Array:
        return np.broadcast_to(np.asarray(values, dtype=float), shape).ravel()

    # The last variables are the means, which keeps the problem sparse and well scaled.
    slopes = np.broadcast_to(np.asarray(slope, dtype=float), entries)
    curvature = np.append(2 * each(quadratic) + each(slope), slopes * players**2)
    by_entry = sparse.kron(np.ones((1, players)), sparse.eye_array(entries))
    by_player = sparse.kron(sparse.eye_array(players), np.ones((1, entries)))
    identity, scaled = sparse.eye_array(size), players * sparse.eye_array(entries)
    blocks: list[list[Any]] = [
        [by_player, None],
        [by_entry, -scaled],
        [None, scaled],
        [identity, None],
        [-identity, None],
    ]
    bounds = [
        needs,
        np.zeros(entries),
        np.minimum(capacity, 2 * np.sum(needs)),
        each(upper),
        np.zeros(size),
    ]

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-15
    solution = clarabel.DefaultSolver(
        sparse.diags_array(curvature, format="csc"),
        np.append(each(linear), np.zeros(entries)),
        sparse.block_array(blocks, format="csc"),
        np.concatenate(bounds),
        [clarabel.ZeroConeT(players + entries), clarabel.NonnegativeConeT(entries + 2 * size)],
        settings,
    ).solve()
    prices = np.array(solution.z)[players + entries : players + 2 * entries]
    marginal = each(linear).reshape(shape) + slopes * players * np.array(solution.x[size:]) + prices
    parts = curvature[:size].reshape(shape), each(upper).reshape(shape), np.asarray(needs, float)
    return _at_prices(marginal, *parts), prices


def _at_prices(marginal: Array, curvature: Array, upper: Array, needs: Array) -> Array:
    """The actions again, from the solver's totals and prices. Its own stay up to 1e-5 off a bound
    that is only just reached, as an interior method's do."""
    low, high = marginal.min(axis=1), (marginal + curvature * needs[:, None]).max(axis=1)
    for _ in range(60):
        level = (low + high) / 2
        actions: Array = np.clip((level[:, None] - marginal) / curvature, 0, upper)
        is_short = actions.sum(axis=1) < needs
        low, high = np.where(is_short, level, low), np.where(is_short, high, level)
    return actions
