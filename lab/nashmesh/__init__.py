"""Find a game's Nash equilibrium with no one holding the whole game."""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.2.0"

__all__ = [
    "Absolute",
    "Ball",
    "Box",
    "Budget",
    "Capacity",
    "Hinge",
    "InputError",
    "Player",
    "Polyhedron",
    "Profile",
    "Proximal",
    "Result",
    "Shared",
    "Simplex",
    "__version__",
    "load",
    "run",
    "stress",
    "sweep",
]

if TYPE_CHECKING:
    from nashmesh.api.players import (
        Absolute,
        Ball,
        Box,
        Budget,
        Capacity,
        Hinge,
        Player,
        Polyhedron,
        Proximal,
        Shared,
        Simplex,
    )
    from nashmesh.api.result import Result, load
    from nashmesh.api.running import run
    from nashmesh.api.stressing import stress
    from nashmesh.api.sweeping import sweep
    from nashmesh.errors import InputError
    from nashmesh_core.profile import Profile
else:
    _MODULES = {
        "InputError": "nashmesh.errors",
        "Profile": "nashmesh_core.profile",
        "Result": "nashmesh.api.result",
        "load": "nashmesh.api.result",
        "run": "nashmesh.api.running",
        "stress": "nashmesh.api.stressing",
        "sweep": "nashmesh.api.sweeping",
    }

    def __getattr__(name: str) -> object:
        """Import a public name on first use, so that the command line starts quickly."""
        if name not in __all__:
            raise AttributeError(f"module 'nashmesh' has no attribute {name!r}")
        return getattr(import_module(_MODULES.get(name, "nashmesh.api.players")), name)

    def __dir__() -> list[str]:
        return __all__
