"""The script that a researcher would write for the fleet: push-sum in vectorised numpy.

Its steps are picked by hand, and it neither stops by itself nor logs or checks anything.

    python benchmarks/plain_fleet.py VEHICLES ROUNDS
"""

import sys

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array = NDArray[np.float64]

HOURS, DEGREE = 24, 3
SLOPE, CAPACITY, FASTEST = 0.02, 1.2, 7.0
"""The first two are for the mean load of a vehicle."""
BASE_PRICE = SLOPE * (6 + 3 * np.cos((np.arange(HOURS) - 6) * 2 * np.pi / HOURS))


def vehicles(count: int) -> tuple[Array, Array]:
    """Each one's wear and need."""
    generator = np.random.default_rng(0)
    return generator.uniform(0.003, 0.005, count), generator.uniform(8, 20, count)


def project(points: Array, needs: Array) -> Array:
    """Exactly, by sorting the shifts at which an entry meets a bound."""
    shifts = np.hstack([points - FASTEST, points])
    order = shifts.argsort(axis=1)
    shifts = np.take_along_axis(shifts, order, 1)
    free = np.where(order < HOURS, 1, -1).cumsum(axis=1)
    sums = HOURS * FASTEST - np.pad(
        (free[:, :-1] * np.diff(shifts)).cumsum(axis=1), [(0, 0), (1, 0)]
    )
    piece = np.arange(len(points)), (sums > needs[:, None]).sum(axis=1) - 1
    shift = shifts[piece] + (sums[piece] - needs) / free[piece]
    actions: Array = np.clip(points - shift[:, None], 0, FASTEST)
    return actions


def charge(count: int, rounds: int) -> Array:
    generator, (wear, needs) = np.random.default_rng(1), vehicles(count)
    curvature = 2 * wear[:, None] + SLOPE / count
    step = 0.5 / (curvature + SLOPE)
    x = project(np.zeros((count, HOURS)), needs)
    y, w, prices = x.copy(), np.ones((count, 1)), np.zeros_like(x)
    for _ in range(rounds):
        cycle, own = generator.permutation(count), np.arange(count)
        chords = generator.integers(count, size=(2, (DEGREE - 1) * count))
        ends = np.hstack([[cycle, np.roll(cycle, 1)], chords, [own, own]])
        hears = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)))
        shares = 1 / hears.sum(axis=0)[:, None]
        y, w = hears @ (shares * y), hears @ (shares * w)
        prices = hears @ prices / hears.sum(axis=1)[:, None]
        mean = y / w
        prices = np.maximum(0, prices + 0.3 * np.minimum(w, 1) * (mean - CAPACITY) / step.max())
        gradient = BASE_PRICE + SLOPE * mean + curvature * x + prices
        moved = project(x - np.minimum(w, 1) * step * gradient, needs)
        y += moved - x
        x = moved
    return x


if __name__ == "__main__":
    print(charge(*map(int, sys.argv[1:])).mean(axis=0).round(6))
