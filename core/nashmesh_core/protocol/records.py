"""Dataclasses to and from JSON, checked. Agents use this because they do not load pydantic."""

import dataclasses
import json
import sys
import types
import typing
from collections.abc import Iterator
from functools import cache
from typing import Any, TypeVar

Record = TypeVar("Record")

_LARGEST_INT = 2**63
_KEYS = {
    "config": "terms",
    "connectivity_interval": "connectivity_window",
    "flooding_rounds": "horizon",
    "notice_rounds": "spread",
}
"""The fields whose key in files, in every format, is not their name in the code."""


class RecordError(ValueError):
    """Stored data that does not have the shape it should."""


def to_json(record: Any) -> str:
    return json.dumps(record, default=stored_fields, allow_nan=False)


def stored_fields(record: Any) -> dict[str, Any]:
    """Return a record's fields by stored key, without the slow deep copy of `asdict`."""
    return {_KEYS.get(name, name): getattr(record, name) for name in record.__dataclass_fields__}


def parse_json(raw: bytes) -> Any:
    try:
        return json.loads(raw)
    except (ValueError, RecursionError) as error:
        raise RecordError(f"not valid JSON ({error})") from None


def from_data(kind: type[Record], data: Any, key: str = "") -> Record:
    """Build a dataclass from parsed JSON. Unknown fields are ignored, so formats can grow.

    `key` is where the data are in their file, such as "share.roster", for error messages.
    """
    if not isinstance(data, dict):
        raise RecordError(f"{key or 'the top level'} should be an object")
    values, fields = {}, typing.cast(Any, kind).__dataclass_fields__
    for name, hint in _field_types(typing.cast(type, kind)).items():
        stored = _KEYS.get(name, name)
        field_key = f"{key}.{stored}" if key else stored
        if stored in data:
            values[name] = _convert(hint, data[stored], field_key)
        elif fields[name].default is dataclasses.MISSING:
            raise RecordError(f"{field_key} is missing")
    return kind(**values)


def unknown_keys(data: Any, record: Any, key: str = "") -> Iterator[str]:
    """Yield the keys in the data that `from_data` passed over."""
    if dataclasses.is_dataclass(record):
        record = stored_fields(record)
    if isinstance(data, dict) and isinstance(record, dict):
        for name, value in data.items():
            field_key = f"{key}.{name}" if key else name
            if name in record:
                yield from unknown_keys(value, record[name], field_key)
            else:
                yield field_key
    elif isinstance(data, list) and isinstance(record, list):
        for index, pair in enumerate(zip(data, record, strict=True)):
            if isinstance(pair[0], dict):
                yield from unknown_keys(*pair, f"{key}[{index}]")


_field_types = cache(typing.get_type_hints)


def _convert(hint: Any, value: Any, key: str) -> Any:
    if hint is Any or (hint in (str, bool) and type(value) is hint):
        return value
    if hint is int and type(value) is int and abs(value) < _LARGEST_INT:
        return value
    if hint is float and type(value) in (int, float) and abs(value) <= sys.float_info.max:
        return float(value)
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        return from_data(hint, value, key)
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):  # `X | None`, or records that have a `kind`
        if value is None and type(None) in arguments:
            return None
        kind = value.get("kind", "") if isinstance(value, dict) else ""
        chosen = next((a for a in arguments if getattr(a, "kind", None) == kind), arguments[0])
        return _convert(chosen, value, key)
    if origin is typing.Literal and value in arguments:
        return value
    if origin is list and isinstance(value, list):
        return [_convert(arguments[0], item, f"{key}[{i}]") for i, item in enumerate(value)]
    if origin is dict and isinstance(value, dict):
        return {name: _convert(arguments[1], item, f"{key}.{name}") for name, item in value.items()}
    raise RecordError(f"{key} cannot be {value!r:.40}")
