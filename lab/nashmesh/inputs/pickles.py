"""Packs functions from a running Python, with what they refer to and nothing else."""

import base64
import inspect
import sys
import sysconfig
from contextlib import ExitStack
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from nashmesh.errors import InputError
from nashmesh_core.usercode import PYTHON


def pickled(objects: dict[str, Any], owner: str) -> dict[str, str]:
    """The scenario keys that carry the objects."""
    with ExitStack() as restore:
        # By reference, an agent would import the user's whole module, with everyone's code in it.
        already = cloudpickle.list_registry_pickle_by_value()
        for name, module in list(sys.modules.items()):
            if name not in already and _is_users_own(name, module):
                cloudpickle.register_pickle_by_value(module)
                restore.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            payload = cloudpickle.dumps(objects)
        except Exception as error:
            raise InputError(
                f"{owner}: cannot be sent to another process ({error}). "
                "Let it refer to plain data only."
            ) from None
    first = next(iter(objects.values()))
    definition = getattr(inspect.unwrap(getattr(first, "update", first)), "__code__", None)
    file = definition.co_filename if definition else owner
    return {"file": file, "pickle": base64.b64encode(payload).decode(), "python": PYTHON}


def _is_users_own(name: str, module: ModuleType) -> bool:
    file = vars(module).get("__file__") if isinstance(module, ModuleType) else None
    if not isinstance(file, str) or module.__name__ != name or not file.endswith(".py"):
        return False
    is_installed = "-packages" in file or Path(file).is_relative_to(sysconfig.get_path("stdlib"))
    return not is_installed and not name.startswith(("nashmesh", "__main__"))
