"""Randomness as a pure function of a seed and labels, so that any draw can be repeated alone."""

from hashlib import blake2b


def derive_seed(seed: int, *labels: int | str) -> int:
    """A 63-bit seed of its own for each list of labels. The derivation is one-way."""
    digest = blake2b(repr((seed, *labels)).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> 1


def uniform(seed: int, *labels: int | str) -> float:
    """One draw from [0, 1)."""
    return (derive_seed(seed, *labels) >> 10) / 2**53
