"""The classes with which a game is written in Python, and their conversion to scenario tables."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nashmesh.api.sending.pickles import pickled
from nashmesh.errors import InputError


@dataclass(frozen=True)
class Box:
    """lower ≤ x ≤ upper, entry by entry. One number stands for every entry."""

    lower: ArrayLike = -np.inf
    upper: ArrayLike = np.inf


@dataclass(frozen=True)
class Ball:
    center: ArrayLike = 0.0
    radius: float = 1.0


@dataclass(frozen=True)
class Simplex:
    """x ≥ 0, summing to `total`."""

    total: float = 1.0


@dataclass(frozen=True)
class Budget:
    """A box in which the entries sum to at most `total`, or with `exact` to just that."""

    total: float
    lower: ArrayLike = 0.0
    upper: ArrayLike = np.inf
    exact: bool = False


@dataclass(frozen=True)
class Polyhedron:
    """rows @ x ≤ bounds, within a box. `equal` makes all the rows equalities, or those it marks."""

    rows: ArrayLike
    bounds: ArrayLike
    lower: ArrayLike = -np.inf
    upper: ArrayLike = np.inf
    equal: bool | Sequence[bool] = False


@dataclass(frozen=True)
class Absolute:
    """The penalty Σ weight·|x − center|, over the own action's entries."""

    weight: ArrayLike = 1.0
    center: ArrayLike = 0.0


@dataclass(frozen=True)
class Hinge:
    """A penalty of `weight` for each unit that an entry is `above` one level, or `below` one."""

    weight: ArrayLike = 1.0
    _: KW_ONLY
    above: ArrayLike | None = None
    below: ArrayLike | None = None


@dataclass(frozen=True)
class Proximal:
    """Any convex penalty h: `map(point, step)` minimises step·h(x) + ‖x − point‖²/2, and
    `value(x)` is h(x). Both are also given those of the player's `params` that they declare."""

    map: Callable[..., ArrayLike]
    value: Callable[..., ArrayLike]


Penalty = Absolute | Hinge | Proximal


@dataclass(frozen=True)
class Shared:
    """row @ x ≤ bound, or with `equal` just that, where x is the whole profile. It binds every
    player, at a common price.

    `row` may be a matrix, or a function of a `Profile` that returns a number or an array. `bound`
    and `equal` are then one value for all its rows, or a list.
    """

    name: str
    row: ArrayLike | Callable[..., ArrayLike]
    bound: ArrayLike
    equal: bool | Sequence[bool] = False


@dataclass(frozen=True)
class Capacity:
    """x.total ≤ upper, entry by entry. The players price it among themselves."""

    name: str
    upper: ArrayLike


@dataclass(frozen=True)
class Player:
    """A player, with a cost, its gradient in the player's own action, or both.

    Each is called with a `Profile`, and with those of `params` that it declares. `actions` is a
    set, or a function that projects onto one. `penalties` are added to the cost, and hold its
    kinks. `contribution` is the matrix that turns its action into its part of `x.total`.
    `constraints` is a function, or a list of them, whose values this player alone must keep at or
    below 0. They are called as the cost is, so they may read the others' actions. All of
    this goes to the player's own agent alone, and so does anything that the functions refer to:
    keep other players' data out of their reach.
    """

    name: str
    cost: Callable[..., ArrayLike] | None = None
    _: KW_ONLY
    gradient: Callable[..., ArrayLike] | None = None
    size: int = 1
    actions: Box | Ball | Simplex | Budget | Polyhedron | Callable[..., ArrayLike] = Box()
    params: Mapping[str, Any] = field(default_factory=dict)
    penalties: Penalty | Sequence[Penalty] = ()
    contribution: ArrayLike | None = None
    constraints: Callable[..., Any] | Sequence[Callable[..., Any]] | None = None


def _matrix(matrix: Any, owner: str) -> Any:
    """Accept a sparse or boolean matrix too, as one of markets or roads often is."""
    matrix = matrix.toarray() if hasattr(matrix, "toarray") else matrix
    if np.array(matrix, dtype=object).ndim == 0 or any(
        map(np.isscalar, np.array(matrix, dtype=object))
    ):
        raise InputError(
            f"{owner}: contribution should be a matrix, with a row for each entry of the total and "
            "a column for each variable. [[1, 1]] adds two variables into one total."
        )
    return 1.0 * matrix if isinstance(matrix, np.ndarray) and matrix.dtype == bool else matrix


def _constraints(given: Any, owner: str) -> dict[str, Callable[..., Any]]:
    listed = [g for g in (given if isinstance(given, list | tuple) else [given]) if g is not None]
    if not all(map(callable, listed)):
        raise InputError(
            f"{owner}: constraints should be a function g(x), which binds it to g(x) <= 0, or a "
            "list of them. Fixed bounds and rows belong in actions."
        )
    return {f"constraint {number}": function for number, function in enumerate(listed, 1)}


def shared_table(shared: Shared) -> dict[str, Any]:
    """Return the constraint as a table of a scenario, with its function pickled if it has one."""
    table = dict(vars(shared))
    row = table.pop("row")
    if callable(row):
        owner = f"the shared constraint {shared.name!r}"
        return table | {"function": "function"} | pickled({"function": row}, owner)
    if isinstance(row, list | tuple) and any(map(callable, row)):
        raise InputError(
            f"the shared constraint {shared.name!r}: give one function that returns a list of "
            "values, or a Shared for each function."
        )
    row = row.toarray() if hasattr(row, "toarray") else row
    entries = np.array(row, dtype=object)
    if entries.ndim == 0 or (entries.ndim == 1 and all(np.ndim(entry) == 0 for entry in entries)):
        return table | {"row": row}
    return table | {"rows": _matrix(row, shared.name)}


def player_table(player: Player) -> dict[str, Any]:
    """Return the player as a table of a scenario, with its functions and `params` in one pickle.

    The table refers to each function by its name in that pickle, as in `"cost": "cost"`.
    """
    owner = f"player {player.name!r}"
    functions = {"cost": player.cost, "gradient": player.gradient}
    table: dict[str, Any] = {"name": player.name, "size": player.size}
    if player.contribution is not None:
        table["contribution"] = _matrix(player.contribution, owner)
    if callable(player.actions):
        functions["projection"] = player.actions
    elif isinstance(player.actions, Box | Ball | Simplex | Budget | Polyhedron):
        keys = dict(vars(player.actions))
        table |= {end: keys.pop(end) for end in ("lower", "upper") if end in keys}
        table["actions"] = {"kind": type(player.actions).__name__.lower(), **keys}
    else:
        raise InputError(
            f"{owner}: actions should be a set such as nashmesh.Box(0, 1), or a projection."
        )
    given = {role: function for role, function in functions.items() if function is not None}
    table |= {role: role for role in given}
    if constraints := _constraints(player.constraints, owner):
        given, table["constraints"] = given | constraints, [*constraints]
    for penalty in (
        player.penalties if isinstance(player.penalties, Sequence) else [player.penalties]
    ):
        if not isinstance(penalty, Penalty):
            raise InputError(f"{owner}: penalties should be nashmesh.Absolute, Hinge or Proximal.")
        keys = {key: value for key, value in vars(penalty).items() if value is not None}
        if isinstance(penalty, Proximal):
            given, keys = given | keys, {key: key for key in keys}
        table.setdefault("penalties", []).append({"kind": type(penalty).__name__.lower(), **keys})
    return table | pickled({**given, "__parameters__": dict(player.params)}, owner)
