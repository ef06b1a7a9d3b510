"""Makes messages name a setting as the user wrote it.

One setting is `tol=` to a caller of `nashmesh.run`, and `run.tol` in a scenario or on the command
line. Inside a function that is decorated with `for_python`, the Python spelling is used.
"""

import json
import re
import sys
from collections.abc import Callable, Iterable, Mapping
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

ARGUMENTS = {
    "algorithm.name": "rule",
    "algorithm.step": "step",
    "faults": "faults",
    "game.players": "game",
    "game.shared": "shared",
    "network.graphs": "network",
    "network.kind": "network",
    "network.weights": "weights",
    "run.max_rounds": "max_rounds",
    "run.mode": "mode",
    "run.tol": "tol",
    "seed": "seed",
}
"""The scenario keys that have an argument of their own in `nashmesh.run`."""

_is_python = ContextVar("is_python", default=False)


def for_python(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    @wraps(function)
    def wrapper(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        token = _is_python.set(True)
        try:
            return function(*arguments, **keywords)
        finally:
            _is_python.reset(token)

    return wrapper


def either(python: str, command_line: str) -> str:
    return python if _is_python.get() else command_line


def option(name: str, value: str) -> str:
    """Write an option as the caller would: `--engine virtual`, or `engine="virtual"`."""
    return either(f'{name}="{value}"', f"--{name} {value}")


def key_name(key: str) -> str:
    """Spell a scenario key for the caller. In Python, that is an argument or `settings["key"]`."""
    if not _is_python.get() or key in ("game", "network"):
        return key
    for start, argument in ARGUMENTS.items():
        if re.match(rf"{re.escape(start)}\b", key):
            named = argument + key[len(start) :]
            return re.sub(r"^(game\[\d+\])\.(lower|upper)", r"\1.actions.\2", named)
    return f'settings["{key}"]'


def assignments(changes: Mapping[str, Any]) -> str:
    """Return what the user should write in order to make these changes to a scenario."""
    if not _is_python.get():
        return " and ".join(f"{key} = {_written(value, ' = ')}" for key, value in changes.items())
    settings = {key: value for key, value in changes.items() if key not in ARGUMENTS}
    arguments = {ARGUMENTS[key]: value for key, value in changes.items() if key in ARGUMENTS}
    arguments |= {"settings": settings} if settings else {}
    return ", ".join(f"{name}={_in_python(value)}" for name, value in arguments.items())


def _written(value: Any, between: str) -> str:
    return json.dumps(value, ensure_ascii=False, separators=(", ", between))


def _in_python(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_in_python(k)}: {_in_python(v)}" for k, v in value.items()) + "}"
    return repr(value) if value is None or isinstance(value, bool) else _written(value, ": ")


def tell(readings: Iterable[str], warnings: Iterable[str], warn: Callable[[str], None]) -> None:
    """Print how each file was read, and give each warning, with none of them twice."""
    for reading in dict.fromkeys(readings):
        print(f"read {reading}", file=sys.stderr)
    for warning in dict.fromkeys(warnings):
        warn(warning)
