"""A player's Python functions, loaded from its share (the part of the game that it is given)."""

from collections.abc import Callable
from copy import copy
from typing import Any, Self

import numpy as np

from nashmesh_core.arrays import Array
from nashmesh_core.problem.sums import Sums
from nashmesh_core.problem.usercode import UserCodeError, UserFunction, accepted, load
from nashmesh_core.profile import Moment, Profile, TrackedProfile
from nashmesh_core.protocol.shares import Functions


class ProfileMaker:
    """Turns one player's vector into the `Profile` that a user's function is called with."""

    def __init__(
        self, places: dict[str, slice], own: slice, moment: Moment, sums: Sums | None
    ) -> None:
        self._places, self._own, self._moment = places, own, moment
        self._visible = max(place.stop for place in places.values())  # hides the prices after them
        self._kind, self._total = Profile, sums.total if sums and sums.entries else None
        if sums is not None and sums.is_tracked:
            self._kind, self._visible = TrackedProfile, sums.others.stop

    def __call__(self, profile: Array) -> Profile:
        values = profile[: self._visible].copy()
        return self._kind(values, self._places, self._own, self._moment, self._total)


class PlayerFunctions:
    """The cost, gradient and other functions of one player. One that is not given is None."""

    def __init__(self, share: Functions, make_profile: ProfileMaker, size: int) -> None:
        self.view = make_profile
        """Turns a vector into the `Profile` that these functions take. It is no rule's `View`."""
        names = load(share.code)
        self.parameters = parameters = names.get("__parameters__") or with_arrays(share.parameters)
        self.unused = set(parameters)
        """The parameters that no function takes."""

        def function(role: str, name: str | None, size: int | None) -> UserFunction | None:
            if name is None:
                return None
            if not callable(names.get(name)):
                raise UserCodeError(f"{share.code.file}: defines no function {name!r}")
            self.unused.difference_update(accepted(names[name], parameters))
            return UserFunction(role, names[name], share.code, parameters, size)

        self.cost = function("cost", share.cost, 1)
        self.gradient = function("gradient", share.gradient, size)
        self.projection = function("projection", share.projection, size)
        self.penalty = function("penalty", share.penalty, 1)
        self.proximal = function("proximal map", share.proximal, size)
        named = (function("constraint", name, None) for name in share.constraints or [])
        self.constraints = [*filter(None, named)]

    def counted_apart(self) -> Self:
        """Return a copy whose calls of the cost and gradient do not add to this one's counts."""
        twin = copy(self)
        twin.cost, twin.gradient = copy(self.cost), copy(self.gradient)
        return twin

    def cost_against(self, profile: Array) -> Callable[[Array], float]:
        """Return the cost as a function of the own action, with the others as in the profile."""
        cost = self.cost
        assert cost is not None

        def value(action: Array) -> float:
            x = self.view(profile)
            x.own[:] = action
            return cost.number(x)

        return value


def with_arrays(parameters: dict[str, Any]) -> dict[str, Any]:
    return {name: _as_array(value) for name, value in parameters.items()}


def _as_array(value: Any) -> Any:
    """Return a list of numbers as an array, and any other value as it is."""
    try:
        array = np.array(value)
    except ValueError:
        return value
    return array if isinstance(value, list) and array.dtype.kind in "iuf" else value
