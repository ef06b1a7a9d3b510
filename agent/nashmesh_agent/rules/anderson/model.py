"""A player's quadratic model of its own problem: how it is measured, and when it has gone stale.

A move d minimises gradient·d + ½·dᵀ·M·d/gain within the player's constraints. The gradient comes
from a `Tangent`, the problem linearised at the current point. This file keeps M, as
`metric.matrix`, and a typical length for each own entry, as `metric.scales`. `_hessians` has the
own Hessians of the cost and of the priced constraints. A *shared row* is a constraint that binds
several players.

Extrapolation needs one fixed map, so a model is kept for as long as it serves.
"""

import math

import numpy as np

from nashmesh_agent.rules.anderson.metric import curved_entries, make_metric
from nashmesh_agent.rules.anderson.tangent import Move, Tangent, dot
from nashmesh_agent.rules.view import View
from nashmesh_core.arrays import Array, max_norm

_NO_SIZE = 2.0**-20  # an action below this share of the way to a limit says nothing of its units
_SMALL_ENTRY = 1 / 16  # an entry is nudged as if it were at least this share of the largest
_MOVED = 0.2  # the model is tested again once the actions have moved by this share of their size
_REPRICED = 0.5  # or once the price of a constraint function has changed by this share
_GROWN = 4.0  # actions that have grown by this factor need new scales
_BENT = 2.0  # a curvature that has changed by this factor needs a new model
_FELT = 0.1  # but a change below this share of the model's curvature is ignored
# The next three are lengths of moves, as shares of the scales.
_TEST_MOVE = 2.0**-6  # this is short enough to show the curvature here
_TINY_MOVE = 2.0**-20  # over less, a change of slope is mostly noise
_SHORT_MOVE = 2.0**-13  # over less, a change of cost is mostly rounding
_COST_ROUNDING = 2.0**-40
_MOST_HALVINGS, _MOST_DOUBLINGS = 200, 40
_STIFFNESS = 2.0  # this many times the model's curvature outweighs that of a concave constraint
_LEAST_GROWTH = 0.1  # if doubling the step adds less than this share, a constraint holds the move


class Model:
    def __init__(
        self, view: View, tangent: Tangent, multipliers: Array, sizes: Array, scales: Array | None
    ) -> None:
        """`sizes` are those of the entries of z, and `scales` those of the last model."""
        self._view, self._sizes = view, np.maximum(sizes, np.abs(tangent.z))
        own_sizes = self._sizes[view.own]
        # Each player's part of a total moves its own way, so they do not add up in full.
        nudges = self._sizes / (math.sqrt(view.players) if view.tracks_total else 1)
        nudges[view.own] = (
            np.maximum(own_sizes, _SMALL_ENTRY * own_sizes.max()) if scales is None else scales
        )
        curvature = view.curvature(tangent.z, nudges, tangent.prices, multipliers)
        *self._hessians, coupling = (np.nan_to_num(part, posinf=0, neginf=0) for part in curvature)
        lengths = self._lengths(tangent, np.sqrt(np.add.reduce(coupling**2, 1)))
        self.metric = make_metric(self._hessians, coupling, tangent.cost_gradient, lengths)
        self.has_concave_constraint = bool((self._hessians[1].diagonal() < 0).any())
        self.stiffness = self._stiffness(tangent)
        """For each shared row, how much the player adds to its price for a unit of excess."""
        if self.stiffness.any():
            rows = np.sqrt(self.stiffness)[:, None] * tangent.jacobians.shared
            stiff = [*self._hessians, np.add.reduce(rows[:, :, None] * rows[:, None])]
            self.metric = make_metric(stiff, coupling, tangent.cost_gradient, lengths)
        self._tested_at = tangent.z, self._curved_prices(tangent, multipliers)

    def is_stale(self, tangent: Tangent, move: Move, sizes: Array) -> bool:
        """Return whether the model no longer fits.

        Testing costs a gradient, so it is done only once the point has moved some way.
        """
        own, prices = self._view.own, self._curved_prices(tangent, move.multipliers)
        z_then, prices_then = self._tested_at
        if not (
            max_norm(tangent.z - z_then) > _MOVED * max_norm(z_then)
            or max_norm(tangent.action - z_then[own]) > _MOVED * max_norm(z_then[own])
            or (np.abs(prices - prices_then) > _REPRICED * np.abs(prices_then)).any()
        ):
            return False
        if self._is_outgrown(np.maximum(sizes, np.abs(tangent.z))) or self._misfits(tangent, move):
            return True
        self._tested_at = tangent.z, prices
        return False

    def fit(self, tangent: Tangent, move: Move, gain: float) -> Move | None:
        """Halve the step while it overshoots, or double it while it goes down a concave slope.

        Returns the new move, if the step has changed. Near the answer it never does.
        """
        before = self.metric
        for _ in range(_MOST_HALVINGS):
            if not self._overshoots(tangent, move, gain):
                break
            self.metric = self.metric.times(2)
            move = tangent.best_move(tangent.action, self.metric.matrix / gain)
        for _ in range(_MOST_DOUBLINGS if self.metric is before else 0):
            if (further := self._further(tangent, move, gain)) is None:
                break
            self.metric, move = self.metric.times(0.5), further
        return None if self.metric is before else move

    def _stiffness(self, tangent: Tangent) -> Array:
        """Return the weight of each shared row's term in an augmented Lagrangian.

        A concave constraint, such as keeping apart, can leave the Lagrangian no lowest point. An
        augmented Lagrangian has one, and the same solutions.
        """
        responses = self.metric.responses(tangent.jacobians.shared)
        is_priced = self._view.is_function & (tangent.prices != 0)
        needs_it = self.has_concave_constraint & is_priced & (responses > 0)
        return np.where(needs_it, _STIFFNESS / np.where(needs_it, responses, 1), 0.0)

    def _lengths(self, tangent: Tangent, coupling: Array) -> Array:
        """Return the size of each own entry. Curvature says how they compare, or else the box."""
        view, sizes = self._view, self._sizes[self._view.own]
        widths, nearest = view.upper - view.lower, self._distance_to_a_limit(tangent)
        has_size = sizes.max() > _NO_SIZE * nearest
        size = sizes.max() if has_size else nearest
        lengths = np.minimum(size, widths)
        if has_size and np.isfinite(widths).all():
            lengths = widths * min((sizes / np.where(widths > 0, widths, np.inf)).max(), 1)
        lengths = np.where(lengths > 0, lengths, size)

        pull = np.abs(tangent.cost_gradient) + coupling
        reach = lengths if has_size else np.full(len(lengths), np.inf)
        curvature = curved_entries(self._hessians, pull, reach, widths)
        steps = np.divide(1, curvature, np.zeros(len(sizes)), where=curvature > 0)
        # An action that is still small takes its size from the move that it is about to make.
        moves = np.abs(view.project(tangent.action - steps * tangent.gradient) - tangent.action)
        largest = (np.sqrt(curvature) * np.maximum(sizes, moves)).max()
        return np.where(largest * curvature > 0, largest * np.sqrt(steps), lengths)

    def _distance_to_a_limit(self, tangent: Tangent) -> float:
        """Return the shortest length that the box or a constraint suggests, for a zero action."""
        view, (parts, own_values) = self._view, tangent.values
        slopes = np.abs(np.vstack(tangent.jacobians)).max(axis=1)
        rooms = np.abs(np.concatenate([view.bounds - view.players * parts, own_values]))
        lengths = [*(rooms[slopes > 0] / slopes[slopes > 0]), *(view.upper - view.lower)]
        otherwise = max_norm(self._sizes) or 1.0
        return float(min((way for way in lengths if 0 < way < math.inf), default=otherwise))

    def _curved_prices(self, tangent: Tangent, multipliers: Array) -> Array:
        """Return the prices and multipliers of the constraints that may add curvature."""
        return np.concatenate([tangent.prices[self._view.is_function], multipliers])

    def _is_outgrown(self, sizes: Array) -> bool:
        own = self._view.own
        now, then = (np.delete(both, own).max(initial=0) for both in (sizes, self._sizes))
        return bool(now > _GROWN * then or max_norm(sizes[own] / self.metric.scales) > _GROWN)

    def _misfits(self, tangent: Tangent, move: Move) -> bool:
        """Return whether the curvature along the move is no longer the one that was measured."""
        if (length := self._length(tangent, move)) < _TINY_MOVE:
            return False
        test = (move.action - tangent.action) * min(1, _TEST_MOVE / length)
        now, then = tangent.bend(test, move.multipliers), _energy(np.add(*self._hessians), test)
        is_alike = abs(then) / _BENT < now * np.sign(then) < abs(then) * _BENT
        return not is_alike and abs(now - then) > _FELT * _energy(self.metric.matrix, test)

    def _overshoots(self, tangent: Tangent, move: Move, gain: float) -> bool:
        """Return whether the true curvature along the move is over twice the model's."""
        view, step = self._view, move.action - tangent.action
        if self._length(tangent, move) < _SHORT_MOVE:
            return False
        # From inside the set, that is just when the Lagrangian rises, with any penalty in it.
        if view.has_cost and max_norm(view.project(tangent.action) - tangent.action) <= (
            _TINY_MOVE * max_norm(step)
        ):
            start = tangent.lagrangian(view.project(tangent.action), move.multipliers)
            return not tangent.lagrangian(*move) <= start + _COST_ROUNDING * abs(start)
        return tangent.bend(step, move.multipliers) > 2 * _energy(self.metric.matrix, step) / gain

    def _further(self, tangent: Tangent, move: Move, gain: float) -> Move | None:
        """Return the move with twice the step, if the cost is concave there and falls further."""
        step = move.action - tangent.action
        is_concave = (
            self._length(tangent, move) > _SHORT_MOVE and _energy(self._hessians[0], step) < 0
        )
        if not (is_concave and self._view.has_cost):
            return None
        further = tangent.best_move(tangent.action, self.metric.matrix / gain / 2)
        is_further = max_norm(further.action - move.action) > _LEAST_GROWTH * max_norm(step)
        if self._outruns_a_price(tangent, further):
            return None
        there, here = (tangent.lagrangian(tried.action, further[1]) for tried in (further, move))
        return further if is_further and there < here else None

    def _outruns_a_price(self, tangent: Tangent, move: Move) -> bool:
        """Return whether the move alone takes more of a shared row than there is.

        Beyond a limit the cost may have no bottom, and the price must have its turn before the
        action gets that far.
        """
        view, rows = self._view, tangent.jacobians.shared
        taken = dot(rows, move.action - tangent.action)
        taken = np.where(view.is_equality, np.abs(taken), taken)
        sizes = np.abs(view.bounds) + dot(np.abs(rows), self.metric.scales)
        return bool((taken > sizes / view.players).any())

    def _length(self, tangent: Tangent, move: Move) -> float:
        return max_norm((move.action - tangent.action) / self.metric.scales)


def _energy(matrix: Array, move: Array) -> float:
    return float(dot(dot(matrix, move), move))
