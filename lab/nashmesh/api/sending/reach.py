"""Reads from a function's bytecode which globals it uses, and which parts of which modules.

The pickler then sends an agent only those. The instructions are read in order, noting which modules
may be on top of the stack or in each variable. `module.name` uses one member. Nearly any other use
of a user's module, such as passing it to a function, means that the whole module must be sent.
"""

import builtins
import contextlib
import dis
import re
import sys
import sysconfig
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from importlib.util import find_spec, resolve_name
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

_OUR_PACKAGES = re.compile(r"nashmesh(_core|_agent|_topology|_coordinator)?(\.|$)")
_GLOBAL_LOADS = {"LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS"}
_CELL_LOADS = {"LOAD_DEREF", "LOAD_CLASSDEREF", "LOAD_FROM_DICT_OR_DEREF"}
_READING_NOTHING = {
    "STORE_ATTR",
    "DELETE_ATTR",
    "POP_TOP",
    "POP_JUMP_IF_NONE",
    "POP_JUMP_IF_NOT_NONE",
    "POP_JUMP_FORWARD_IF_NONE",
    "POP_JUMP_FORWARD_IF_NOT_NONE",
}
_LOOK_UPS = ("import_module", "__import__", "modules")
_MISSING = object()


def is_users_own(module: object) -> bool:
    """Return whether this is the user's module, and not nashmesh's or an installed library's."""
    if not isinstance(module, ModuleType):
        return False
    members = vars(module)
    name, file = str(members.get("__name__")), members.get("__file__")
    if name == "__main__" or _OUR_PACKAGES.match(name):
        return name == "__main__"
    if isinstance(file, str):
        return file.endswith(".py") and not _is_installed(file)
    if folders := list(members.get("__path__", ())):  # a package with no __init__.py
        return not all(map(_is_installed, folders))
    return "." not in name and members.get("__spec__") is None


@cache
def _is_installed(path: str) -> bool:
    """Homebrew's standard library has two paths, of which one goes through a symbolic link."""
    library = Path(sysconfig.get_path("stdlib"))
    return "-packages" in path or any(
        file.is_relative_to(folder)
        for file in (Path(path), Path(path).resolve())
        for folder in (library, library.resolve())
    )


def _would_be_users_own(name: str) -> bool:
    """Tell whether a module is the user's own without importing it, which may be slow."""
    top = name.partition(".")[0]
    if top in sys.modules:
        return is_users_own(sys.modules[top])
    spec = find_spec(top) if top.isidentifier() else None
    if spec is None or _OUR_PACKAGES.match(top):
        return False
    places = [spec.origin] if spec.has_location else spec.submodule_search_locations
    return any(place and not _is_installed(place) for place in places or ())


class Reach:
    """What a function uses. Modules are followed only through attributes, imports and variables."""

    def __init__(self, function: FunctionType) -> None:
        self.globals: dict[str, Any] = {}
        self.cells: dict[str, Any] = {}
        self.members: dict[tuple[ModuleType, str], Any] = {}
        """What the function reads from the user's modules, by module and name."""
        self.imported: list[ModuleType] = []
        """The user's modules that it imports, and the submodules of libraries that it needs."""
        self.whole: list[ModuleType] = []
        """The user's modules of which it might use anything."""
        self.looked_up: list[str] = []
        """The user's modules that it seems to look up by name, which cannot be redirected."""

        self._function = function
        # The modules that each variable may hold: a local by (code, name), and a cell by its name.
        self._variables: defaultdict[object, list[ModuleType]] = defaultdict(list)
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            with contextlib.suppress(ValueError):  # it is empty
                self.cells[name] = cell.cell_contents
                self._variables[name] = _modules([cell.cell_contents])
        # Repeat until nothing is added, as a loop can read a variable above the line that sets it.
        bindings = -1
        while bindings < (bindings := sum(map(len, self._variables.values()))):
            for code in _nested(function.__code__):
                self._follow(code)

    def _follow(self, code: CodeType) -> None:
        steps = _steps(code)
        held: list[ModuleType] = []  # the modules that may be on top of the stack
        source: list[ModuleType] = []  # the module of the current `from ... import`
        for index, (operation, name) in enumerate(steps):
            previous, held = held, []
            # First, what the instruction does with a module that the last one left on the stack.
            if operation in ("LOAD_ATTR", "LOAD_METHOD") and name != "__dict__":
                held = self._read(previous, name)
            elif operation == "IMPORT_FROM":
                held = self._read(source or previous, name)
            elif operation == "STORE_FAST":
                _extend(self._variables[code, name], previous)
            elif operation == "STORE_DEREF" and name not in self._function.__code__.co_freevars:
                _extend(self._variables[name], previous)
            elif operation not in _READING_NOTHING:
                _extend(self.whole, list(filter(is_users_own, previous)))

            # Then, which modules it puts there.
            if operation in _GLOBAL_LOADS and name in self._function.__globals__:
                held = _modules([self.globals.setdefault(name, self._function.__globals__[name])])
            elif operation == "LOAD_FAST":
                held = list(self._variables[code, name])
            elif operation in _CELL_LOADS:
                held = list(self._variables[name])
            elif operation == "IMPORT_NAME":
                (_, level), (_, fromlist) = steps[index - 2 : index]
                found = self._import(name, fromlist, level)
                source, held = (found, []) if fromlist else ([], found)

            # Last, a look-up such as import_module("name") or sys.modules[__name__].
            if steps[index - 1][1] in _LOOK_UPS and (
                operation == "LOAD_CONST" or name == "__name__"
            ):
                text = name if operation == "LOAD_CONST" else self.globals.get(name)
                self.looked_up += filter(_would_be_users_own, [str(text)])

    def _read(self, modules: list[ModuleType], name: str) -> list[ModuleType]:
        """Note that `name` is read from these modules, and return the modules that it may be."""
        values: list[Any] = []
        for module in modules:
            if not is_users_own(module):
                # Importing a library does not always import its parts.
                values += (parts := _modules([sys.modules.get(f"{module.__name__}.{name}")]))
                _extend(self.imported, parts)
            elif (value := getattr(module, name, _MISSING)) is not _MISSING:
                self.members[module, name] = value
                values.append(value)
        return _modules(values)

    def _import(self, name: str, fromlist: tuple[str, ...] | None, level: int) -> list[ModuleType]:
        globals_ = self._function.__globals__
        try:
            full_name = resolve_name("." * level + name, globals_.get("__package__"))
            if not _would_be_users_own(full_name):
                return []
            module = builtins.__import__(name, globals_, None, fromlist or (), level)
            _extend(self.imported, [module, sys.modules[full_name]])
        except (Exception, SystemExit):  # the function may catch it, or never come to this line
            return []
        return [module]


def _modules(values: list[Any]) -> list[ModuleType]:
    return [value for value in values if isinstance(value, ModuleType)]


def _extend(known: list[ModuleType], more: list[ModuleType]) -> None:
    known += [module for module in dict.fromkeys(more) if module not in known]


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _steps(code: CodeType) -> list[tuple[str, Any]]:
    """The instructions, less what differs between versions of Python or only shuffles the stack."""
    steps: list[tuple[str, Any]] = []
    for instruction in dis.get_instructions(code):
        operation, argument = instruction.opname, instruction.argval
        last = [earlier for earlier, _ in steps[-2:]]
        if fused := re.findall("(?:LOAD|STORE)_FAST", operation):
            steps += zip(fused, argument if len(fused) > 1 else [argument], strict=True)
        elif operation == "POP_TOP" and last == ["IMPORT_FROM", "SWAP"]:  # import a.b.c as d
            steps.pop()
        elif operation == "LOAD_ATTR" and last[-1:] == ["COPY"]:  # a.b += 1
            steps[-1] = (operation, argument)
        elif operation not in ("EXTENDED_ARG", "NOP", "PUSH_NULL"):
            steps.append((operation, argument))
    return steps
