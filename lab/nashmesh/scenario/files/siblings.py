"""The modules that lie beside a user's Python file, and that it imports."""

import os
import sys
from importlib.machinery import PathFinder
from pathlib import Path

from nashmesh.errors import InputError
from nashmesh.scenario.files.sources import imported
from nashmesh.scenario.files.text import read_text

_MOST_FILES = 500


def sibling_files(source: str, file: str, folder: Path) -> dict[str, str]:
    """Return the text of each file in the folder that is imported, even indirectly, by path."""
    found: dict[str, str] = {}
    wanted, seen = imported(source, file), set[str]()
    while wanted:
        seen.add(name := wanted.pop())
        paths = [*folder.glob(f"{name}.py")] or sorted(folder.glob(f"{name}/**/*.py"))
        if paths and not _is_importable_anywhere(name):
            if len(found) + len(paths) > _MOST_FILES:
                raise InputError(
                    f"{file}: imports over {_MOST_FILES} files beside it. Install {name!r}."
                )
            for path in paths:
                text = found[path.relative_to(folder).as_posix()] = read_text(path)
                wanted |= imported(text, str(path)) - seen
    return dict(sorted(found.items()))


def top_modules(files: dict[str, str] | None) -> set[str]:
    """Return the top-level module of each path, such as "tools" for "tools/maths.py"."""
    return {path.partition("/")[0].removesuffix(".py") for path in files or {}}


def _is_importable_anywhere(name: str) -> bool:
    """Return whether an agent can import the module, without a script's or notebook's folder."""
    on_python_path = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    given = {Path(entry).absolute() for entry in on_python_path if entry}
    paths = [path for path in sys.path[1:] if path] + [*map(str, given)]
    return name in sys.stdlib_module_names or PathFinder.find_spec(name, paths) is not None
