"""Encodes the named values that an update rule records for the trace (the log of a run).

The bytes are a JSON object of numbers and nested lists.
"""

import json
from collections.abc import Mapping

import numpy as np

from nashmesh_core.arrays import Array

MAX_NAMES = 32
MAX_NAME_LENGTH = 64
MAX_NUMBERS = 4096
MAX_BYTES = 2**18  # a record within the limits above cannot exceed this


def check_recorded(recorded: Mapping[str, Array]) -> None:
    if len(recorded) > MAX_NAMES or sum(value.size for value in recorded.values()) > MAX_NUMBERS:
        raise ValueError(
            f"a round can record at most {MAX_NAMES} names and {MAX_NUMBERS:,} numbers"
        )
    for name, value in recorded.items():
        if len(name) > MAX_NAME_LENGTH or value.ndim > 2 or not value.size:
            raise ValueError(
                f"{name!r:.80} should have at most {MAX_NAME_LENGTH} characters, and be a number, "
                "a vector or a matrix"
            )


def encode_recorded(recorded: Mapping[str, Array]) -> bytes:
    """Return the values as JSON, or no bytes if there are none. What is not finite becomes null."""
    plain = {name: np.where(np.isfinite(v), v, None).tolist() for name, v in recorded.items()}  # type: ignore[call-overload]
    return json.dumps(plain).encode() if plain else b""


def decode_recorded(encoded: bytes) -> dict[str, Array]:
    """Return the recorded arrays. Raise ValueError for what `encode_recorded` cannot give."""
    try:
        plain = json.loads(encoded) if encoded else {}
        recorded = {name: np.array(value, float) for name, value in plain.items()}
    except (AttributeError, OverflowError, RecursionError, TypeError) as error:
        raise ValueError(error) from None
    check_recorded(recorded)
    return recorded
