"""A player's cost, known by its gradient in the player's own action."""

from typing import Any

import numpy as np

from nashmesh_core import differences
from nashmesh_core.arrays import Array
from nashmesh_core.profile import Profile
from nashmesh_core.shares import Affine, Functions
from nashmesh_core.usercode import UserCodeError, UserFunction, accepted, load


class AffineCost:
    def __init__(self, share: Affine, variables: int) -> None:
        self._variables = variables
        self._columns = np.array(share.columns, dtype=np.intp)
        self._rows: Array = np.array(share.rows, dtype=float)
        self._offset: Array = np.array(share.offset, dtype=float)

    def gradient(self, profile: Array) -> Array:
        # Not `@`: BLAS rounds differently from one processor to the next, and replays are exact.
        gradient: Array = np.add.reduce(self._rows * profile[self._columns], 1) + self._offset
        return gradient

    def jacobian(self, profile: Array) -> Array:
        rows = np.zeros((len(self._offset), self._variables))
        rows[:, self._columns] = self._rows
        return rows


class FunctionCost:
    """The user's gradient, or else differences of the user's cost."""

    def __init__(
        self, share: Functions, places: dict[str, slice], own: slice, variables: int
    ) -> None:
        self._places, self._own, self._variables = places, own, variables
        self._visible = max(place.stop for place in places.values())  # prices come after, unseen
        names = load(share.code)
        parameters = names.get("__parameters__") or {
            name: _as_array(value) for name, value in share.parameters.items()
        }
        unused = set(parameters)

        def function(role: str, name: str | None, size: int) -> UserFunction | None:
            if name is None:
                return None
            if not callable(names.get(name)):
                raise UserCodeError(f"{share.code.file}: defines no function {name!r}")
            unused.difference_update(accepted(names[name], parameters))
            return UserFunction(role, names[name], share.code, parameters, size)

        size = own.stop - own.start
        self.user_cost = function("cost", share.cost, 1)
        self.user_gradient = function("gradient", share.gradient, size)
        self.user_projection = function("projection", share.projection, size)
        if unused:
            raise UserCodeError(
                f"{share.code.file}: no function takes the parameter {min(unused)!r}"
            )

    def value(self, profile: Array) -> Array:
        assert self.user_cost is not None
        return self.user_cost(self._view(profile))

    def gradient(self, profile: Array) -> Array:
        if self.user_gradient is None:
            return self.numerical_gradient(profile)
        return self.user_gradient(self._view(profile))

    def numerical_gradient(self, profile: Array) -> Array:
        own = range(self._own.start, self._own.stop)
        return differences.jacobian(self.value, profile, own, differences.FOURTH_ORDER).ravel()

    def jacobian(self, profile: Array) -> Array:
        rows = differences.jacobian(
            self.gradient, profile, range(self._visible), differences.FIRST_ORDER
        )
        return np.pad(rows, [(0, 0), (0, self._variables - self._visible)])

    def _view(self, profile: Array) -> Profile:
        return Profile(profile[: self._visible].copy(), self._places, self._own)


def _as_array(value: Any) -> Any:
    """A list of numbers in a scenario reaches the user's function as an array."""
    try:
        array = np.array(value)
    except ValueError:
        return value
    return array if isinstance(value, list) and array.dtype.kind in "iuf" else value
