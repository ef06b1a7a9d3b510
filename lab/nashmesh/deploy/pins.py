"""Writes an image's requirements, pinning each package that is used to the version installed here.

It reads the installed packages' own metadata, and asks no index. A line of the scenario's
`run.requirements` overrides the installed version. A package whose installed version may conflict
with such a line is not pinned: pip chooses its version, within its declared range.
"""

import platform
import re
from collections.abc import Iterable, Iterator
from functools import cache
from importlib.metadata import Distribution, PackageNotFoundError, distribution
from typing import NamedTuple

from packaging.requirements import InvalidRequirement, Requirement
from packaging.utils import canonicalize_name
from packaging.version import InvalidVersion, Version

from nashmesh.errors import InputError

COMPILED_SUFFIXES = (".so", ".pyd", ".dylib", ".dll")

_HASH = re.compile(r"\s+--hash[=\s]\s*\S+")
_IN_THE_IMAGE = {
    "os_name": "posix",
    "sys_platform": "linux",
    "platform_system": "Linux",
    "platform_machine": {"arm64": "aarch64", "amd64": "x86_64"}.get(
        platform.machine().lower(), platform.machine()
    ),
}


class Pins(NamedTuple):
    lines: list[str]
    """The requirements that pip is to resolve together, without their hashes."""
    hashed: list[str]
    """The scenario's lines with hashes, kept apart: pip wants them on all of a file or on none."""
    unpinned: list[str]
    """What is installed here in a version that the scenario's requirements rule out."""


def pins_for(used: Iterable[str], given: list[str]) -> Pins:
    """Pin the `used` requirements and all that they need. `given` is `run.requirements`."""
    options = [line for line in given if line.startswith("-")]
    plain = {line: _HASH.sub("", line) for line in given if line not in options}
    named = [parsed for parsed in map(_parsed, plain.values()) if parsed and _applies(parsed, [])]
    dependencies = _Dependencies(named)
    for requirement in [*map(Requirement, used), *named]:
        dependencies.add(requirement, is_root=True)
    # Compiled packages must come as wheels, since the image has no compiler to build them with.
    compiled = ",".join(sorted(dependencies.compiled))
    binary = [f"--only-binary={compiled}"] if compiled else []
    hashed = [line for line, without in plain.items() if line != without]
    lines = dict.fromkeys([*options, *binary, *plain.values(), *sorted(dependencies.lines)])
    return Pins(list(lines), [*options, *hashed] if hashed else [], sorted(dependencies.unpinned))


class _Dependencies:
    """Walks the tree of dependencies as it is on Linux. `named` are the scenario's requirements."""

    def __init__(self, named: list[Requirement]) -> None:
        self.lines, self.compiled, self.unpinned = set[str](), set[str](), set[str]()
        self._named = {canonicalize_name(requirement.name): requirement for requirement in named}
        self._seen: set[tuple[str, ...]] = set()
        self._installed = cache(_installed)  # each look-up searches the whole path

    def add(self, requirement: Requirement, is_root: bool = False) -> None:
        name, extras = canonicalize_name(requirement.name), sorted(requirement.extras)
        if (name, *extras) in self._seen or not _applies(requirement, ["", *extras]):
            return
        self._seen.add((name, *extras))
        installed = self._installed(name)
        if installed and not self._is_replaced(name) and not self._clashes(installed, {name}):
            self.lines.add(f"{name}=={_public(installed.version)}")
            is_compiled = any(file.suffix in COMPILED_SUFFIXES for file in installed.files or [])
            if is_compiled and name not in self._named:  # the user may mean to build a named one
                self.compiled.add(name)
            for needed in _needs(installed, extras):
                self.add(needed)
        elif name not in self._named:
            self.lines |= {f"{name}{requirement.specifier}"} if is_root else set()
            self.unpinned |= {name} if installed else set()

    def _is_replaced(self, name: str) -> bool:
        """Whether the scenario asks for something other than what is installed."""
        named, installed = self._named.get(canonicalize_name(name)), self._installed(name)
        if named is None or installed is None:
            return False
        return bool(named.url) or not named.specifier.contains(installed.version, prereleases=True)

    def _clashes(self, installed: Distribution, seen: set[str]) -> bool:
        """Whether it needs, itself or through others, what the scenario may have ruled out."""
        for needed in _needs(installed, []):
            if self._is_replaced(name := canonicalize_name(needed.name)):
                exact = [
                    clause.version
                    for clause in self._named[name].specifier
                    if clause.operator == "=="
                ]
                is_met = bool(exact) and _is_within(exact[0], needed)
                if needed.specifier and not is_met:
                    return True
            elif name not in seen and (inner := self._installed(name)):
                seen.add(name)
                if self._clashes(inner, seen):
                    return True
        return False


def _needs(installed: Distribution, extras: list[str]) -> Iterator[Requirement]:
    for line in installed.requires or []:
        if (needed := _parsed(line, is_strict=False)) and _applies(needed, ["", *extras]):
            needed.marker = None
            yield needed


def _applies(requirement: Requirement, extras: list[str]) -> bool:
    marker = requirement.marker
    return marker is None or any(
        marker.evaluate(_IN_THE_IMAGE | {"extra": e}) for e in extras or [""]
    )


def _parsed(line: str, is_strict: bool = True) -> Requirement | None:
    """Return None for a bare URL, which pip takes, and which names no package."""
    try:
        return Requirement(line)
    except InvalidRequirement as error:
        if is_strict and "://" not in line:
            reason = str(error).splitlines()[0]
            raise InputError(
                f"run.requirements: {line!r:.80}: {reason}. Write it as pip does."
            ) from None
        return None


def _is_within(version: str, requirement: Requirement) -> bool:
    try:
        return requirement.specifier.contains(Version(version), prereleases=True)
    except InvalidVersion:  # such as 4.*
        return False


def _installed(name: str) -> Distribution | None:
    try:
        return distribution(name)
    except PackageNotFoundError:
        return None


def _public(version: str) -> str:
    """Drop a local part, as in 2.1+cpu, since it names a build that an index does not have."""
    return version.partition("+")[0]
