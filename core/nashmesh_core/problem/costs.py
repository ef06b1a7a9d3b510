"""A player's smooth cost, known by its gradient in the player's own action.

There is a class for each way to get that gradient: from a matrix, from the players' total, from the
user's gradient function, or by differences of the user's cost. A `profile` is the player's estimate
of everyone's actions, and `own` is the slice of it that holds its own. A `share` is the cost's data
as the player was given them.

All have `gradient`. The two affine classes have an exact `jacobian`. The other two can only
estimate one: `own_jacobian` for the own entries, and `change_near` for a move of any entries.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from nashmesh_core.arrays import EPSILON, Array, action_scale, has_changed_scale, max_norm
from nashmesh_core.problem.differences import FARTHEST, Axis, Place
from nashmesh_core.problem.functions import PlayerFunctions
from nashmesh_core.problem.sets import ActionSet
from nashmesh_core.problem.sums import Sums
from nashmesh_core.problem.usercode import UndefinedError
from nashmesh_core.protocol.shares import Affine, Aggregative

Change = Callable[[Array], Array]
"""How much the gradient changes with a small move of the profile."""

# An entry's scale is its magnitude, but at least this fraction of the whole action's.
_SMALL_ENTRY = 2.0**-10
_RETUNE_CALLS = 16  # the fewest gradients between two scheduled searches for longer steps
_FIRST_SECANT = 2.0**-36  # of the entry's scale: the first step that `_secant` tries
_SHORTER = 0.37  # the fraction of that step by which `_secant` checks it
_AGREEMENT = 0.02  # the relative difference within which the two agree
_GROWTH, _GROWTH_IF_FLAT = 16, 256  # factors on a step that failed, or showed no change at all
_NOISES = 4  # a change within this many times its estimated noise counts as none


class AffineCost:
    """A quadratic cost, whose gradient is rows @ profile[columns] + offset."""

    def __init__(self, share: Affine, variables: int) -> None:
        self.gradients = self.values = 0
        """How many gradients, and how many values of the cost, have been worked out."""
        self._variables = variables
        self._columns = np.array(share.columns, dtype=np.intp)
        self._rows: Array = np.array(share.rows, dtype=float)
        self._offset: Array = np.array(share.offset, dtype=float)

    def gradient(self, profile: Array) -> Array:
        self.gradients += 1
        return self._slopes(profile)

    def value(self, profile: Array, own: slice) -> float:
        """Return the quadratic cost that has this gradient, and is 0 at an own action of 0."""
        self.values += 1
        # An affine gradient's mean on the way from 0 to the action is its value halfway.
        halfway = profile.copy()
        halfway[own] /= 2
        return float(np.add.reduce(self._slopes(halfway) * profile[own]))

    def jacobian(self) -> Array:
        rows = np.zeros((len(self._offset), self._variables))
        rows[:, self._columns] = self._rows
        return rows

    def _slopes(self, profile: Array) -> Array:
        # Not `@`: BLAS rounds differently from one processor to the next, and replays are exact.
        slopes: Array = np.add.reduce(self._rows * profile[self._columns], 1) + self._offset
        return slopes


class AggregativeCost(AffineCost):
    """An affine gradient that is worked out from the total, and so needs no stored rows.

    The own action x adds C·x to the total over all players, where C is the player's own matrix, and
    pays (slope·total)ᵀ·C·x. Both factors depend on x, so by the product rule the gradient is
    curvature·x + linear + Cᵀ·(slope·(total + C·x)). `sums.part` applies C, and `sums.charge` Cᵀ.
    """

    def __init__(self, share: Aggregative, sums: Sums, own: slice, variables: int) -> None:
        self.gradients = self.values = 0
        self._sums, self._own, self._variables = sums, own, variables
        self.curvature: Array = 2 * np.array(share.quadratic)
        self.linear: Array = np.array(share.linear)
        self.slope: Array = np.array(share.slope)

    def jacobian(self) -> Array:
        sums = self._sums
        loads = sums.jacobian(self._variables)[: sums.entries]
        loads[:, self._own] *= 2  # the own part is in both terms of total + C·x
        rows: Array = self.slope[:, None] * loads
        if not sums.is_identity:
            rows = np.einsum("ka,kv->av", sums.matrix[: sums.entries], rows)  # `@` would call BLAS
        np.einsum("aa->a", rows[:, self._own])[:] += self.curvature
        return rows

    def _slopes(self, profile: Array) -> Array:
        action, sums = profile[self._own], self._sums
        load = (sums(profile) + sums.part(action))[: sums.entries]
        return self.curvature * action + self.linear + sums.charge(self.slope * load)


class GivenGradient:
    """A gradient that the user's function gives, so that its `error` is always zero."""

    def __init__(self, functions: PlayerFunctions, actions: ActionSet, own: slice) -> None:
        self.error: Array = np.zeros(own.stop - own.start)
        self._functions, self._actions, self._own = functions, actions, own

    def gradient(self, profile: Array) -> Array:
        assert self._functions.gradient is not None
        return self._functions.gradient(self._functions.view(profile))

    def change_near(self, profile: Array) -> Change:
        gradient = self.gradient(profile)
        return lambda move: self.gradient(profile + move) - gradient

    def own_jacobian(self, profile: Array) -> Array:
        change, action = self.change_near(profile), profile[self._own]
        below, above = self._actions.rooms(action)[-1]  # the last are the distances to the bounds
        columns = []
        for entry, scale in enumerate(_entry_scales(action)):
            axis = np.zeros(len(profile))
            axis[self._own.start + entry] = sign = 1 if above[entry] >= below[entry] else -1
            room = min(max(below[entry], above[entry]), max(FARTHEST, scale))
            scale = abs(float(action[entry])) or min(scale, room)
            columns.append(sign * self._secant(change, axis, entry, _FIRST_SECANT * scale, room))
        return np.column_stack(columns)

    def _secant(self, change: Change, axis: Array, entry: int, step: float, room: float) -> Array:
        """Return a column of the Jacobian, as the gradient's change along `axis` over a step.

        The step grows, up to `room`, until a shorter one gives the same diagonal entry to within
        2%. That agreement shows that rounding no longer matters.
        """
        column: Array = np.zeros(len(self.error))
        while room > 0:
            step = min(step, room)
            near = _SHORTER * step
            try:
                column = change(step * axis) / step
                shorter = column[entry] and change(near * axis)[entry] / near
            except UndefinedError:
                break
            if step == room or abs(shorter - column[entry]) < _AGREEMENT * abs(column[entry]):
                break
            step *= _GROWTH if column[entry] else _GROWTH_IF_FLAT
        return column


class NumericalGradient:
    """A gradient by finite differences of the user's cost, at four calls for each entry.

    Each entry has an `Axis`, which tunes the step for it and gives (slope, error, step, ...).
    The steps are remembered, so the result depends a little on where it was asked before.
    """

    def __init__(
        self, functions: PlayerFunctions, actions: ActionSet, own: slice, axis: type[Axis] = Axis
    ) -> None:
        size = own.stop - own.start
        self.error: Array = np.zeros(size)
        """A bound on the error of the last gradient, entry by entry."""
        self.value = self.noise = 0.0
        """The cost at the last gradient, and its rounding noise."""
        self._functions, self._actions, self._own = functions, actions, own
        self._axes = [axis() for _ in range(size)]
        self._steps: Array = np.zeros(size)
        self.gradients = self._retune_at = 0
        self._tuned_scale = 0.0

    def gradient(self, profile: Array) -> Array:
        action, cost = profile[self._own], self._functions.cost_against(profile)
        scale = max_norm(action)
        retune = self.gradients >= self._retune_at or has_changed_scale(scale, self._tuned_scale, 2)
        # For each entry, pairs of how far it may move down and up, the preferred pair first.
        rooms = np.array(self._actions.rooms(action)).transpose(2, 0, 1).tolist()
        positions, scales = action.tolist(), _entry_scales(action)
        fits, step = [], 0.0
        with np.errstate(all="ignore"):
            value = cost(action)
            for entry, axis in enumerate(self._axes):
                line = partial(_along, cost, action, entry)
                place = Place(line, value, positions[entry], scales[entry], rooms[entry])
                fits.append(axis.fit(place, retune, suggested_step=step))
                step = axis.step
        self.gradients += 1
        if retune:
            self._retune_at = self.gradients + max(_RETUNE_CALLS, self.gradients // 8)
            self._tuned_scale = scale
        gradient: Array
        gradient, self.error, self._steps = np.array(fits).T[:3]
        self.value = value
        self.noise = max(EPSILON * abs(value), *(axis.noise for axis in self._axes))
        return gradient

    def change_near(self, profile: Array) -> Change:
        """Return a function that gives how the gradient changes with a move from the profile.

        It takes forward differences, which need one call for each entry in place of four. Their
        bias cancels when one gradient is subtracted from the other.
        """
        self.gradient(profile)
        steps, noise = self._steps, self.noise

        def rises(at: Array) -> tuple[Array, Array]:
            """Return the cost's rise over one step along each axis, and the noise in each."""
            action, cost = at[self._own], self._functions.cost_against(at)
            with np.errstate(all="ignore"):
                ahead = np.array([_along(cost, action, *p) for p in enumerate(steps.tolist())])
                return ahead - cost(action), noise + EPSILON * np.abs(ahead)

        def change(move: Array) -> Array:
            after, noise_after = rises(profile + move)
            is_above_noise = np.abs(after - before) > _NOISES * (noise_before + noise_after)
            is_real = is_above_noise & (steps != 0)
            return np.where(is_real, (after - before) / np.where(is_real, steps, 1.0), 0.0)

        before, noise_before = rises(profile)
        return change

    def own_jacobian(self, profile: Array) -> Array:
        change, steps = self.change_near(profile), self._steps
        jacobian = np.zeros((len(steps), len(steps)))
        for entry in np.flatnonzero(steps).tolist():
            move = np.zeros(len(profile))
            move[self._own.start + entry] = steps[entry]
            try:
                jacobian[:, entry] = change(move) / steps[entry]
            except UndefinedError:
                continue
        return jacobian


def _along(cost: Callable[[Array], float], action: Array, entry: int, offset: float) -> float:
    moved = action.copy()
    moved[entry] += offset
    return cost(moved)


def _entry_scales(action: Array) -> list[float]:
    scales: list[float] = np.maximum(np.abs(action), _SMALL_ENTRY * action_scale(action)).tolist()
    return scales
