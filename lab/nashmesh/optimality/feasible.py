"""A player's choices when the others stand still: its own set, cut by every constraint on it.

A *reply* is an action that the player could switch to. A *price* is the multiplier of a shared
constraint. A *curved* constraint is one given as a function, and its *excess* is its value less its
bound, which is positive where it is broken.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from copy import copy
from typing import NamedTuple

import numpy as np

from nashmesh.optimality.activity import ACTIVE_FOR_CONVEXITY
from nashmesh.optimality.landscape import Landscape
from nashmesh.optimality.local import Local
from nashmesh.optimality.tangents import polyhedron, proximal_within
from nashmesh_core.arrays import EPSILON, Array, action_scale
from nashmesh_core.problem.penalties import within
from nashmesh_core.problem.sets import EmptySetError, UsersSet

# The most steps to bring a point back to the constraints. Many are allowed, because from far
# outside a ball each only halves the distance.
_MOST_NEWTON_STEPS = 24
# The relative step of a forward difference. It is near the square root of a double's rounding,
# which balances rounding against curvature.
_NUDGE = 2.0**-24
# A reply may break a curved constraint by this many roundings. With none Newton's method might
# never end, and with many a player could gain by the breach.
_ROUNDINGS = 32
# A bulge above this fraction of a constraint's terms shows that it is not convex. It is millions of
# roundings, so that the rounding of a linear constraint does not count.
_CONCAVE = 2.0**-30
# A point that overshoots a concave constraint is moved back towards it at most this many times. It
# is feasible already, so more would only refine it, at a Jacobian each.
_REFINEMENTS = 3
# The relative move over which curvature is measured. It is far longer than `_NUDGE`, so that the
# change in the slopes stands out from their error.
_CURVATURE_STEP = 2.0**-8
# Normals that are dependent to within this count as dependent, since their slopes are inexact.
_RANK_TOLERANCE = 2.0**-16
# The fit of the multipliers gets a generous limit, since scipy raises an error on reaching it.
_ITERATIONS_PER_NORMAL = 100
# A move along a constraint is this many times as long as the push against it, so that the move is
# still mainly along it.
_PUSHES_PER_MOVE = 2
# Moves away from a saddle, as fractions of the action. They vary widely, as its width is unknown.
_ESCAPE_LENGTHS = (2.0**-8, 2.0**-5, 2.0**-2, 1.0)


class Slack(NamedTuple):
    """How much more of a shared constraint may be used."""

    room: float
    is_equality: bool


class FeasibleReplies:
    """The actions that keep every constraint while the other players stand still.

    Linear constraints cut the set exactly. A point that then breaks a curved one is brought back by
    Newton's method, or failing that, replaced by the player's own action.
    """

    def __init__(self, landscape: Landscape, slacks: Sequence[Slack]) -> None:
        player, x, action = landscape.problem, landscape.x, landscape.action
        self._original, self._prices = landscape, x[player.prices]
        equal = np.array([slack.is_equality for slack in slacks], bool)
        # A constraint that is met only to within tol must not rule out the action itself.
        rooms = np.where(equal, 0.0, np.maximum([slack.room for slack in slacks], 0.0))
        self._linear = player.usage, player.usage @ action + rooms, equal

        # Pairs of constraint functions and their values at x. The arrays below have an entry for
        # each value, the shared ones first.
        self._curved = [
            (part, part(x)) for part in (player.shared_functions, player.own_constraints) if part
        ]
        values = np.concatenate([[], *(values for _, values in self._curved)])
        shared = len(player.function_rows)
        self._bounds = np.concatenate(
            [values[:shared] + rooms[player.function_rows], np.maximum(values[shared:], 0)]
        )
        self._is_equality = np.pad(equal[player.function_rows], (0, len(values) - shared))
        self._sizes = np.concatenate([[], *(part.term_sizes(x) for part, _ in self._curved)])
        self._is_active = values - self._bounds >= -ACTIVE_FOR_CONVEXITY * self._sizes
        self.looks_convex = True
        """False once a constraint that is active has been seen not to be convex."""

    def landscape(self) -> Landscape:
        """Return the player's landscape with no prices to pay, and only feasible actions."""
        player, x = self._original.problem, self._original.x.copy()
        rows, bounds, equal = self._linear
        cut = polyhedron(player, rows, bounds, self._original.action, equal)
        proximal = proximal_within(player, cut)
        problem = copy(player)
        problem.box, problem.is_separable = None, False
        problem.proximal = lambda point, step: self._restored(proximal(point, step))
        problem.project = UsersSet(lambda at: self._restored(self._nearest(cut, at)), len(rows.T))
        problem.project.bounds = player.project.bounds
        x[player.prices] = 0
        return Landscape(problem, x, self._original.pace)

    def charge(self, reply: Array) -> float:
        """Return what the reply would pay for shared constraints, beyond what the action pays."""
        player = self._original.problem
        taken = player.usage @ (reply - self._original.action)
        if player.shared_functions:
            shared, values = self._curved[0]
            taken[player.function_rows] = self._original.values(shared, reply, len(values)) - values
        return float(self._prices @ taken)

    def _nearest(self, cut: Callable[[Array], Array], point: Array) -> Array:
        player = self._original.problem
        if player.faces is not None:
            return cut(point)
        return within(lambda at, _: player.project(at), cut)(point, np.ones(len(point)))

    def negative_curvature_points(self, local: Local) -> Iterator[Array]:
        """Yield points that may be better replies, along an active constraint that is not convex.

        On such a constraint even a convex cost can have a saddle. It shows as negative curvature
        of the Lagrangian, among the moves that keep to everything that holds the action.
        """
        if self.looks_convex:
            return
        from scipy.linalg import null_space  # slow to load, and convex games never come here
        from scipy.optimize import nnls

        action, excess = self._original.action, self._excess(self._original.action)
        slopes = self._slopes(action, excess)
        normals = np.vstack([slopes * self._is_active[:, None], *self._active_normals(slopes)])
        weights = nnls(
            np.nan_to_num(normals.T), -local.gradient, maxiter=_ITERATIONS_PER_NORMAL * len(normals)
        )[0]
        multipliers = (
            weights[: len(slopes)] - self._is_equality * weights[len(slopes) :][: len(slopes)]
        )
        holding = np.nan_to_num(normals[weights > 0])
        free = null_space(
            holding / np.abs(holding).max(axis=1, keepdims=True), rcond=_RANK_TOLERANCE
        )
        length, changes = _CURVATURE_STEP * action_scale(action), []
        for direction in free.T:
            there = action + length * direction
            turn = self._slopes(there, self._excess(there)) - slopes
            changes.append(local.change(local.landscape.at(there)) + multipliers @ turn)
        if changes:
            curvature = np.nan_to_num(np.array(changes) @ free)
            least = free @ np.linalg.eigh(curvature + curvature.T)[1][:, 0]
            # A tangent leaves a concave constraint. A push against it lands the move on it.
            push = np.nan_to_num(multipliers @ slopes)
            push /= _PUSHES_PER_MOVE * float(np.linalg.norm(push)) or 1.0
            for fraction in _ESCAPE_LENGTHS:
                for move in (push + least, push - least):
                    yield local.landscape.project(action + fraction * local.size * move)

    def _active_normals(self, slopes: Array) -> Iterator[Array]:
        """Yield the curved equalities' reversed normals, then those of active linear limits."""
        player, action = self._original.problem, self._original.action
        yield -slopes * self._is_equality[:, None]
        box, (rows, upper, equal) = player.project.bounds, self._linear
        limits = [
            (np.eye(len(action)), box.lower, box.upper),
            (rows, np.where(equal, upper, -np.inf), upper),
        ]
        for rows, lower, upper in [*limits, *filter(None, [player.faces])]:
            near = ACTIVE_FOR_CONVEXITY * action_scale(action) * np.abs(rows).sum(axis=1)
            yield rows[upper - rows @ action <= near]
            yield -rows[rows @ action - lower <= near]

    def _restored(self, wanted: Array) -> Array:
        """Return a feasible point near `wanted`, which already meets the linear constraints."""
        if not self._curved:
            return wanted
        self._test_convexity(wanted)
        point, feasible, refinements = wanted, self._original.action, 0
        with suppress(EmptySetError):
            for _ in range(_MOST_NEWTON_STEPS):
                if not np.isfinite(excess := self._excess(point)).all():
                    break
                if is_met := self._is_met(excess):
                    # Newton's method overshoots a concave constraint, so go back towards it.
                    feasible, refinements = point, refinements + 1
                    if point is wanted or self.looks_convex or refinements > _REFINEMENTS:
                        break
                if not np.isfinite(slopes := self._slopes(point, excess)).all():
                    break
                tangents = slopes, slopes @ point - excess, self._is_equality
                rows, bounds, equal = map(np.concatenate, zip(self._linear, tangents, strict=True))
                cut = polyhedron(self._original.problem, rows, bounds, 0 * point, equal)
                point = self._nearest(cut, wanted if is_met else point)
        return feasible

    def _test_convexity(self, point: Array) -> None:
        """Clear `looks_convex` if an active constraint bulges above its chord to the point."""
        if self.looks_convex and self._is_active.any():
            action = self._original.action
            here, halfway, there = map(self._excess, (action, (action + point) / 2, point))
            bulge = halfway - (here + there) / 2
            bulge = np.where(self._is_equality, np.abs(bulge), bulge)
            is_bent = bulge > _CONCAVE * (self._sizes + np.abs(there))
            self.looks_convex = not (is_bent & self._is_active).any()

    def _excess(self, action: Array) -> Array:
        values = [self._original.values(part, action, len(here)) for part, here in self._curved]
        excess: Array = np.concatenate(values) - self._bounds
        return excess

    def _is_met(self, excess: Array) -> bool:
        gaps = np.where(self._is_equality, np.abs(excess), excess)
        return bool((gaps <= _ROUNDINGS * EPSILON * self._sizes).all())

    def _slopes(self, point: Array, excess: Array) -> Array:
        length = _NUDGE * max(action_scale(point), action_scale(self._original.action))
        steps = self._original.inward(point, length)
        rises = [self._excess(point + move) - excess for move in np.diag(steps)]
        return np.array(rises).T / np.where(steps, steps, np.inf)
