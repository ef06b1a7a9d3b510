"""What the players are asked in an iteration, what each answers, and what all the answers make.

The `anderson` rule seeks a fixed point of a map T on actions and prices. T moves each action by a
step on the player's quadratic *model* of its problem, and each price by the excess over its *shared
row* (a constraint that binds several players). A `Task` names a point, each player gives an
`Answer`, and `Layout.outcome` puts them together into T(point).
"""

import math
from enum import IntFlag
from typing import Literal, NamedTuple

import numpy as np

from nashmesh_agent.rules.view import View
from nashmesh_core.arrays import Array, in_range, pack

_PER_ROW = 4  # the numbers in an answer for each shared row


class Task(NamedTuple):
    """What every player is to do in one iteration."""

    kind: Literal["stay", "enter", "step", "search", "jump"]
    """What each player answers with.

    That is its action as it is (stay), another start (enter), a step of its model (step), whether
    it has a better reply (search), or for one player that reply (jump).
    """
    point: Array
    """The agent's z, and then the prices."""
    gain: float = 1.0
    """The share of a whole step that is to be taken."""
    centre: Array | None = None
    """Where an extragradient step starts. Its gradients are still taken at the point."""
    is_extrapolated: bool = False
    """Whether the point is extrapolated. It may then be anywhere, so no model may adapt to it."""
    renews: bool = False
    """Whether all are to measure their models afresh."""
    number: int = 0
    """Which attempt to enter this is, or which player is to jump."""
    room: Array | None = None
    """For a search, how much more of each shared row may be used."""


class StatusFlag(IntFlag):
    UNDEFINED = 1
    """A function of the player has no value at the point."""
    NEW_MODEL = 2
    """The player's model has changed, or would if the point were not extrapolated."""
    CAN_DO_BETTER = 4
    """The player's search has found a better reply."""
    STUCK = 8
    """A constraint function is violated where it has no slope, or the numbers have run away."""


class Answer(NamedTuple):
    flags: StatusFlag
    action: Array
    residual: Array
    """The move to that action, in units of the action's own size."""
    rows: Array
    """An array of shape (4, shared rows). It has the player's part of each row's left side (*use*),
    how the move changes that (*change*), how far a unit of price moves it (*response*), and how
    much of it an action of the own size takes (*reach*). Unless the task is a step, it has the
    prices and then zeros."""


class Outcome(NamedTuple):
    point: Array
    image: Array
    """T(point)."""
    residual: Array
    """T(point) − point, scaled. All agents have the whole of it, even if not of the point."""
    norm: float
    """The norm of the residual. It is infinite if a function has no value at the point."""
    flags: list[StatusFlag]
    excess: Array
    """The excess over each shared row's bound, at the image."""
    gap: float
    """The most by which the image breaks a shared row, or has a price for one that is slack."""

    def has(self, flag: StatusFlag) -> bool:
        return any(flag & player_flags for player_flags in self.flags)


def numbers_in_a_message(sizes: list[int], sums: int, rows: int) -> int:
    """Return the most numbers that a message holds. `sums` is 0 unless the total is tracked."""
    public = 2 * sums * len(sizes) or sum(sizes)
    # A header of 3, and the answers of two iterations, each answer with its flags and its length.
    return 3 + 2 * (public + sum(sizes) + len(sizes) * (2 + _PER_ROW * rows))


class Layout:
    """Packs an answer into one flat array: [flags, rows, public part, residual].

    The public part is the action. Where agents track only sums over the players, it is the player's
    contribution to them at the point, and then that at its new action.
    """

    def __init__(self, view: View) -> None:
        self._view, self._bounds = view, view.bounds
        self.players, self.rows = view.players, len(view.bounds)
        self._lowest_prices = np.where(view.is_equality, -np.inf, 0.0)
        self._entries: dict[int, int] = {}
        """The size of each player's action. With tracked sums, its first answer shows it."""
        if view.tracks_total:
            self._public = [2 * len(view.contribution(np.zeros(view.own.stop)))] * view.players
        else:
            self._public = [block.stop - block.start for block in view.blocks]
            self._entries = dict(enumerate(self._public))

    def with_valid_prices(self, point: Array) -> Array:
        """Return the point with its prices clipped. Actions are not, as each set is private."""
        z, prices = np.split(point, [len(point) - self.rows])
        return np.concatenate([z, np.maximum(prices, self._lowest_prices)])

    def pack(self, task: Task, answer: Answer) -> Array:
        view, public = self._view, [answer.action]
        if view.tracks_total:
            public = [*map(view.contribution, (task.point[view.own], answer.action))]
        packed = np.concatenate([[answer.flags], answer.rows, *public, answer.residual], None)
        if not in_range(pack(packed)):
            packed = np.where(np.arange(len(packed)), 0.0, StatusFlag.UNDEFINED)
        return packed

    def fits(self, player: int, answer: Array) -> bool:
        """Return whether numbers from the network can be that player's answer."""
        entries = len(answer) - 1 - _PER_ROW * self.rows - self._public[player]
        is_whole = entries > 0 and self._entries.setdefault(player, entries) == entries
        return is_whole and in_range(pack(answer)) and answer[0] in range(2 ** len(StatusFlag))

    def outcome(self, task: Task, answers: list[Array], own_action: Array) -> Outcome:
        """Return T(task.point) and its residual, from every player's packed answer, in order."""
        view, start = self._view, 1 + _PER_ROW * self.rows
        public = [flat[start : start + n] for flat, n in zip(answers, self._public, strict=True)]
        residuals = [flat[start + n :] for flat, n in zip(answers, self._public, strict=True)]
        sums = np.add.reduce(np.array([flat[1:start] for flat in answers]))
        use, change, response, reach = sums.reshape(_PER_ROW, self.rows)
        z, prices = np.split(task.point, [len(task.point) - self.rows])
        image = np.concatenate(public)
        if view.tracks_total:  # the point's sums are renewed, so that no rounding piles up in them
            others = np.add.reduce(np.delete(np.array(public), view.index, 0)).reshape(2, -1)
            z = np.concatenate([z[view.own], others[0]])
            image = np.concatenate([own_action, others[1]])

        excess, reach = use + change - self._bounds, reach + np.abs(self._bounds)
        if task.kind == "step":
            new_prices = self._moved(task, prices, excess, change, response)
            residuals.append(_ratio((new_prices - prices) * response, reach))
        else:  # each player has put its own prices where its use would be
            new_prices = use / self.players
        is_tight = (new_prices > 0) | (self._lowest_prices < 0)
        gaps = np.where(is_tight, np.abs(excess), excess)
        residual, flags = np.concatenate(residuals), [StatusFlag(int(flat[0])) for flat in answers]
        is_undefined = any(StatusFlag.UNDEFINED & flag for flag in flags)
        return Outcome(
            np.concatenate([z, prices]),
            np.concatenate([image, new_prices]),
            residual,
            math.inf if is_undefined else math.hypot(*residual.tolist()),
            flags,
            excess,
            float(np.maximum(gaps, _ratio(gaps, reach)).max(initial=0)),
        )

    def _moved(
        self, task: Task, prices: Array, excess: Array, change: Array, response: Array
    ) -> Array:
        """Return the new prices.

        Each moves by gain·excess/response, with the excess taken one move beyond the new actions.
        That damps it, as in a primal-dual method. An extragradient step has a damping of its own,
        and goes by the excess at the point.
        """
        start, push = prices, excess + change
        if task.centre is not None:
            start, push = task.centre[len(task.centre) - self.rows :], excess - change
        return np.maximum(start + task.gain * _ratio(push, response), self._lowest_prices)


def _ratio(top: Array, bottom: Array) -> Array:
    """Return top / bottom, or zero where the bottom is not positive."""
    ratio: Array = np.divide(top, bottom, np.zeros(len(top)), where=bottom > 0)
    return ratio
