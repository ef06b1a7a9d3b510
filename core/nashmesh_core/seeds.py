"""Randomness as a pure function of a seed and labels, so that any draw can be repeated alone."""

from hashlib import blake2b
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Bits = TypeVar("Bits", int, NDArray[np.uint64])

_MASK = 2**64 - 1


def derive_seed(seed: int, *labels: int | str) -> int:
    """Return a 63-bit seed of its own for each list of labels. The derivation is one-way."""
    digest = blake2b(repr((seed, *labels)).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> 1


def scramble(key: Bits, counter: Bits) -> Bits:
    """Return output number `counter` of the SplitMix64 generator that is seeded with `key`.

    It takes whole numbers, or arrays of uint64, so that an agent and the matrix engine make the
    same draws.
    """
    bits: Any = (key + (counter + 1) * 0x9E3779B97F4A7C15) & _MASK
    bits = ((bits ^ bits >> 30) * 0xBF58476D1CE4E5B9) & _MASK
    bits = ((bits ^ bits >> 27) * 0x94D049BB133111EB) & _MASK
    scrambled: Bits = bits ^ bits >> 31
    return scrambled


def uniform(bits: Any) -> Any:
    """Return a number in [0, 1) from the bits that `scramble` gave."""
    return (bits >> 11) * 2.0**-53
