"""How one player answers each task of the `anderson` rule, from its own cost, set and constraints.

The usual task is a step of sequential quadratic programming. The player linearises its problem at
the given point (`Tangent`), takes the curvature from its `Model`, and solves for the best move. It
keeps the model until that goes stale, and never adapts it to an extrapolated point, which may be
anywhere. `answers.py` explains the other tasks and the fields of an answer.
"""

from contextlib import suppress

import numpy as np

from nashmesh_agent.rules.anderson.answers import Answer, StatusFlag, Task
from nashmesh_agent.rules.anderson.metric import coarse
from nashmesh_agent.rules.anderson.model import Model
from nashmesh_agent.rules.anderson.search import better_reply
from nashmesh_agent.rules.anderson.tangent import Move, Tangent, dot
from nashmesh_agent.rules.view import View
from nashmesh_core.arrays import Array, max_norm
from nashmesh_core.problem.usercode import UserCodeError

_ENTRANCES = (1.0, 2.0**-7, 2.0**-14, 2.0**10, -1.0, 2.0**-28, 2.0**24, 0.0)
"""The actions to try, one after another, where a function has no value at the start."""
_FASTEST_SHRINKING = 1 / 16  # the least factor on the sizes, as an action may only be passing zero
_BROKEN = 2.0**-10  # a constraint is broken if its excess is over this share of the largest so far
_RUN_AWAY = 1e50  # far beyond the largest number that a game may hold
_TURNED = 4.0  # a response that has changed by this factor is sent anew


class LocalSolver:
    def __init__(self, view: View) -> None:
        self._view = view
        self._model: Model | None = None
        self._multipliers: Array | None = None
        self._sizes: Array = np.zeros(0)
        """The largest that each entry of z has been of late."""
        self._known_good: list[Array] = []
        """The two corners of a box round the points that no extrapolation made."""
        self._responses = self._reach = np.zeros(len(view.bounds))
        """For each shared constraint: how far a unit of price moves the player's part of it, and
        how much of it an action of the own size takes."""
        self._largest_excess: Array | float = 0.0
        self._better: Array | None = None
        self._error: UserCodeError | None = None

    def answer(self, task: Task) -> Answer:
        view, flags = self._view, StatusFlag(0)
        z, prices = np.split(task.point, [len(task.point) - len(view.bounds)])
        action = z[view.own]
        if task.kind == "step":
            try:
                return self._step(task, z, prices)
            except UserCodeError as error:
                # Outside the sets, a function is within its rights to raise anything.
                if not (task.is_extrapolated or isinstance(error, ArithmeticError)):
                    raise
                self._error, flags = error, StatusFlag.UNDEFINED
        elif task.kind == "enter":
            action, prices = self._entrance(task.number), 0 * prices
        elif task.kind == "search":
            self._better = self._search(z, prices, task)
            flags = flags if self._better is None else StatusFlag.CAN_DO_BETTER
        elif task.kind == "jump" and task.number == view.index and self._better is not None:
            action = self._better
        return Answer(flags, action, 0 * action, np.array([prices, *[0 * prices] * 3]))

    def _step(self, task: Task, z: Array, prices: Array) -> Answer:
        own, tangent = self._view.own, self._tangent(z, prices, task.is_extrapolated)
        if not task.is_extrapolated:
            self._note_sizes(z, task.renews)
        model, move, has_changed = self._move(task, tangent, z[own])

        rows, step = tangent.jacobians.shared, move.action - z[own]
        responses = model.metric.responses(rows)
        low, high = np.sort([responses, self._responses], axis=0)
        has_changed |= task.centre is None and bool((high > _TURNED * low).any())
        if has_changed and not task.is_extrapolated:
            self._responses, self._reach = responses, coarse(dot(np.abs(rows), model.metric.scales))
        use = tangent.values.shared + dot(rows, z[own] - tangent.action)
        flags = StatusFlag.NEW_MODEL if has_changed else StatusFlag(0)
        return Answer(
            flags | StatusFlag.STUCK if self._is_stuck(tangent) else flags,
            move.action,
            step / model.metric.scales,
            np.array([use, dot(rows, step), self._responses, self._reach]),
        )

    def _move(self, task: Task, tangent: Tangent, action: Array) -> tuple[Model, Move, bool]:
        """Return the model, the move that it suggests, and whether it has changed or ought to."""
        model, centre = self._model, action if task.centre is None else task.centre[self._view.own]
        has_changed = model is None or task.renews
        if model is None or task.renews:
            model = self._measure(tangent)
        tangent.stiffen(model.stiffness)
        move = tangent.best_move(centre, model.metric.matrix / task.gain)
        if task.centre is not None:
            return model, move, False
        is_stale = model.is_stale(tangent, move, self._sizes)
        if task.is_extrapolated:
            return model, move, is_stale
        self._multipliers = move.multipliers
        if is_stale:
            model = self._measure(tangent)
            tangent.stiffen(model.stiffness)
            move = tangent.best_move(centre, model.metric.matrix / task.gain)
        fitted = model.fit(tangent, move, task.gain)
        return model, fitted or move, has_changed or is_stale or fitted is not None

    def _is_stuck(self, tangent: Tangent) -> bool:
        """Return whether a constraint is broken and has no slope, or the numbers have run away."""
        view, (parts, own) = self._view, tangent.values
        excess = np.concatenate([(view.players * parts - view.bounds) * view.is_function, own])
        self._largest_excess = np.maximum(self._largest_excess, np.abs(excess))
        is_broken = excess > _BROKEN * self._largest_excess
        is_flat = ~np.vstack(tangent.jacobians).any(axis=1)
        is_far = max_norm(np.concatenate([tangent.action, tangent.prices])) > _RUN_AWAY
        return bool(is_far or (is_broken & is_flat).any())

    def _measure(self, tangent: Tangent) -> Model:
        multipliers = 0 * tangent.values.own if self._multipliers is None else self._multipliers
        scales = self._model.metric.scales if self._model else None
        self._model = Model(self._view, tangent, multipliers, self._sizes, scales)
        return self._model

    def _tangent(self, z: Array, prices: Array, is_extrapolated: bool) -> Tangent:
        """Return the tangent at z, or if it is undefined, at z clipped to the known good box."""
        view = self._view
        try:
            tangent = Tangent(view, z, prices)
        except UserCodeError:
            inside = np.clip(z, *self._known_good or (z, z))
            inside[view.own] = view.project(z[view.own])
            if np.array_equal(inside, z):
                raise
            return Tangent(view, inside, prices)
        if not is_extrapolated:
            corners = np.array([z, *self._known_good])
            self._known_good = [corners.min(axis=0), corners.max(axis=0)]
        return tangent

    def _note_sizes(self, z: Array, may_shrink: bool) -> None:
        """Update the entries' sizes. They shrink together, as one at zero may yet move again."""
        sizes = self._sizes.copy() if len(self._sizes) else np.abs(z)
        for part in (self._view.own, slice(None)) if may_shrink else ():
            shares = np.abs(z[part]) / np.where(sizes[part] > 0, sizes[part], np.inf)
            sizes[part] *= np.clip(shares.max(), _FASTEST_SHRINKING, 1)
        self._sizes = np.maximum(sizes, np.abs(z))

    def _entrance(self, attempt: int) -> Array:
        """Return another action to start from, and forget the model.

        It is a little uneven, since a cost may have no value where two actions are equal.
        """
        view = self._view
        if attempt >= len(_ENTRANCES) and self._error is not None:
            raise self._error
        self._sizes, self._known_good, self._error = np.zeros(0), [], None
        self._model = self._multipliers = None
        spread = 1 + view.random.random(len(view.lower)) / 8
        return view.project(spread * _ENTRANCES[attempt % len(_ENTRANCES)])

    def _search(self, z: Array, prices: Array, task: Task) -> Array | None:
        model, multipliers, view = self._model, self._multipliers, self._view
        if view.has_cost and model and multipliers is not None and task.room is not None:
            with suppress(ArithmeticError):
                tangent = Tangent(view, z, prices)
                return better_reply(view, tangent, multipliers, model, task.room)
        return None
