"""Finds what the user's code imports, and how each import gets into a container image.

A package that came from an index, such as PyPI, is installed by pip. Anything else is copied into
the image, and its own imports are followed in turn.
"""

import base64
import pickletools
import re
import sys
from collections.abc import Iterator
from functools import cache
from importlib.metadata import Distribution, distribution, packages_distributions
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from nashmesh.deploy.pins import COMPILED_SUFFIXES
from nashmesh.errors import InputError
from nashmesh.plan.plan import Plan
from nashmesh.scenario.files.siblings import top_modules
from nashmesh.scenario.files.sources import imported
from nashmesh.scenario.files.text import read_text
from nashmesh_core.protocol.shares import Code, Functions

_ALWAYS_THERE = re.compile(
    r"nashmesh(_\w+)?|cloudpickle|daqp|msgpack|networkx|numpy|scipy|zmq|__main__"
)
_LINUX_BINARY = b"\x7fELF"


class Needs(NamedTuple):
    given: list[str]
    """The lines of `run.requirements`."""
    packages: list[str]
    """The packages that the code imports, and that an index has."""
    copied: list[Path]
    """The modules and packages that it imports, and that no index has."""


def codes_of(plan: Plan) -> list[Code]:
    """Return all the user's code: the rule, the network, the costs and the shared constraints."""
    codes = [plan.scenario.algorithm.code(), plan.scenario.network.code()]
    codes += [
        player.cost.code for player in plan.game.privates if isinstance(player.cost, Functions)
    ]
    codes += [shared.code for shared in plan.game.privates[0].shared_functions or []]
    return [code for code in codes if code]


def needs_of(plan: Plan) -> Needs:
    given = plan.scenario.run.requirements or []
    assert isinstance(given, list)
    named = {_canonical(line) for line in given}
    packages, copied, seen = set[str](), set[Path](), set[str]()
    wanted = {name for code in codes_of(plan) for name in _imported_by(code)}
    while wanted:
        seen.add(name := wanted.pop())
        if name in sys.stdlib_module_names or _ALWAYS_THERE.fullmatch(name):
            continue
        owners = [distribution(owner) for owner in _owners().get(name, [])]
        unnamed = [package for package in owners if _canonical(package.name) not in named]
        if owners and all(map(_is_from_an_index, unnamed)):
            packages |= {_canonical(package.name) for package in unnamed}
        elif _canonical(name) not in named:
            for path in _paths(name):
                copied.add(path)
                for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
                    _require_usable_on_linux(name, file)
                    if file.suffix == ".py":
                        wanted |= imported(read_text(file), str(file)) - seen
    return Needs(given, sorted(packages), sorted(copied))


def _is_from_an_index(installed: Distribution) -> bool:
    """pip writes direct_url.json only for a package that did not come from an index.

    Conda's packages can keep that file from their build, so they count as from an index anyway.
    """
    is_condas = (installed.read_text("INSTALLER") or "").strip() == "conda"
    records = Path(sys.prefix, "conda-meta").glob(f"*-{installed.version}-*.json")
    is_condas |= any(
        _canonical(record.name.rsplit("-", 2)[0]) == _canonical(installed.name)
        for record in records
    )
    return is_condas or not installed.read_text("direct_url.json")


def _require_usable_on_linux(module: str, file: Path) -> None:
    if file.suffix in COMPILED_SUFFIXES and file.is_file():
        with file.open("rb") as compiled:
            if compiled.read(len(_LINUX_BINARY)) != _LINUX_BINARY:
                raise InputError(
                    f"The players import {module!r}, which is from no index, so the image "
                    f"would get a copy. But {file} is not compiled for Linux. Name a release or a "
                    "Linux wheel's URL in run.requirements, or install it from an index."
                )


def _imported_by(code: Code) -> set[str]:
    if code.pickle is None:
        files = {code.file: code.source or "", **(code.modules or {})}
        names = {name for file, text in files.items() for name in imported(text, file)}
        return names - top_modules(code.modules)
    # A pickle has no list of its imports, so take each string in it that names an installed module
    # which is loaded: the pickled code has run here. The user's own modules are inside the pickle.
    words = (word for _, word, _ in pickletools.genops(base64.b64decode(code.pickle)))
    tops = {word.partition(".")[0] for word in words if isinstance(word, str)}
    return {name for name in tops if name in sys.modules and name in _owners()}


def _paths(name: str) -> Iterator[Path]:
    """Yield a module's file or folders. It has none if its import is only tried, and fails."""
    if (spec := find_spec(name)) is not None:
        yield from map(Path, spec.submodule_search_locations or filter(None, [spec.origin]))


def _canonical(requirement: str) -> str:
    return re.sub("[-_.]+", "-", re.split(r"[^\w.-]", requirement)[0]).lower()


_owners = cache(packages_distributions)  # from a module's name to the packages that install it
