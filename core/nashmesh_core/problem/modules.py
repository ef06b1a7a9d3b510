"""Imports the user's modules that came as text in a share (the data that a player is given).

Only that share's code can import them. They stay out of `sys.modules`, so that players in one
process neither have a module in common nor shadow one.
"""

import builtins
import sys
from collections.abc import Mapping, Sequence
from importlib.util import resolve_name
from itertools import count
from types import ModuleType
from typing import Any

SOURCE = "__nashmesh_source__"
"""The global under which a module has its text, for errors to quote."""

_numbers = count()


class OwnModules:
    """Runs code whose imports look first in `files`, which maps relative paths to their text."""

    def __init__(self, files: Mapping[str, str]) -> None:
        self._files = files
        self._loaded: dict[str, ModuleType] = {}

    def execute(self, source: str, file: str, module: ModuleType | None = None) -> ModuleType:
        module = module or self._new_module()
        vars(module)[SOURCE] = source
        if self._files:
            vars(module)["__builtins__"] = vars(builtins) | {"__import__": self._import}
        sys.modules[module.__name__] = module  # dataclasses look their module up
        try:
            exec(compile(source, file, "exec"), vars(module))
        finally:
            del sys.modules[module.__name__]
        return module

    def _import(
        self,
        name: str,
        globals: Mapping[str, Any] | None = None,
        locals: Mapping[str, Any] | None = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        whole = (
            resolve_name("." * level + name, (globals or {}).get("__package__")) if level else name
        )
        if not self._has(top := whole.partition(".")[0]):
            return builtins.__import__(name, globals, locals, fromlist, level)
        module = self._module(whole)
        for member in fromlist or ():
            if self._has(f"{whole}.{member}") and not hasattr(module, member):
                self._module(f"{whole}.{member}")
        return module if fromlist else self._loaded[top]

    def _has(self, name: str) -> bool:
        path = name.replace(".", "/")
        return any(file == f"{path}.py" or file.startswith(f"{path}/") for file in self._files)

    def _module(self, name: str) -> ModuleType:
        package, _, last = name.rpartition(".")
        parent = self._module(package) if package else None
        if name not in self._loaded:
            if not self._has(name):
                raise ModuleNotFoundError(f"No module named {name!r}", name=name)
            module = self._loaded[name] = self._new_module()
            file, module.__package__ = f"{name.replace('.', '/')}.py", package
            if file not in self._files:
                file, module.__package__ = f"{file[:-3]}/__init__.py", name
            if parent is not None:
                setattr(parent, last, module)
            self.execute(self._files.get(file, ""), file, module)
        return self._loaded[name]

    def _new_module(self) -> ModuleType:
        return ModuleType(f"nashmesh_user_{next(_numbers)}")
