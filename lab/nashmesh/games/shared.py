"""Checks the constraints that bind several players, and turns them into rows a'x ≤ b or a'x = b.

A *capacity* is kept apart from the rows. It bounds entries of x.total, the players' summed actions.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from nashmesh.errors import BadKeyError
from nashmesh.limits import MAX_VARIABLES
from nashmesh.scenario.keys.games import (
    Capacity,
    Shared,
    SharedConstraint,
    SharedFunctionKeys,
    SharedMatrix,
)
from nashmesh_core.arrays import Array
from nashmesh_core.problem.constraints import load_shared
from nashmesh_core.problem.usercode import UndefinedError, UserCodeError
from nashmesh_core.profile import NotKnownError, Profile
from nashmesh_core.protocol.shares import Limit, SharedFunction

Item = TypeVar("Item")
Probe = Callable[[], Profile]
"""A function that returns a profile in no special position, a new one at each call."""

_PROBES = 8  # the most profiles at which a function is tried, since it may have no value at some


class SharedProfile(Profile):
    """A profile for trying a shared function. It hides whatever differs between players."""

    def __init__(
        self, x: Array, places: dict[str, slice], total: Callable[[Array], Array] | None
    ) -> None:
        super().__init__(x, places, slice(0), total=total)

    def __getattribute__(self, name: str) -> Any:
        if name in ("own", "others", "random"):
            raise NotKnownError(
                f"reads x.{name}, which differs from player to player. Write it with x.all, "
                "x.total or x[NAME], or make it one of the constraints of a player"
            )
        return super().__getattribute__(name)


class Row(NamedTuple):
    name: str
    coefficients: list[float]
    """The coefficient of each variable. All are zero if the row is one value of a function."""
    bound: float
    equal: bool


class SharedRows:
    """Every shared constraint but the capacities, as `rows`.

    A constraint with several rows is a *group*: `groups` has its count, and row k is named NAME[k].
    `functions` says which rows are the values of a user's function.
    """

    def __init__(
        self, shared: Sequence[Shared], players: list[str], variables: int, probe: Probe
    ) -> None:
        self.rows: list[Row] = []
        self.functions: list[SharedFunction] = []
        self.groups: dict[str, int] = {}
        self._variables, self._probe, self._taken = variables, probe, set(players)
        for number, constraint in enumerate(shared):
            key = f"game.shared[{number}]"
            self._claim(constraint.name, key)
            if isinstance(constraint, SharedConstraint):
                self._add_row(constraint, key)
            elif isinstance(constraint, SharedMatrix):
                self._add_matrix(constraint, key)
            elif isinstance(constraint, SharedFunctionKeys):
                self._add_function(constraint, key)

    def _add_row(self, constraint: SharedConstraint, key: str) -> None:
        self._check_length(constraint.row, f"{key}.row")
        if not any(constraint.row):
            raise BadKeyError(f"{key}.row", "is all zeros, so it constrains nothing. Remove it.")
        self.rows.append(Row(constraint.name, constraint.row, constraint.bound, constraint.equal))

    def _add_matrix(self, constraint: SharedMatrix, key: str) -> None:
        for number, row in enumerate(constraint.rows):
            self._check_length(row, f"{key}.rows[{number}]")
        for number, added in enumerate(self._add_group(constraint, constraint.rows, key)):
            is_met = added.bound == 0 or (added.bound > 0 and not added.equal)
            if not (any(added.coefficients) or is_met):
                raise BadKeyError(
                    f"{key}.rows[{number}]",
                    f"is all zeros, so no action meets its bound of {added.bound:g}. Remove it.",
                )

    def _add_function(self, constraint: SharedFunctionKeys, key: str) -> None:
        code, zeros = constraint.code(), [0.0] * self._variables
        assert code is not None
        function = SharedFunction(code, constraint.function, constraint.params, len(self.rows), 0)
        count = self._count_values(function, key)
        if not 0 < count <= MAX_VARIABLES:
            raise BadKeyError(key, f"returns {count:,} numbers. Return 1 to {MAX_VARIABLES:,}.")
        self.functions.append(replace(function, count=count))
        if count == 1 and not isinstance(constraint.bound, list):
            self.rows.append(_rows(constraint, [constraint.name], [zeros], key)[0])
        else:
            self._add_group(constraint, [zeros] * count, key)

    def _count_values(self, described: SharedFunction, key: str) -> int:
        try:
            function = load_shared(described)
            for tries_left in reversed(range(_PROBES)):
                try:
                    return len(function(self._probe()))
                except UndefinedError:
                    if function.size is not None:
                        break
                    if not tries_left:
                        raise
        except UserCodeError as error:
            raise BadKeyError(key, f"{error}.") from None
        return function.size or 0

    def _add_group(
        self, constraint: SharedMatrix | SharedFunctionKeys, matrix: list[list[float]], key: str
    ) -> list[Row]:
        names = row_names(constraint.name, len(matrix))
        for name in names:
            self._claim(name, key)
        self.groups[constraint.name] = len(names)
        self.rows += (added := _rows(constraint, names, matrix, key))
        return added

    def _claim(self, name: str, key: str) -> None:
        if name in self._taken:
            raise BadKeyError(f"{key}.name", f"{name!r} is taken. Pick another.")
        self._taken.add(name)

    def _check_length(self, row: list[float], key: str) -> None:
        if len(row) != self._variables:
            problem = f"has {len(row)} numbers and needs {self._variables}"
            raise BadKeyError(key, f"{problem}: one for each variable.")


def linear_names(constraint: Shared) -> list[str]:
    """Return the names of a constraint's linear rows. A capacity or a function has none."""
    if isinstance(constraint, SharedMatrix):
        return row_names(constraint.name, len(constraint.rows))
    return [constraint.name] if isinstance(constraint, SharedConstraint) else []


def row_names(name: str, count: int) -> list[str]:
    return [f"{name}[{number}]" for number in range(count)]


def capacity_limits(shared: Sequence[Shared], entries: int) -> list[Limit]:
    found = []
    for number, capacity in enumerate(shared):
        if isinstance(capacity, Capacity):
            key, given = f"game.shared[{number}].upper", capacity.upper
            upper = given if isinstance(given, list) else [given] * entries
            if len(upper) != entries:
                problem = f"has {len(upper)} numbers and needs {entries}: one for each entry"
                raise BadKeyError(key, f"{problem} of the total. Give inf where there is no limit.")
            if -math.inf in upper or min(upper) == math.inf:
                raise BadKeyError(key, "should be finite somewhere, and nowhere -inf.")
            found += [
                Limit(capacity.name, *pair) for pair in enumerate(upper) if pair[1] < math.inf
            ]
    return found


def _rows(
    constraint: SharedMatrix | SharedFunctionKeys,
    names: list[str],
    matrix: list[list[float]],
    key: str,
) -> list[Row]:
    bounds = _for_each_row(constraint.bound, len(names), f"{key}.bound")
    equal = _for_each_row(constraint.equal, len(names), f"{key}.equal")
    return [Row(*fields) for fields in zip(names, matrix, bounds, equal, strict=True)]


def _for_each_row(given: Item | list[Item], rows: int, key: str) -> list[Item]:
    if isinstance(given, list) and len(given) != rows:
        raise BadKeyError(
            key, f"has {len(given)} values and needs one, or {rows}: one for each row."
        )
    return given if isinstance(given, list) else [given] * rows
