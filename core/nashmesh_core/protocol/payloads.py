"""Encodes a payload: what an update rule's `send` returns for a neighbour.

It is an array or a tuple of arrays, or None for silence. The bytes are msgpack, and are data only:
numbers, with their types and shapes.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import msgpack
import numpy as np
from numpy.typing import NDArray

MAX_BYTES = 2**20
MAX_ARRAYS = 16
_MAX_DIMENSIONS = 8
MAX_ENCODED_BYTES = MAX_BYTES + MAX_ARRAYS * (16 + 5 * _MAX_DIMENSIONS)
SILENCE = b""

Numbers = NDArray[Any]
Payload = Numbers | tuple[Numbers, ...]

_TYPES = {
    name: np.dtype(f"<{name}")
    for name in "b1 i1 i2 i4 i8 u1 u2 u4 u8 f2 f4 f8 c8 c16".split()  # noqa: SIM905
}


class PayloadError(ValueError):
    pass


def encode_payload(payload: Any) -> bytes:
    """Encode an array as its type, shape and bytes, and a tuple as a list of those."""
    if payload is None:
        return SILENCE
    try:
        arrays = [*map(np.asarray, payload if isinstance(payload, tuple) else [payload])]
    except (ValueError, TypeError):
        raise PayloadError(f"a ragged {type(payload).__name__}") from None
    if len(arrays) > MAX_ARRAYS or sum(array.nbytes for array in arrays) > MAX_BYTES:
        raise PayloadError(f"more than {MAX_ARRAYS} arrays or {MAX_BYTES:,} bytes")
    parts = []
    for array in arrays:
        name = array.dtype.str[1:]
        if name not in _TYPES or array.ndim > _MAX_DIMENSIONS:
            raise PayloadError(f"{array!r:.60}")
        parts.append((name, array.shape, array.astype(_TYPES[name], copy=False).tobytes()))
    return msgpack.packb(parts if isinstance(payload, tuple) else parts[0])


@lru_cache(16)  # a message is checked and counted on arrival, and counted again when it is used
def decode_payload(encoded: bytes) -> Payload:
    """Return the array or tuple of arrays that was encoded. The arrays are read-only."""
    try:
        parts = msgpack.unpackb(encoded, use_list=False)
        if type(parts) is not tuple or len(parts) > MAX_ARRAYS:
            raise PayloadError
        return (
            _array(*parts) if parts and type(parts[0]) is str else tuple(_array(*p) for p in parts)
        )
    except Exception:  # msgpack does not promise which
        raise PayloadError("not arrays") from None


@lru_cache(8)  # a message is checked, and counted twice
def payload_bytes(encoded: bytes) -> int:
    """Return the bytes in a payload's arrays, without their types and shapes."""
    payload = decode_payload(encoded) if encoded else ()
    return sum(part.nbytes for part in payload) if isinstance(payload, tuple) else payload.nbytes


def with_floats_changed(encoded: bytes, change: Callable[[Numbers], Numbers]) -> bytes:
    """Return the payload with its floats changed. Integers, such as indices, are left alone."""

    def changed(array: Numbers) -> Numbers:
        if array.dtype.kind != "f":
            return array
        with np.errstate(all="ignore"):
            return change(array.astype(float).ravel()).reshape(array.shape).astype(array.dtype)

    if not encoded:
        return encoded
    payload = decode_payload(encoded)
    return encode_payload(
        tuple(map(changed, payload)) if isinstance(payload, tuple) else changed(payload)
    )


def _array(name: str, shape: tuple[int, ...], content: bytes) -> Numbers:
    is_shape = type(shape) is tuple and all(type(n) is int and 0 <= n <= MAX_BYTES for n in shape)
    if not is_shape or len(shape) > _MAX_DIMENSIONS or type(content) is not bytes:
        raise PayloadError
    if math.prod(shape) * _TYPES[name].itemsize != len(content):
        raise PayloadError
    return np.frombuffer(content, _TYPES[name]).reshape(shape)
