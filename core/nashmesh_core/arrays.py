"""Vectors, and their form on the wire."""

import sys

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

EPSILON = sys.float_info.epsilon
SMALLEST_ACTION = 1e-10
"""An action below this counts as zero, which has no scale of its own."""

LARGEST_IN_RANGE = 2.0**337
WIRE_DTYPE = np.dtype("<f8")

# The last byte of a little-endian double holds its sign and the top of its exponent. Those
# seven bits are below 0x55 exactly when the size is below 2^337, and only then map to ASCII.
_ASCII_IF_IN_RANGE = bytes(0 if byte & 0x7F < 0x55 else 0xFF for byte in range(256))


def pack(vector: Array) -> bytes:
    return vector.astype(WIRE_DTYPE, copy=False).tobytes()


def unpack(packed: bytes) -> Array:
    return np.frombuffer(packed, WIRE_DTYPE)


def in_range(packed: bytes) -> bool:
    """Return whether every entry is a finite number of size below 2^337 (about 3e101).

    Products of such entries with a game's data cannot overflow. This runs on every message, and
    reading the exponents in place of asking numpy saves a tenth of a round.
    """
    return packed[7::8].translate(_ASCII_IF_IN_RANGE).isascii()


def max_norm(array: Array) -> float:
    return float(np.maximum.reduce(np.abs(array), None))


def has_changed_scale(new: float, old: float, factor: float) -> bool:
    return new > factor * old or old > factor * new


def action_scale(action: Array) -> float:
    return max(max_norm(action), SMALLEST_ACTION)
