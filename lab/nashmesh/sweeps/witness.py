"""A witness: checksums of a sweep's run, by which a repeat shows whether a user's code changed."""

import zlib
from functools import cache
from typing import NamedTuple

import numpy as np

from nashmesh.sweeps.curves import Path
from nashmesh_core.arrays import Array


class Witness(NamedTuple):
    arithmetic: int
    """The version of the steps' arithmetic with which the run was computed."""
    machine: int
    """A checksum that differs between machines that round differently."""
    samples: Array
    """A row for each sample: its round, and a weighted sum of all the entries of its profile."""


def witness_of(path: Path, arithmetic: int) -> Witness:
    # arcsinh keeps large actions from drowning small ones. Each entry has a weight of its own.
    sums = [np.arcsinh(x) @ (2 + np.sin(np.arange(len(x)))) for x in path.profiles]
    return Witness(arithmetic, _machine(), np.column_stack([[f[0] for f in path.figures], sums]))


@cache
def _machine() -> int:
    a = np.exp(np.sin(np.arange(400.0))).reshape(20, 20)
    return zlib.crc32(np.vstack([a @ a, a @ a[0], np.linalg.solve(a + np.eye(20), a)]).tobytes())
