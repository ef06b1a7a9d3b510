"""A player's action set, from its keys in a scenario."""

import math
from dataclasses import replace

from nashmesh.errors import BadKeyError
from nashmesh.scenario.keys.games import BallSet, BudgetSet, PlayerKeys, PolyhedronSet, SimplexSet
from nashmesh_core.problem.sets import EmptySetError, projection
from nashmesh_core.protocol.shares import Actions


def box(lower: list[float], upper: list[float]) -> Actions:
    low, high = ([end if math.isfinite(end) else None for end in side] for side in (lower, upper))
    return Actions("box", low, high)


def sized(name: str, values: float | list[float], size: int, key: str) -> list[float]:
    """Return a list of `size` numbers. A single number stands for all of them."""
    if not isinstance(values, list):
        return [values] * size
    if len(values) != size:
        raise BadKeyError(
            key,
            f"player {name!r} has {len(values)} numbers here and needs {size}: "
            "one for each of its variables.",
        )
    return values


def action_set(player: PlayerKeys, size: int, key: str) -> Actions:
    lower = sized(
        player.name, -math.inf if player.lower is None else player.lower, size, f"{key}.lower"
    )
    upper = sized(
        player.name, math.inf if player.upper is None else player.upper, size, f"{key}.upper"
    )
    for entry, (low, high) in enumerate(zip(lower, upper, strict=True)):
        if low > high or low == math.inf or high == -math.inf:
            raise BadKeyError(
                f"{key}.lower[{entry}]",
                f"player {player.name!r} has no action between lower {low} and upper {high}. "
                "Make lower at most upper.",
            )
    actions = _within(box(lower, upper), player, size, f"{key}.actions")
    try:
        projection(actions)
    except EmptySetError:
        raise BadKeyError(
            f"{key}.actions", f"player {player.name!r} has no action: the set is empty. Loosen it."
        ) from None
    return actions


def _within(ends: Actions, player: PlayerKeys, size: int, key: str) -> Actions:
    """Return the box `ends`, cut or replaced by any other set that the player's keys give."""
    table = player.actions
    if isinstance(table, BallSet | SimplexSet) and (player.lower, player.upper) != (None, None):
        raise BadKeyError(key, f"a {table.kind} takes no lower or upper. Remove them.")
    if isinstance(table, BallSet):
        center = sized(player.name, table.center, size, f"{key}.center")
        return replace(ends, kind="ball", center=center, radius=table.radius)
    if isinstance(table, SimplexSet):
        return replace(ends, kind="budget", lower=[0.0] * size, total=table.total, exact=True)
    if isinstance(table, BudgetSet):
        return replace(ends, kind="budget", total=table.total, exact=table.exact)
    if isinstance(table, PolyhedronSet):
        rows = [
            sized(player.name, row, size, f"{key}.rows[{i}]") for i, row in enumerate(table.rows)
        ]
        if len(table.bounds) != len(rows):
            raise BadKeyError(f"{key}.bounds", f"needs {len(rows)} numbers: one for each row.")
        equal = table.equal if isinstance(table.equal, list) else [table.equal] * len(rows)
        if len(equal) != len(rows):
            raise BadKeyError(f"{key}.equal", f"needs one value, or {len(rows)}: one for each row.")
        polyhedron = replace(ends, kind="polyhedron", rows=rows, bounds=table.bounds)
        return replace(polyhedron, equal=equal) if any(equal) else polyhedron
    return ends
