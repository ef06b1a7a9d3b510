"""Loads a scenario (a game, a network and a run's settings) from TOML, and checks its keys.

It may come from a file, a bundled name or a dict. *Overrides*, such as `--set`, are applied first.
"""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any, Self

from pydantic import ValidationError

from nashmesh.errors import BadKeyError, InputError, suggest
from nashmesh.limits import MAX_NESTING
from nashmesh.scenario.explain import explain
from nashmesh.scenario.files.text import read_text
from nashmesh.scenario.files.toml import read_toml
from nashmesh.scenario.keys.model import Scenario
from nashmesh.scenario.overrides import assign, parse_assignment
from nashmesh.wording import either, key_name

DEFAULT = "default"

_BUNDLED = Path(__file__).with_name("bundled")
_MOST_PROBLEMS = 8
# An override of network.path implies these. They clear the graphs and the nodes' coordinates that
# the scenario may hold from an earlier file.
_AS_A_FILE = {"network.kind": "file"} | dict.fromkeys(
    ["network.graphs", "network.packed", "network.places"]
)
# The keys that say how to read a network's file. They can do nothing once it has been read.
_READING_KEYS = ("columns", "rows", "round_s", "connected_part", "decimal")


def bundled() -> dict[str, Path]:
    paths = sorted(_BUNDLED.glob("*.toml"), key=lambda path: (path.stem != DEFAULT, path.stem))
    return {path.stem: path for path in paths}


def bundled_text(name: str | None) -> str:
    known, name = bundled(), name or DEFAULT
    if name not in known:
        raise InputError(f"{name}: no such bundled scenario. {suggest(name, known)}")
    return read_text(known[name])


@dataclass(frozen=True)
class Source:
    """Where a scenario comes from: a file or a bundled name, and what the user overrode."""

    name: str = DEFAULT
    overrides: Mapping[str, Any] = field(default_factory=dict)
    data: dict[str, Any] | None = None
    """The data of a scenario that was made in Python, and so has no file."""
    flags: str = "--set"
    """The command-line option that gave the overrides, for error messages."""

    @classmethod
    def from_arguments(cls, name: str, assignments: list[str]) -> Self:
        return cls(name, dict(map(parse_assignment, assignments)))

    @property
    def bundled_name(self) -> str | None:
        """The scenario's name if it is a bundled one with no overrides, or else None."""
        return self.name if not self.overrides and self.path == bundled().get(self.name) else None

    @property
    def folder(self) -> Path:
        """The folder in which the files that the scenario names are looked for."""
        is_users = self.data is None and self.path != bundled().get(self.name)
        return self.path.parent if is_users else Path()

    @property
    def path(self) -> Path:
        path, known = Path(self.name), bundled()
        try:
            if self.name in known and not path.is_file():
                return known[self.name]
            if path.exists():
                return path
        except OSError as error:
            raise InputError(f"{self.name:.200}: cannot be read ({error.strerror}).") from None
        hint = "Check the path." if path.suffix else suggest(self.name, known)
        raise InputError(f"{self.name}: no such file or bundled scenario. {hint}")

    def load(self) -> Scenario:
        try:
            data = read_toml(self.path) if self.data is None else self.data
        except InputError:
            raise
        except (ValueError, RecursionError) as error:
            raise InputError(f"{self.name}: not valid TOML: {error}.") from None
        self._require_shallow(data)
        data = data if self.data is None else deepcopy(data)
        if not data:  # more likely a failed save than a wish for every default
            raise InputError(
                f"{self.name}: is empty. `nashmesh scenarios default` prints an example."
            )
        self._require_shallow(self.overrides)
        implied = _AS_A_FILE if "network.path" in self.overrides else {}
        for key, value in {**implied, **self.overrides}.items():
            assign(data, key, deepcopy(value))
        if self.overrides:  # a dotted key adds levels of nesting too
            self._require_shallow(data)
        try:
            scenario = Scenario.model_validate(data)
        except ValidationError as error:
            raise self.blame(*explain(error, data)) from None
        for key in (f"network.{key}" for key in _READING_KEYS):
            if key in self.overrides and scenario.network.kind == "schedule":
                problem = (
                    "is for reading a file, and this scenario has none. Give network.path too."
                )
                raise self.blame(BadKeyError(key, problem))
        return scenario

    def blame(self, *problems: BadKeyError) -> InputError:
        """Return the problems as one error, each under the file or flag that caused it."""
        lines = [self._line(problem) for problem in problems]
        if len(lines) > _MOST_PROBLEMS:
            lines[_MOST_PROBLEMS:] = [f"... and {len(lines) - _MOST_PROBLEMS} more."]
        return InputError("\n".join(lines))

    def _require_shallow(self, data: Mapping[str, Any]) -> None:
        for key, value in data.items():
            level = [value] if isinstance(value, dict | list) else []
            for _ in range(MAX_NESTING):
                level = _inside(level)
            if level:
                raise InputError(
                    f"{self.name}: {key:.60}: has tables or lists nested more than {MAX_NESTING} "
                    "deep. Flatten them."
                )

    def _line(self, problem: BadKeyError) -> str:
        """Return the problem as a line that begins with its origin: the file, or an override."""

        def dotted(text: str) -> str:
            return text.replace("[", ".").replace("]", "") + "."

        key = dotted(problem.key)
        if self.data is None and not any(key.startswith(dotted(other)) for other in self.overrides):
            return f"{self.name}: {problem}"
        flags = f"{self.flags} " if self.data is None else ""
        origin = either(python="nashmesh.run: ", command_line=f"{self.name}: {flags}")
        return f"{origin}{key_name(problem.key)}: {problem.problem}"


def _inside(level: list[Any]) -> list[Any]:
    """Return the tables and lists that are nested directly in those of `level`."""
    members = (holder.values() if isinstance(holder, dict) else holder for holder in level)
    return [member for member in chain.from_iterable(members) if isinstance(member, dict | list)]
