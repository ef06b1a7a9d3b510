"""What is stored of a run of a user's code, so that a repeat of it can be compared exactly."""

import zlib
from functools import cache
from typing import NamedTuple

import numpy as np

from nashmesh.sweeps.curves import Path
from nashmesh_core.arrays import Array


class Witness(NamedTuple):
    arithmetic: int
    machine: int
    """A checksum that differs between machines that round differently."""
    samples: Array
    """For each sample its round, and a sum that changes with any entry of its profile."""


def witness_of(path: Path, arithmetic: int) -> Witness:
    # arcsinh keeps large actions from drowning small ones.
    sums = [np.arcsinh(x) @ (2 + np.sin(np.arange(len(x)))) for x in path.profiles]
    return Witness(arithmetic, _machine(), np.column_stack([[f[0] for f in path.figures], sums]))


@cache
def _machine() -> int:
    a = np.exp(np.sin(np.arange(400.0))).reshape(20, 20)
    return zlib.crc32(np.vstack([a @ a, a @ a[0], np.linalg.solve(a + np.eye(20), a)]).tobytes())
