"""Fifty vehicles charge over 24 hours, with a limit on every hour: the checks beside the rounds."""

import tempfile
import time
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

import nashmesh as nm
from optimum import optimum

Array = NDArray[np.float64]

VEHICLES, HOURS = 50, 24
SLOPE, WEAR, FASTEST = 0.02, 0.004, 7.0
BASE_LOAD = 6 + 3 * np.cos((np.arange(HOURS) - 6) * 2 * np.pi / HOURS)
NEEDS = np.linspace(8, 20, VEHICLES)
LIMIT = 1.2 * VEHICLES


def bill(x: nm.Profile) -> float:
    price = SLOPE * (BASE_LOAD + x.all.reshape(-1, HOURS).sum(axis=0) / VEHICLES)
    return float((price + WEAR * x.own) @ x.own)


def bill_gradient(x: nm.Profile) -> Array:
    load = x.all.reshape(-1, HOURS).sum(axis=0) + x.own
    gradient: Array = SLOPE * (BASE_LOAD + load / VEHICLES) + 2 * WEAR * x.own
    return gradient


def charging() -> Iterator[str]:
    limits = np.full(HOURS, LIMIT)
    expected, _ = optimum(WEAR, SLOPE * BASE_LOAD, SLOPE / VEHICLES, FASTEST, NEEDS, limits)
    for title, gradient in (("with a gradient", bill_gradient), ("from a cost alone", None)):
        vehicles = [
            nm.Player(
                f"vehicle-{number}",
                bill,
                gradient=gradient,
                size=HOURS,
                actions=nm.Budget(need, upper=FASTEST, exact=True),
            )
            for number, need in enumerate(NEEDS)
        ]
        shared = [
            nm.Shared(f"hour-{hour}", np.tile(row, VEHICLES), LIMIT)
            for hour, row in enumerate(np.eye(HOURS))
        ]
        with tempfile.TemporaryDirectory() as out:
            started = time.perf_counter()
            result = nm.run(vehicles, shared=shared, rule="relay", engine="virtual", out=out)
            whole_s = time.perf_counter() - started
        rounds_s, after_s = result.summary["seconds"], result.summary["check_seconds"]
        before_s = whole_s - rounds_s - after_s
        error = np.abs(np.array(list(result.x.values())) - expected).max()
        yield (
            f"{title}: {result.status}, {error:.0e} from the solver's answer; {result.rounds:,} "
            f"rounds in {rounds_s:.0f} s; {before_s:.1f} s before and {after_s:.1f} s after, which "
            f"is {(before_s + after_s) / rounds_s * result.rounds:.0f} rounds"
        )
