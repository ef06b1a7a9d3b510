"""Parses and applies overrides of a scenario's keys, as in `--set KEY=VALUE`."""

import re
import tomllib
from typing import Any

from nashmesh.errors import InputError
from nashmesh.wording import either


def parse_value(text: str) -> Any:
    """Return a TOML value, or else the text itself, so that `kind=ring` needs no quotes."""
    try:
        parsed = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        return text.strip()
    return parsed["value"] if len(parsed) == 1 else text


def parse_assignment(assignment: str) -> tuple[str, Any]:
    key, equals, text = assignment.partition("=")
    if not (equals and key.strip()):
        raise InputError(f"--set {assignment}: write KEY=VALUE, as in --set run.tol=1e-6.")
    return key.strip(), parse_value(text)


def assign(data: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key in the data.

    An entry of a list goes by its number from 0, or by its name. The next number adds an entry.
    """
    *path, last = _parts(key)
    container: Any = data
    for part, following in zip(path, [*path, last][1:], strict=True):
        slot = _slot(container, part, key)
        if isinstance(container, dict) and not isinstance(container.get(slot), dict | list):
            container[slot] = [] if following.isdigit() and part == "faults" else {}
        container = container[slot]
    container[_slot(container, last, key)] = value


def _parts(key: str) -> list[str]:
    """Split a key at its dots and brackets. A part in double quotes may contain those."""
    parts = [quoted or plain for quoted, plain in re.findall(r'"([^"]+)"|([^."\[\]]+)', key)]
    if not parts:
        raise InputError(f"{_flag(key)}: write a key such as run.tol.")
    return parts


def _slot(container: Any, part: str, key: str) -> Any:
    """Return the dict key or list index that one part of `key` means. A list may grow by one."""
    if isinstance(container, dict):
        return part
    if not isinstance(container, list):
        raise InputError(f"{_flag(key)}: {container!r} has no part {part!r}.")
    for index, entry in enumerate(container):
        if isinstance(entry, dict) and entry.get("name") == part:
            return index
    if not re.fullmatch("[0-9]{1,9}", part) or int(part) > len(container):
        raise InputError(
            f"{_flag(key)}: that list has no entry {part!r}. It has {len(container)}; "
            "give an entry's name, or its number from 0."
        )
    if int(part) == len(container):
        container.append({})
    return int(part)


def _flag(key: str) -> str:
    return either(f'settings["{key}"]', f"--set {key}")
