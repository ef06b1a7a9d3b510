"""Decides whether one player is at its best response, while the others stand still.

The player passes if both tests say so. Each allows for rounding and for errors in the slope, so
that those alone never give a verdict.

1. `is_settled`: the *residual* ‖x_i − Π[x_i − gradient]‖∞ is within tol (`meets`), or else is as
   small as rounding allows (`is_within_rounding`). Π is the projection, or with a non-smooth
   *penalty* its proximal map. So that scale does not matter, the residual must also be small in
   the player's *own units*: the typical magnitudes of its action (`local.sizes`) and of its
   gradient (`local.unit`). That figure is called `relative`.
2. Not `can_do_better`: a search finds no action that gains more than the residual explains.

A `Landscape` is the player's cost in its own action, and `Local` has the measurements of it at x.
A *price* λ is the multiplier of a shared constraint, which adds the *charges* Aᵀλ to the gradient.
It is checked like a player, as the action of a *keeper* whose gradient is the constraint's slack.
"""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Literal

import numpy as np

from nashmesh.optimality.activity import ACTIVE_FOR_GENERALISED
from nashmesh.optimality.feasible import FeasibleReplies, Slack
from nashmesh.optimality.landscape import Landscape
from nashmesh.optimality.local import Local
from nashmesh.optimality.pace import Pace
from nashmesh.optimality.pivoting import solve_in_box
from nashmesh.optimality.search import FEWEST_SAMPLES, Deviation, Search
from nashmesh.optimality.tangents import linearised
from nashmesh_core.arrays import EPSILON, SMALLEST_ACTION, Array, action_scale, max_norm
from nashmesh_core.problem.problem import Problem
from nashmesh_core.problem.sets import EmptySetError
from nashmesh_core.problem.usercode import UserCodeError

Scope = Literal["global", "searched", "local"]
"""How far the claim holds that a player cannot do better.

"global" is proven, as for a convex quadratic. "searched" means that the cost was convex wherever it
was sampled. "local" holds only nearby.
"""

# A residual below this, in the player's own units, is put down to rounding. It allows for a million
# roundings, and is still below the default tol.
_ROUNDING = 2.0**-32
# However noisy a slope is, rounding excuses no more than this, about 1e-6, in own units. More would
# call a run converged that is visibly off.
_WORST_ROUNDING = 2.0**-20
# An absolute allowance of a few roundings of 1, for actions so near 0 that a relative one is nil.
_AROUND_ZERO = 2.0**-49
# Another player's entry below this fraction of the player's action counts as zero. At twice
# `_ROUNDING`, it is about as near to zero as rounding is expected to let it come.
_BESIDE_ZERO = 2.0**-31
# During the run, an agent differences its cost with one five-point formula, whereas this check
# refines its steps. So the agent's slope may be this many times less exact.
_ERRORS_OF_AN_AGENT = 1024
# The relative residual may be this many times tol, because the check and the agents each estimate
# the units, and only roughly.
_UNCERTAINTY_OF_UNITS = 8
# In `_hides_an_entry`, a small entry's step may be this many times tol, relative to the whole
# action. The margin is wide, since that test is only for entries that were plainly overlooked.
_TOLS_OF_A_SMALL_ENTRY = 1000
# The others move by this fraction of the actions, to see whether a constraint depends on them. It
# is far above rounding, yet small enough to stay near the profile.
_NUDGE = 2.0**-12
# An exact Jacobian with less relative asymmetry than this is symmetric but for rounding.
_ASYMMETRY = 1e-12
# A Jacobian from finite differences may be this asymmetric. The margin is wide, because a player
# whose gradient is wrongly thought to have no cost is not searched.
_NUMERICAL_ASYMMETRY = 1e-2
# Limits on a small entry's allowance: a tiny tol must not fail it on noise, nor a loose tol turn
# the test off.
_SMALL_ENTRY_LEAST, _SMALL_ENTRY_MOST = 2.0**-16, 2.0**-5
# A projection's result is no finer than a few roundings of the action.
_PROJECTION_ROUNDING = 4 * EPSILON
# The relative error allowed to a projection when a gain is judged. One that works entry by entry is
# almost exact, and any other may come from an iterative solver.
_SEPARABLE_PUSH_ROUNDING, _PUSH_ROUNDING = 64 * EPSILON, _ROUNDING / 8
# A bound that rests on estimates is doubled, so that a case right at the bound does not fail.
_MARGIN = 2
# A slope is taken to depend only on other players' near-zero entries if its whole unit is at most
# this many times their part of it. Both are rough estimates, so they cannot be asked to be equal.
_COUPLINGS = 4
# An asymmetry compares two differences of slopes, and so holds the errors of four slopes.
_SLOPE_ERRORS = 4
# Relative shifts of the diagonal before a Cholesky test. The first lets a singular matrix pass
# despite rounding. The second fails one that is too near singular for pivoting.
_SEMIDEFINITE, _DEFINITE = 1e-12, -1e-9
# Multiples of the golden ratio, modulo 1, make the nudges unequal, so that they do not cancel.
_GOLDEN = 0.618


class Finding:
    """What the check finds for one player at the profile x. What cannot be measured is infinite.

    `pace` shows the check's progress, and lets the user interrupt it.
    """

    @np.errstate(all="ignore")
    def __init__(
        self, problem: Problem, x: Array, pace: Pace, samples: int = FEWEST_SAMPLES
    ) -> None:
        self.name, self._problem = problem.name, problem
        self._curved = landscape = Landscape(problem, x, pace)
        """The player's landscape with its true constraints. `_landscape` has their tangents."""
        self.violation = self.relative_violation = math.inf
        """The most by which an own constraint is broken: as it is, and relative to its terms."""
        slope_error = math.inf  # of those tangents
        with suppress(UserCodeError, EmptySetError):
            self.violation, self.relative_violation = problem.violation(x)
            tangent, slope_error = linearised(landscape)
            landscape = landscape if tangent is problem else Landscape(tangent, x, pace)
        self._landscape = landscape
        self.local = local = Local(landscape)
        self.residual = self.residual_error = self.relative = self.relative_error = math.inf
        """The residual as it is, and in the player's own units, each with its error."""
        self.scope: Scope = "local"
        self.looks_convex = self._has_cost = False
        self.are_constraints_convex = True
        self.flaw = local.flaw
        """A kink, a jump or noise in the player's function, if it has one."""
        self.is_sampled = problem.gradient_offset is not None
        """Whether the cost is random. The offset then shifts its gradient to a mean over draws."""
        if not (np.isfinite(local.gradient).all() and slope_error < math.inf):
            return
        if slope_error:
            local.error += slope_error * max_norm(
                np.abs(local.gradient) + np.abs(landscape.charges)
            )
        self.residual, self.residual_error = self._move(1.0, 1.0)
        self.relative, self.relative_error = self._move(local.sizes / local.unit, local.sizes)
        self.residual = max(self.residual, self.violation)
        self.relative = max(self.relative, self.relative_violation)
        # A gradient that is given alone belongs to some cost only if its Jacobian is symmetric.
        self._has_cost = landscape.has_cost or self._is_symmetric()
        if problem.has_constraint_functions and self._has_cost:
            self.best = None  # until `keep_to_constraints`
        elif problem.is_affine and (not self._has_cost or _is_semidefinite(self._curvature)):
            self.scope, self.looks_convex = "global", True
        elif self._has_cost:
            self._search(local, samples)
        else:
            self.looks_convex = True  # with no cost, only the whole Jacobian can tell

    @np.errstate(all="ignore")
    def keep_to_constraints(self, slacks: Sequence[Slack], samples: int) -> None:
        """Search again, among the replies that are feasible while the others stand still.

        No feasible reply gains more than it would if it paid the prices instead. So this is needed
        only where a player who pays them has been found to gain, or a constraint is a function.
        """
        if not self._has_cost:
            return
        replies = FeasibleReplies(self._curved, slacks)
        try:
            local = Local(replies.landscape())
        except EmptySetError:  # only an action outside its own set has no feasible reply
            self.best, self.residual, self.relative = None, math.inf, math.inf
            return
        local.is_set_convex = self.local.is_set_convex  # the replies test their own part
        self._search(local, samples, replies.negative_curvature_points(local))
        self.are_constraints_convex = replies.looks_convex
        if not replies.looks_convex:
            self.scope, self.looks_convex = "local", False
        if self.best is not None:
            # A constraint with a price should be tight. Any room in it is an error that the
            # residual has allowed, so what the reply gains by using that room does not count.
            charged = replies.charge(self.best.action)
            self.best = self.best._replace(gain=max(self.best.gain - max(charged, 0.0), 0.0))

    def is_settled(self, tol: float) -> bool:
        """Return whether the residual meets tol, or is as small as rounding allows.

        If the set is no box, the residual is a difference of two actions, and has their rounding.
        """
        grain = (
            0.0
            if self._problem.is_separable
            else _PROJECTION_ROUNDING * max_norm(self.local.action)
        )
        return (self.meets(tol, grain) or self.is_within_rounding) and not self._hides_an_entry(tol)

    def meets(self, tol: float, grain: float = 0.0) -> bool:
        """Return whether the residual is within tol + grain, and near tol in own units too."""
        # The error of a smooth cost's slope is rounding, which counts in the player's favour.
        allowance, local = _ERRORS_OF_AN_AGENT * self.relative_error, self.local
        if self.flaw or self.is_sampled:  # any other error counts against the player
            allowance = -self.relative_error
        if self.flaw and self.flaw.role == "cost":  # its noise may hide a gain from the search
            allowance -= self.flaw.size / float(local.sizes @ local.unit)
        return (
            max(self.residual, self.residual_error) <= tol + grain
            and self.relative <= _UNCERTAINTY_OF_UNITS * tol + allowance + self._rounding
        )

    @property
    def is_within_rounding(self) -> bool:
        """Whether rounding explains the relative residual, so that no run could do better.

        Noise, sampling or a broken constraint is never excused. Otherwise the residual may be what
        rounding and an agent's numerical slope leave, or what actions near zero account for.
        """
        if self.flaw is not None:
            is_kink = self.flaw.kind == "kink"  # which may be too far off to matter
            return is_kink and self.relative + self.relative_error <= self._rounding
        if self.is_sampled:
            return False
        if self.relative_violation > _ROUNDING:
            return False
        if self._problem.is_keeper and self._binds_only_zeros:
            return True
        allowance = min(_ERRORS_OF_AN_AGENT * self.relative_error, _WORST_ROUNDING)
        if self.relative_error <= _WORST_ROUNDING and self.relative <= self._rounding + allowance:
            return True
        return self._is_at_rest_among_zeros

    def can_do_better(self, tol: float) -> bool:
        """Return whether the best action found gains more than tol and rounding explain.

        The action must really lie elsewhere, and its gain, less that gain's own error, must exceed
        the sum of what these can be worth over the move to it:

        - a slope of tol, and the error of a numerical or sampled slope;
        - the rounding of the action and of its projection;
        - the residual that is left, if the player is settled and its cost were convex;
        - being tol away from a kink, if it is not settled;
        - a slope that comes from rounding in actions near zero.
        """
        is_stationary = self.is_settled(tol)
        if (is_stationary and self.scope == "global") or self.best is None:
            return False
        local, move = self.local, self.best.action - self.local.action
        error = local.error if self.is_sampled or not self._landscape.has_cost else 0.0
        tolerated = (np.minimum(tol, tol * local.unit) + error) @ np.abs(move)
        # A projection's own rounding is worth something where a set or a price pushes back.
        pushes = np.abs(local.gradient) + np.abs(self._landscape.charges)
        pushes *= _SEPARABLE_PUSH_ROUNDING if self._problem.is_separable else _PUSH_ROUNDING
        tolerated += local.sizes @ (self._rounding**2 * local.unit + pushes)
        if (
            is_stationary
            and self.relative <= _UNCERTAINTY_OF_UNITS * tol + _MARGIN * _WORST_ROUNDING
        ):
            tolerated += _MARGIN * self._most_gain_if_convex(move)
        if not is_stationary and self.flaw and self.flaw.kind == "kink":
            tolerated += tol * local.sizes @ np.abs(local.gradient)  # it may be tol from the kink
        is_elsewhere = max_norm(move / local.sizes) > (
            _ROUNDING if is_stationary else _WORST_ROUNDING
        )
        beyond = self.best.gain - self.best.doubt - tolerated
        return bool(is_elsewhere and beyond > 0 and beyond > self._rounding_of_zeros @ np.abs(move))

    @cached_property
    @np.errstate(all="ignore")
    def best(self) -> Deviation | None:
        """The best action found, paying the prices of shared constraints, or None if none is.

        A search sets this attribute. The method serves a convex quadratic, which needs no search.
        """
        local, box = self.local, self._landscape.problem.box
        if not self._has_cost:
            return None
        if box is not None and _is_semidefinite(self._curvature, margin=_DEFINITE):
            room = box.lower - local.action, box.upper - local.action
            if (move := solve_in_box(self._curvature, local.gradient, *room)) is not None:
                gain = float(-move @ (local.gradient + self._curvature @ move / 2))
                return Deviation(local.action + move, max(0.0, gain), 0.0)
        return Search(local).nearby()

    @property
    def is_held_by_others(self) -> bool:
        """Whether one of its own constraints is active, and depends on the others' actions."""
        if (constraints := self._problem.own_constraints) is None or self.residual == math.inf:
            return False
        x, own = self._curved.x, self._problem.block
        values, sizes = constraints(x), constraints.term_sizes(x)
        moved = x + _NUDGE * action_scale(x) * (1 + np.arange(len(x)) * _GOLDEN % 1)
        elsewhere = Landscape(self._problem, moved, self._curved.pace)
        depends = elsewhere.values(constraints, x[own], len(values)) != values
        return bool((depends & (values >= -ACTIVE_FOR_GENERALISED * sizes)).any())

    @property
    def cost(self) -> float | None:
        """The player's cost, without the prices of shared constraints, or None if it has none.

        A quadratic cost is known only by its gradient, and is taken to be 0 at x_i = 0.
        """
        local, landscape = self.local, self._landscape
        value = local.value
        if self._problem.is_affine and self._has_cost:
            slope = local.gradient - landscape.charges - self._curvature @ local.action / 2
            value = float(local.action @ slope)
        return None if math.isnan(value) else value + landscape.penalty(local.action)

    def _search(self, local: Local, samples: int, extra_points: Iterable[Array] = ()) -> None:
        search = Search(local)
        self.best = search.everywhere(samples, extra_points)
        self.looks_convex = search.looks_convex and self.local.is_set_convex
        has_values = local.landscape.has_cost or self._problem.is_affine
        self.scope = "searched" if self.looks_convex and has_values else "local"

    @cached_property
    @np.errstate(all="ignore")
    def _rounding_of_zeros(self) -> Array:
        """For each entry, how much of its slope is explained by rounding in actions near zero.

        Such actions give the slope no unit to be measured in, so there are two allowances. A slope
        that depends only on other players' near-zero entries may be as large as those make it. A
        numerical slope may be off by its error, but by no more than moving the near-zero entries by
        1e-6 of the largest action would change it. Another player's exact zero is taken to be held
        by a bound, and excuses nothing.
        """
        local, own = self.local, self._problem.block
        sizes = np.abs(self._landscape.x)
        actions = np.arange(self._problem.prices.start)
        others = np.delete(actions, own)
        zeros = others[(sizes[others] > 0) & (sizes[others] <= _BESIDE_ZERO * local.size)]
        # The first allowance, for a slope that depends on nothing but those entries.
        coupling = local.pull(zeros, local.size) / local.size
        largest = sizes[zeros].max(initial=0)
        has_no_other_cause = local.unit <= _COUPLINGS * coupling * max(largest, SMALLEST_ACTION)
        slope: Array = has_no_other_cause * _MARGIN * coupling * largest
        if local.error.any() and not (self.flaw or self.is_sampled):
            # The second, for a numerical slope.
            length = local.largest_action if local.largest_action > SMALLEST_ACTION else 1.0
            is_near_zero = (sizes > 0) & (sizes <= _WORST_ROUNDING * length)
            is_near_zero[own] |= (sizes[own] == 0) & self._problem.is_separable
            effect = local.pull(actions[is_near_zero[actions]], length)
            slope += np.minimum(_ERRORS_OF_AN_AGENT * local.error, _WORST_ROUNDING * effect)
        return slope

    @property
    @np.errstate(all="ignore")
    def _is_at_rest_among_zeros(self) -> bool:
        """Whether the residual is only rounding, once `_rounding_of_zeros` is off the slope."""
        local = self.local
        if self.relative == math.inf or self._problem.is_keeper:
            return False
        for slope in (local.gradient - local.error, local.gradient + local.error):
            unexplained = slope - np.clip(slope, -self._rounding_of_zeros, self._rounding_of_zeros)
            move = self._landscape.move(local.action, unexplained, local.sizes / local.unit)
            if not max_norm(move / local.sizes) <= self._rounding:
                return False
        return True

    @property
    def _binds_only_zeros(self) -> bool:
        """Whether this keeper's constraint involves only actions that count as zero.

        Those leave the constraint no size to be measured by, whatever its price.
        """
        local = self.local
        zero = SMALLEST_ACTION * np.abs(self._problem.jacobian(self._landscape.x)).sum()
        return bool(abs(local.gradient[0]) <= zero and local.unit[0] <= _MARGIN * zero)

    def _hides_an_entry(self, tol: float) -> bool:
        """Return whether a small entry has much to gain, compared with the whole cost.

        Such an entry is measured against a size larger than its own, which could hide that gain.
        """
        local = self.local
        is_borrowed = local.sizes > np.maximum(np.abs(local.action), SMALLEST_ACTION)
        if not (self._problem.is_separable and is_borrowed.any()):
            return False
        steps = local.sizes / local.unit
        slopes = np.sign(local.gradient) * np.maximum(np.abs(local.gradient) - local.error, 0)
        gains = self._landscape.move(local.action, slopes, steps) ** 2 / steps
        fraction = min(max(_TOLS_OF_A_SMALL_ENTRY * tol, _SMALL_ENTRY_LEAST), _SMALL_ENTRY_MOST)
        return bool(gains[is_borrowed].max() > fraction**2 * (local.action**2 / steps).sum())

    @property
    def _rounding(self) -> float:
        return _ROUNDING + (0.0 if self._problem.is_keeper else _AROUND_ZERO / self.local.size)

    @cached_property
    def _curvature(self) -> Array:
        return self._problem.jacobian(self._landscape.x)[:, self._problem.block]

    def _move(self, step: Array | float, unit: Array | float) -> tuple[float, float]:
        """Return the length of a projected gradient step in the given unit, and its error."""
        local, landscape = self.local, self._landscape
        move, error = landscape.move(local.action, local.gradient, step), 0.0
        if local.error.any():
            error = float(np.linalg.norm(step * local.error / unit))
            if self._problem.is_separable:  # a bound may make an entry's error harmless
                ends = (local.gradient - local.error, local.gradient + local.error)
                others = np.array([landscape.move(local.action, end, step) for end in ends])
                error = max_norm((others - move) / unit)
        length = max_norm(move / unit)
        return (math.inf, math.inf) if math.isnan(length + error) else (length, error)

    def _most_gain_if_convex(self, move: Array) -> float:
        """Return a bound on what the move can gain if the cost is convex.

        It is what one projected step promises, plus the slope that is then left, along the move.
        """
        local, landscape = self.local, self._landscape
        step = local.sizes / local.unit
        first = landscape.move(local.action, local.gradient, step)
        penalties = landscape.penalty(local.action + first) - landscape.penalty(local.action)
        promised = max(0.0, -float(local.gradient @ first) - penalties)
        return promised + float(np.abs(first / step) @ (np.abs(move) + np.abs(first)))

    def _is_symmetric(self) -> bool:
        """Return whether the own block of the Jacobian is symmetric, as that of a cost must be."""
        if len(self.local.action) == 1 and self._problem.is_affine:
            return True
        if self._problem.is_affine:
            curvature, slack = self._curvature, _ASYMMETRY
        else:
            curvature, slack = self.local.directions @ self.local.responses.T, _NUMERICAL_ASYMMETRY
        noise = _SLOPE_ERRORS * max_norm(self.local.error) * max_norm(self.local.steps)
        if not self._problem.is_affine:  # at a flat point, all of the curvature is rounding
            noise += _ROUNDING * max_norm(self.local.unit) * max_norm(self.local.steps)
        return max_norm(curvature - curvature.T) <= slack * max_norm(curvature) + noise


def _is_semidefinite(matrix: Array, margin: float = _SEMIDEFINITE) -> bool:
    diagonal = np.abs(matrix.diagonal())
    shift = np.where(diagonal > 0, diagonal, max_norm(matrix) or 1.0)
    try:
        np.linalg.cholesky(matrix + np.diag(margin * shift))
    except np.linalg.LinAlgError:
        return False
    return True
