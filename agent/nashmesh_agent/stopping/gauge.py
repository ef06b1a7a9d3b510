"""How near an agent is to its best response, on a scale on which 1 is near enough.

The *residual* is the length of one projected gradient step. It must meet `tol` twice: as it is, and
in the player's own units. There the action is a share of its size, and the gradient a share of its
*unit*, which is how much it changes when every action doubles. Without the second test, a game
whose costs are tiny would be solved before it began.

An agent knows the residual only at its estimate z. To bound the true one it adds an *allowance*:
the distance between the agents' estimates, times how strongly its gradient depends on z (its
*coupling*). A *keeper* is an agent whose action is the price of a shared constraint.

Where costs are huge, rounding keeps the residual above `tol`. An agent that is within rounding
error of its best response, and has stopped getting nearer, is near enough too.
"""

import math
from typing import NamedTuple

import numpy as np

from nashmesh_core.arrays import EPSILON, SMALLEST_ACTION, Array, action_scale, max_norm
from nashmesh_core.problem.costs import AffineCost
from nashmesh_core.problem.coupling import GROUPS
from nashmesh_core.problem.problem import Problem
from nashmesh_core.problem.usercode import UndefinedError, UserCodeError
from nashmesh_core.protocol.shares import RunConfig

# Moves below this share of the estimate may be nothing but rounding. It is generous, for noisy
# gradients, and never enough by itself to stop a run.
STILL = 2.0**-20
# The few roundings of an average alone leave estimates this share of their size apart.
_AVERAGING = 4 * EPSILON
# A residual below this, in own units, is within rounding. Mixing and long sums make that far more
# than one rounding. With much less, a game with huge costs might never stop.
ROUNDING = 2.0**-34
# So many times a numerical gradient's error counts as rounding too, as that error is an estimate.
_GRADIENT_ERRORS = 4
# A distance that counts as none where the actions are zero, and so have no size to take a share of.
# It is a few roundings of 1.
_AROUND_ZERO = 2.0**-50
# An entry below this share of an action is zero beside it. It is a little above `ROUNDING`.
_BESIDE_ZERO = 2.0**-32
# A unit within this factor of what zeros alone would give it rests on nothing but zeros. The factor
# is only slack, for actions that are not exactly zero.
_ZERO_UNIT_MARGIN = 4
_KEEPERS_ZERO_UNIT_MARGIN = 2
# The size of a price of zero. It only prevents a division by zero, so it is below any real price.
_SMALLEST_PRICE = 1e-60
# An entry near zero takes this share of the largest entry as its size. More would excuse errors in
# small entries, and less would ask more digits of a zero than it can have.
_BORROWED = 2.0**-16
# A function's coupling is measured again after this many steps, or (steps so far)/divisor if that
# is more. Each time takes many gradients, and `_MOVED` keeps a stale coupling from ending a run.
_REMEASURE_STEPS = 100
_REMEASURE_DIVISOR = 4
# Before a reading passes, the coupling is measured again if the actions have moved by this share.
# More would trust a coupling from elsewhere, and less would measure more often.
_MOVED = 0.01
# A bound has stopped falling if it has not halved in this many steps plus the time for news to
# spread, nor in (steps so far)/divisor. A shorter wait would cut off a slow fall.
_SHORTEST_PLATEAU = 16
_PLATEAU_DIVISOR = 8
# An own move is cut to this many times the room in the set. `Problem.sensitivities` probes at most
# 1/32 of a move, so the probe stays inside.
_PROBE_IN_ROOMS = 16


class Reading(NamedTuple):
    own: float
    """The residual at the agent's own estimate, on a scale on which 1 is near enough."""
    bound: float
    """A bound on the residual at the true profile, which the agent does not know."""
    is_within_rounding: bool = False
    will_change: bool = False
    """Whether its cost in a later round will move it from here."""


class Motion(NamedTuple):
    """How much the estimates have differed and moved of late. The default is a network at rest."""

    distance: float = 0.0
    """The largest distance between any two estimates."""
    own_move: float = 0.0
    """The largest move of the own action in one step."""
    step_sizes: list[float] | None = None
    """The sizes of the own step, or None unless they are steady."""
    is_at_a_kink: bool = False
    limits: Reading = Reading(0.0, 0.0, True)


class Gauge:
    def __init__(self, problem: Problem, config: RunConfig) -> None:
        self._problem, self._tol, self._last_round = problem, config.tol, config.max_rounds
        self._shortest_plateau = _SHORTEST_PLATEAU + config.flooding_rounds
        self._measured_z: Array | None = None
        self._remeasure_at, self._reach = 0.0, _MOVED
        self._best, self._best_at = math.inf, 0

    def allowance(self, z: Array, distance: float, steps: int, sizes: list[float] | None) -> float:
        """Return the most that this distance between estimates can add to the true residual."""
        try:
            if steps >= self._remeasure_at:
                self._measure(z, steps)
        except UndefinedError:
            return math.inf
        return float(self._allowances(z, Motion(distance, step_sizes=sizes)).max())

    def read(self, z: Array, motion: Motion, steps: int) -> Reading:
        """Return the reading at z. It is 0 once the bound has stopped falling, within rounding."""
        distance = motion.distance
        try:
            if steps >= self._remeasure_at:
                self._measure(z, steps)
            reading = self._read(z, motion)
            if (reading.own <= 1 or reading.is_within_rounding) and self._moved(z) > self._reach:
                self._measure(z, steps)  # the coupling here may be far from the last one measured
                reading = self._read(z, motion)
            if (reading.own <= 1 or reading.is_within_rounding) and self._will_change(z):
                return Reading(math.inf, math.inf, will_change=True)
        except UndefinedError:
            return Reading(math.inf, math.inf)
        is_within_rounding = reading.is_within_rounding or motion.is_at_a_kink
        if distance < math.inf:
            is_still = distance <= STILL * max_norm(z) + _AROUND_ZERO
            if not (is_within_rounding and is_still) or reading.bound < self._best / 2:
                self._best, self._best_at = reading.bound, steps
            elif steps - self._best_at > max(self._shortest_plateau, steps // _PLATEAU_DIVISOR):
                return Reading(0.0, 0.0, True)
        return reading._replace(is_within_rounding=is_within_rounding)

    def _read(self, z: Array, motion: Motion) -> Reading:
        problem = self._problem.linearised(z)
        action, gradient = z[problem.block], problem.gradient(z)
        size = self._sizes(action)
        unit = self._unit(z) + np.abs(z[problem.prices]) @ np.abs(problem.usage)
        unit = unit + problem.slope_as_unit * np.abs(gradient)
        error = 0.0 if isinstance(problem.cost, AffineCost) else problem.cost.error
        as_it_is = np.abs(problem.displacement(action, gradient, np.ones(len(action))))
        if problem.is_separable:
            unit = np.where(unit > 0, unit, unit.max() or 1.0)
        else:  # one unit for all, to which an entry at a bound adds nothing
            bounds = problem.project.bounds
            room = np.abs([action - bounds.lower, bounds.upper - action, action]).min(axis=0)
            shared = unit[room > ROUNDING * size].max(initial=0)
            shared = shared or unit[unit > 0].min(initial=unit.max() or 1.0)
            unit, error = np.full(len(unit), shared), float(np.linalg.norm(error))
        in_own_units = np.abs(problem.displacement(action, gradient, size / unit)) / size
        # The survey asks for half of tol. A worst case needs no such margin, so it is halved too.
        allowances = self._allowances(z, motion) / 2
        rounding = (
            ROUNDING
            + _GRADIENT_ERRORS * error / unit
            + (not problem.is_keeper) * _AROUND_ZERO / size.max()
        )
        # A gradient that rests on nothing but others' zeros has no size. They borrow this action's.
        of_zeros = self._others * _BESIDE_ZERO * size.max() * (not problem.is_keeper)
        rounding += (
            (unit <= _ZERO_UNIT_MARGIN * (of_zeros + self._others * SMALLEST_ACTION))
            * of_zeros
            / unit
        )
        if problem.is_keeper and self._rows is not None:
            zero = SMALLEST_ACTION * self._rows.sum()
            # If every action counts as zero, any residual is rounding.
            if abs(gradient[0]) <= zero and unit[0] <= _KEEPERS_ZERO_UNIT_MARGIN * zero:
                rounding = np.ones(1)
        at_estimate = max(as_it_is.max(), in_own_units.max()) / self._tol
        worst = max(as_it_is.max() + allowances.max(), (in_own_units + allowances / unit).max())
        bound, limits, violation = worst / self._tol, motion.limits, problem.violation(z)
        return Reading(
            max(at_estimate, limits.own, max(violation) / self._tol),
            max(bound, limits.bound, max(violation) / self._tol),
            bool((in_own_units <= rounding).all())
            and violation[1] <= ROUNDING
            and (limits.is_within_rounding or limits.own <= 1),
        )

    def _sizes(self, action: Array) -> Array:
        """Return the size of each entry of the action.

        In a box each entry has its own, and one near zero borrows a little from the others.
        """
        problem, largest = self._problem, action_scale(action)
        if problem.is_keeper:
            return np.maximum(np.abs(action), _SMALLEST_PRICE)
        if not problem.is_separable:
            return np.full(len(action), largest)
        bounds = problem.project.bounds
        least = np.maximum(
            np.minimum(_BORROWED * largest, bounds.upper - bounds.lower), SMALLEST_ACTION
        )
        return np.maximum(np.abs(action), least)

    def _will_change(self, z: Array) -> bool:
        """Return whether the cost of a later round will move the agent from z.

        A cost that reads the round is tried in the last, and 1, 2, 4 and so on rounds ahead.
        """
        moment, now = self._problem.moment, self._problem.moment.round
        if not moment.round_was_read:
            return False
        ahead = [
            now + 2**doublings for doublings in range(max(self._last_round - now, 0).bit_length())
        ]
        try:
            for moment.round in [self._last_round, *reversed(ahead)]:
                later = self._read(z, Motion())
                if not (later.own <= 1 or later.is_within_rounding):
                    return True
        except UserCodeError as error:
            raise type(error)(f"{error}, when tried ahead with x.round = {moment.round}") from None
        finally:
            moment.round = now
        return False

    def _allowances(self, z: Array, motion: Motion) -> Array:
        """Return the allowance for each entry of the gradient."""
        rounding = _AVERAGING * max_norm(z)
        distance, own_move = max(motion.distance - rounding, 0), max(motion.own_move - rounding, 0)
        if distance + own_move == math.inf:
            return np.full(len(self._own), math.inf)
        # The next mixing can move the own action by that distance, and the step after it takes
        # back what it can. A step of about 1/curvature takes back nearly all of it.
        after_mixing = self._own
        if self._problem.is_tracked:
            after_mixing = np.zeros(len(self._own))
        elif (
            self._rows is not None and motion.step_sizes is not None and self._problem.is_separable
        ):
            after_mixing = self._curvature @ self._left_by_a_step(motion.step_sizes)
        allowances: Array = (self._others + after_mixing) * distance + self._own * own_move
        # Only in a box does a projection shrink each entry alone.
        if not self._problem.is_separable:
            return np.full(len(allowances), np.hypot.reduce(allowances))
        return allowances

    def _left_by_a_step(self, sizes: list[float]) -> Array:
        """Return the row sums of |I − sizes·Hessian|: the share of an error that a step leaves."""
        pulls = np.array(sizes)[:, None] * self._signed_curvature
        left: Array = np.abs(np.eye(len(sizes)) - pulls).sum(axis=1)
        return left

    def _unit(self, z: Array) -> Array:
        if self._rows is None:
            return self._measured_unit
        sizes = np.maximum(np.abs(z), SMALLEST_ACTION)
        sizes[self._problem.block] = self._sizes(z[self._problem.block])
        unit: Array = self._rows @ sizes
        return unit

    def _measure(self, z: Array, steps: int) -> None:
        """Measure the coupling at z, exactly and once for all if the gradient is affine.

        `_own` is how much each entry of the gradient can change if every own entry moves by 1, and
        `_others` is the same for the rest of z. `_rows` is |Jacobian|, if that is constant.
        """
        problem, actions = self._problem, z[: self._problem.prices.start]
        self._rows: Array | None = None
        if isinstance(problem.cost, AffineCost):
            self._rows, self._remeasure_at = np.abs(problem.cost.jacobian()), math.inf
            self._signed_curvature = problem.own_jacobian(z)
            self._curvature = np.abs(self._signed_curvature)
            own = self._curvature.sum(axis=1)
            others = self._rows.sum(axis=1) - own
        else:
            sizes = self._sizes(z[problem.block])
            usual = sizes.max() if sizes.max() > SMALLEST_ACTION else action_scale(actions)
            below, above = problem.project.rooms(z[problem.block])[-1]
            moves = np.array([np.zeros(len(z)), np.full(len(z), usual), np.abs(z)])
            moves[:, problem.block] = 0
            inward = np.where(above >= below, sizes, -sizes)
            moves[0, problem.block] = np.clip(
                inward, -_PROBE_IN_ROOMS * below, _PROBE_IN_ROOMS * above
            )
            by_own, others, by_others = problem.sensitivities(z, moves)
            own, others = by_own / np.maximum(sizes, _BORROWED * sizes.max()), others / usual
            self._keep_unit(by_own + by_others + others * SMALLEST_ACTION, actions)
            self._remeasure_at = steps + max(_REMEASURE_STEPS, steps // _REMEASURE_DIVISOR)
            # Groups of entries can hide part of the coupling.
            others = others * max(1, len(z) / GROUPS) ** 0.5
        self._own: Array = own
        self._others: Array = others + np.abs(problem.usage).sum(axis=0)

    def _keep_unit(self, unit: Array, actions: Array) -> None:
        """Store the unit and how far it holds, which is a short way near a flat minimum."""
        if self._measured_z is not None and unit.max() > 0:
            shrinkage = self._measured_unit.max() / unit.max() - 1
            self._reach = min(_MOVED, self._moved(actions) / max(2 * shrinkage, EPSILON))
        self._measured_unit: Array = unit
        self._measured_z = actions.copy()

    def _moved(self, z: Array) -> float:
        """Return the move since the last measurement, as a share of the actions' size."""
        if (then := self._measured_z) is None:
            return 0.0
        own = self._problem.block
        return max(
            max_norm(now - before) / action_scale(before)
            for now, before in ((z[: len(then)], then), (z[own], then[own]))
        )
