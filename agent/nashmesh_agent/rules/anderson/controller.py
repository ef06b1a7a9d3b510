"""The safeguards round Anderson's extrapolation. Every agent runs them, and decides alike.

In each iteration it gives the players a `Task`, most often "step from this point", and is sent the
`Outcome`: the `image` that their steps make of the point, and the `norm` of the residual, which is
image − point. A player steps on its *model*, a quadratic approximation of its own problem.

It extrapolates for as long as that brings the residual down. A point whose residual is far worse
than the best is refused, and the history is dropped, as it is when a player changes its model. When
progress stops, it takes some extragradient steps, which are slow but sure on a monotone game, and
starts again with new models. Before the end, each player searches its set for a better reply, and
one may *jump* to it. Once nothing brings it any nearer, it rests, or if a player is stuck it first
tries other starts.
"""

import math
from collections.abc import Generator
from typing import TypeVar

import numpy as np

from nashmesh_agent.rules.anderson.answers import Layout, Outcome, StatusFlag, Task
from nashmesh_agent.rules.anderson.extrapolation import History, plain_step
from nashmesh_core.arrays import Array

Result = TypeVar("Result")
Phase = Generator[Task, Outcome, Result]
"""A stage of the method, as a generator that yields each task and is sent its outcome."""

# Residuals are in units of the actions' own sizes.
_WORSE = 2.0  # an extrapolated point is refused if its residual is over this many times the best
_BLOWN_UP = 16.0  # a stall at this many times the best residual goes back to the best point
_RETREAT = 0.25  # this share of a refused extrapolation is tried, as it may only have passed a kink
_PROGRESS = 0.7  # a fall of the residual to this share counts as progress
_PATIENCE = 6  # a stall is this many iterations without progress, plus the length of the history
_MOST_NEW_MODELS = 40  # only this many count as progress, since models may come and go for ever
_NEAR = 2.0**-16  # players search below this residual; further out they would find plain descents
_AT_ROUNDING = 2.0**-26  # below this residual, a lack of progress is put down to rounding
_FRUITLESS = 2000  # it gives up after this many iterations that do not halve the residual
_MOST_HALVINGS = 40
_MOST_STARTS = 2  # this many more starts are tried for a player that is stuck

_FIRST_EXTRAGRADIENT_STEPS, _MOST_EXTRAGRADIENT_STEPS = 4, 200
_GROWTH = 1.5  # multiplies their number at each restart, and their gain while it is plainly safe
# These are limits on the residual of such a step's second half, as a share of that of its first.
_SAFE, _PLAINLY_SAFE = 0.9, 0.5
_LARGEST_GAIN = 64.0


class Controller:
    def __init__(self, point: Array, layout: Layout) -> None:
        self.shown = point
        """What the agent reports: T(the last accepted point), whose actions lie in their sets."""
        self.gap = math.inf
        """How far `shown` is from meeting the shared constraints; infinite until the search."""
        self.is_resting = False
        self._layout, self._gain, self._iteration = layout, 1.0, 0
        self._has_searched, self._jumps, self._last_to_jump = False, 0, -1
        self._starts = 0
        self._tasks = self._run(point)
        self.task = next(self._tasks)

    def advance(self, outcome: Outcome) -> None:
        self._iteration += 1
        self.task = self._tasks.send(outcome)

    def _run(self, point: Array) -> Phase[None]:
        now = yield from self._start((yield Task("stay", point)).image)
        best, best_at, failures, steps = now.norm, 0, 0, float(_FIRST_EXTRAGRADIENT_STEPS)
        while True:
            now, has_jumped = yield from self._extrapolate(now)
            failures += 1
            if has_jumped or now.norm < best / 2:
                best, best_at, failures = now.norm, self._iteration, 0
            if has_jumped:
                continue
            is_stuck = now.has(StatusFlag.STUCK) and failures >= 2
            if is_stuck and self._starts < _MOST_STARTS:
                now = yield from self._start((yield from self._enter(now.point)))
                best, best_at, failures = now.norm, self._iteration, 0
                continue
            is_at_a_floor = failures >= (2 if now.norm <= _AT_ROUNDING else 5) and now.norm <= _NEAR
            is_hopeless = is_stuck or self._iteration > best_at + _FRUITLESS
            if is_at_a_floor or is_hopeless:
                now = yield from self._rest(now)
                best, best_at, failures = now.norm, self._iteration, 0
            point = plain_step(now)
            if now.norm > _AT_ROUNDING:
                point = yield from self._extragradient(now.point, round(steps))
                steps = min(steps * _GROWTH, _MOST_EXTRAGRADIENT_STEPS)
            now = yield from self._step_to(point, now, renews=True)

    def _start(self, point: Array) -> Phase[Outcome]:
        """Take the first step, from another start if a function has no value at the point."""
        self._gain, self._has_searched = 1.0, False
        while (now := (yield Task("step", point, renews=True))).has(StatusFlag.UNDEFINED):
            point = yield from self._enter(point)
        return now

    def _enter(self, point: Array) -> Phase[Array]:
        """Ask every player for another starting action, and return the point that they make."""
        self._starts += 1
        return (yield Task("enter", point, number=self._starts - 1)).image

    def _extrapolate(self, now: Outcome) -> Phase[tuple[Outcome, bool]]:
        """Extrapolate until progress stops. Return where to go on, and whether by a jump."""
        history, best, goal, waited, new_models = History(now), now, now.norm, 0, 0
        while True:
            self._show(now)
            has_stalled = waited >= _PATIENCE + len(history) or not now.norm
            if has_stalled and now.norm > _BLOWN_UP * best.norm:
                now = best
            if (has_stalled or now.norm <= _NEAR) and (jump := (yield from self._search(now))):
                return jump, True
            if has_stalled:
                return now, False
            waited += 1
            if is_plain := len(history) == 1:
                now = yield from self._step_to(plain_step(now), now)
            elif trial := (yield from self._try(history, now, _WORSE * best.norm)):
                now = trial
            else:
                continue
            if not now.has(StatusFlag.NEW_MODEL):
                history.add(now)
            else:
                history = History(now)
                if is_plain:  # the residuals are in new units, so the old best says nothing
                    best, goal, new_models = now, now.norm, new_models + 1
                    waited *= new_models > _MOST_NEW_MODELS
            best = min(best, now, key=lambda outcome: outcome.norm)
            if now.norm < _PROGRESS * goal:
                goal, waited = now.norm, 0

    def _try(self, history: History, now: Outcome, worst: float) -> Phase[Outcome | None]:
        """Try the extrapolated point, then one on the way to it. Return None if both are bad."""
        point = self._layout.with_valid_prices(history.next_point())
        trial = yield Task("step", point, self._gain, is_extrapolated=True)
        if not trial.norm <= worst and not history.is_striding:
            point = plain_step(now) + _RETREAT * (point - plain_step(now))
            trial = yield Task("step", point, self._gain, is_extrapolated=True)
        if trial.norm <= worst:
            return trial
        history.back_off()
        return None

    def _extragradient(self, point: Array, steps: int) -> Phase[Array]:
        """Take extragradient steps (Korpelevich), and adapt a gain that extrapolation inherits."""
        gain = self._gain / 2
        for _ in range(steps):
            ahead = yield Task("step", point, gain, centre=point)
            if not 0 < ahead.norm < math.inf:
                break
            after = yield Task("step", ahead.image, gain, centre=point)
            if (share := after.norm / ahead.norm) > _SAFE:
                gain *= min(max(_PROGRESS / share, 1 / 16), 1 / 2)
                continue
            if share < _PLAINLY_SAFE:
                gain = min(gain * _GROWTH, _LARGEST_GAIN)
            self.shown, self.gap, point = after.image, math.inf, after.image
        self._gain = min(2 * gain, 1.0)
        return point

    def _step_to(self, point: Array, last: Outcome, renews: bool = False) -> Phase[Outcome]:
        """Step to the point, or back towards the last one while a function has no value."""
        for _ in range(_MOST_HALVINGS):
            outcome = yield Task("step", point, self._gain, renews=renews)
            if not outcome.has(StatusFlag.UNDEFINED):
                return outcome
            point = (point + last.point) / 2
        return last

    def _search(self, now: Outcome) -> Phase[Outcome | None]:
        """Let one player jump to a better reply. Return the outcome, or None if none jumps.

        The players take turns, or all might jump at once to the same place. A game may have no
        equilibrium, so there are only so many jumps.
        """
        players = self._layout.players
        if self._has_searched and now.norm <= _NEAR:
            return None
        found = yield Task("search", now.image, room=np.maximum(-now.excess, 0))
        able = [who for who, flag in enumerate(found.flags) if StatusFlag.CAN_DO_BETTER & flag]
        if not able or self._jumps >= 8 + 2 * players:
            self._has_searched = now.norm <= _NEAR
            self._show(now)
            return None
        self._last_to_jump = min(able, key=lambda index: (index - self._last_to_jump - 1) % players)
        self._jumps, self._gain = self._jumps + 1, 1.0
        jump = yield Task("jump", now.image, number=self._last_to_jump)
        return (yield from self._step_to(jump.image, now, renews=True))

    def _rest(self, now: Outcome) -> Phase[Outcome]:
        """Ask again about the same point, until the game changes under it."""
        self.is_resting, self.shown, again = True, now.image, now
        while again.norm <= max(_BLOWN_UP * now.norm, _AT_ROUNDING):
            again = yield Task("step", now.point, self._gain, is_extrapolated=True)
        self.is_resting = self._has_searched = False
        return now if again.has(StatusFlag.UNDEFINED) else again

    def _show(self, outcome: Outcome) -> None:
        self.shown, self.gap = outcome.image, outcome.gap if self._has_searched else math.inf
