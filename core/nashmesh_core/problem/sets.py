"""Action sets, each known by its Euclidean projection."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nashmesh_core.arrays import EPSILON, Array
from nashmesh_core.problem.usercode import UserCodeError
from nashmesh_core.protocol.shares import Actions

Room = tuple[Array, Array]
"""How far each entry can move alone, downwards and upwards."""

_FAR = 1e12
_FLAT = 1e-11  # rows at less than this angle are parallel


class EmptySetError(ValueError):
    pass


class Faces(NamedTuple):
    """lower ≤ rows @ x ≤ upper, which with a box is all of a set whose faces are flat."""

    rows: Array
    lower: Array
    upper: Array


class Box:
    """A lower and an upper bound on each entry.

    As with every set here, calling it projects a point, and `bounds` is a box round it. `rooms`
    lists how far each entry can move: within the set first, and within those bounds last.
    """

    def __init__(self, lower: Array, upper: Array) -> None:
        self.lower, self.upper = lower, upper
        self.bounds = self

    def rooms(self, point: Array) -> list[Room]:
        return [(point - self.lower, self.upper - point)]

    def __call__(self, point: Array) -> Array:
        return np.minimum(np.maximum(point, self.lower), self.upper)


class Ball:
    def __init__(self, center: Array, radius: float) -> None:
        self.center, self.radius = center, radius
        self.bounds = Box(center - radius, center + radius)

    def rooms(self, point: Array) -> list[Room]:
        away = point - self.center
        half_chord = np.sqrt(np.maximum(self.radius**2 - np.sum(away**2) + away**2, 0))
        return [(half_chord + away, half_chord - away), *self.bounds.rooms(point)]

    def __call__(self, point: Array) -> Array:
        away = point - self.center
        distance = float(np.hypot.reduce(away, initial=0.0))
        return point if distance <= self.radius else self.center + away * (self.radius / distance)


class Budget:
    """A box in which the entries sum to at most `total`, or to exactly that. A simplex is one."""

    def __init__(self, box: Box, total: float, exact: bool) -> None:
        slack = 1e-12 * abs(total)
        if box.lower.sum() > total + slack or (exact and box.upper.sum() < total - slack):
            raise EmptySetError
        self.box, self.total, self.exact = box, total, exact
        self.starts_from_nearer_kink = True  # false only to replay runs stored in format 1
        spare = max(total - box.lower.sum(), 0.0)
        self.bounds = (
            Box(box.lower, np.minimum(box.upper, box.lower + spare)) if spare < np.inf else box
        )

    def rooms(self, point: Array) -> list[Room]:
        rooms = self.bounds.rooms(point)
        below, above = rooms[0]
        return (
            rooms if self.exact else [(below, np.minimum(above, self.total - point.sum())), *rooms]
        )

    def __call__(self, point: Array) -> Array:
        box = self.box
        if not self.exact and (clipped := box(point)).sum() <= self.total:
            return clipped
        # The answer is box(point − shift). Its sum is piecewise linear in the shift, with a kink
        # wherever an entry meets a bound, so find the piece and solve on it.
        kinks = np.sort(np.concatenate([point - box.lower, point - box.upper, point]))
        kinks = kinks[np.isfinite(kinks)]
        excess = box(point - kinks[:, None]).sum(axis=1) - self.total
        after = int(np.count_nonzero(excess > 0))
        if after == 0:  # before the first kink, only entries with no upper bound still move
            nearest, moving = 0, np.count_nonzero(np.isinf(box.upper))
        else:
            nearest = after - 1
            moving = np.count_nonzero(
                (point - box.upper <= kinks[nearest]) & (kinks[nearest] < point - box.lower)
            )
            is_next_nearer = after < len(kinks) and -excess[after] < excess[nearest]
            if is_next_nearer and self.starts_from_nearer_kink:
                nearest = after  # a far kink would round the answer away
        return box(point - kinks[nearest] - (excess[nearest] / moving if moving else 0.0))


class Polyhedron:
    """The points of a box with rows @ x ≤ bounds."""

    def __init__(self, box: Box, rows: Array, bounds: Array) -> None:
        identity = np.eye(len(box.lower))
        rows, bounds = (
            np.vstack([rows, identity, -identity]),
            np.concatenate([bounds, box.upper, -box.lower]),
        )
        lengths = np.linalg.norm(rows, axis=1)
        if (bounds[lengths == 0] < 0).any():
            raise EmptySetError
        keep = np.isfinite(bounds) & (lengths > 0)
        self.bounds = box
        self._rows, self._bounds = rows[keep] / lengths[keep, None], bounds[keep] / lengths[keep]
        inside = self(np.zeros(len(box.lower)))
        if not (self._rows @ inside - self._bounds <= 1e-8 * (1 + np.abs(self._bounds))).all():
            raise EmptySetError

    def rooms(self, point: Array) -> list[Room]:
        slack = self._bounds - np.add.reduce(self._rows * point, 1)
        with np.errstate(all="ignore"):
            reach = slack[:, None] / np.abs(self._rows)
        below, above = (
            np.where(side * self._rows > 0, reach, np.inf).min(axis=0, initial=np.inf)
            for side in (-1, 1)
        )
        return [(below, above), *self.bounds.rooms(point)]

    def __call__(self, point: Array) -> Array:
        from scipy.optimize import nnls  # loaded only by the agents that have such a set

        violation = self._rows @ point - self._bounds
        if (violation <= 0).all():
            return point
        # Lawson and Hanson's least-distance programme finds the faces that hold the point back.
        system = np.vstack([-self._rows.T, violation / violation.max()])
        multipliers, _ = nnls(system, np.eye(len(system))[-1], maxiter=100 * len(violation))
        active = multipliers > 0
        return self.bounds(point - np.linalg.lstsq(self._rows[active], violation[active])[0])


class Flat:
    """A polyhedron in which the rows marked `equal` are equalities.

    Its points are origin + y @ directions, where y lies in a `Polyhedron` with no equalities.
    """

    def __init__(self, box: Box, rows: Array, bounds: Array, equal: NDArray[np.bool_]) -> None:
        self.bounds, identity = box, np.eye(len(box.lower))
        lengths = np.linalg.norm(rows, axis=1)
        lengths[lengths == 0] = 1
        rows, bounds = rows / lengths[:, None], bounds / lengths
        self._origin, _, rank, _ = np.linalg.lstsq(rows[equal], bounds[equal], rcond=_FLAT)
        self.directions: Array = np.linalg.svd(rows[equal])[2][rank:]
        """An orthonormal basis of the directions that keep the equalities, one a row."""
        slack = _FLAT * np.abs(self._origin).max()
        if (np.abs(rows @ self._origin - bounds)[equal] > 64 * slack).any():
            raise EmptySetError

        rows = np.vstack([rows[~equal], identity, -identity])
        room = np.concatenate([bounds[~equal], box.upper, -box.lower]) - rows @ self._origin
        rows = rows @ self.directions.T
        is_across = np.linalg.norm(rows, axis=1) <= _FLAT  # these rows do not depend on y
        if (room[is_across] < -64 * slack).any():
            raise EmptySetError
        far = np.full(len(self.directions), np.inf)
        # Rounding must not empty a set that its bounds leave no thickness.
        room = room + 16 * EPSILON * np.abs(self._origin).max()
        self._within = Polyhedron(Box(-far, far), rows[~is_across], room[~is_across])

    def rooms(self, point: Array) -> list[Room]:
        return self.bounds.rooms(point)

    def __call__(self, point: Array) -> Array:
        along = self._within(self.directions @ (point - self._origin))
        return self.bounds(self._origin + along @ self.directions)


class UsersSet:
    """A set that is known only by the user's projection function."""

    def __init__(self, project: Callable[[Array], Array], size: int) -> None:
        self._project, self._size = project, size

    def __call__(self, point: Array) -> Array:
        return self._project(point.copy())

    @cached_property
    def bounds(self) -> Box:
        """The box found by projecting far points on each axis. It is open where one stays far."""
        open_ends = np.full(self._size, np.inf)
        try:
            lower, upper = (
                np.array([self(side * _FAR * axis) @ axis for axis in np.eye(self._size)])
                for side in (-1, 1)
            )
        except UserCodeError:
            return Box(-open_ends, open_ends)
        is_open = (np.abs([lower, upper]) > _FAR / 1e2 / self._size) | (lower >= upper)
        return Box(*np.where(is_open, [-open_ends, open_ends], [lower, upper]))

    def rooms(self, point: Array) -> list[Room]:
        return self.bounds.rooms(point)


ActionSet = Box | Ball | Budget | Polyhedron | Flat | UsersSet


def faces_of(actions: Actions) -> Faces | None:
    """Return the flat faces of a set, other than its bounds, or None for a ball."""
    rows, upper = actions.rows or [], actions.bounds or []
    equal = actions.equal or [False] * len(rows)
    if actions.kind == "budget":
        rows, upper, equal = [[1.0] * len(actions.lower)], [actions.total], [actions.exact]
    if actions.kind == "ball":
        return None
    matrix = np.array(rows, float).reshape(len(rows), len(actions.lower))
    return Faces(matrix, np.where(equal, upper, -np.inf), np.array(upper, float))


def projection(actions: Actions) -> ActionSet:
    box = Box(
        np.array([-np.inf if end is None else end for end in actions.lower]),
        np.array([np.inf if end is None else end for end in actions.upper]),
    )
    if actions.kind == "ball":
        return Ball(np.array(actions.center), actions.radius)
    if actions.kind == "budget":
        return Budget(box, actions.total, actions.exact)
    if actions.kind == "polyhedron":
        rows, bounds = np.array(actions.rows), np.array(actions.bounds)
        if actions.equal and any(actions.equal):
            return Flat(box, rows, bounds, np.array(actions.equal))
        return Polyhedron(box, rows, bounds)
    return box
