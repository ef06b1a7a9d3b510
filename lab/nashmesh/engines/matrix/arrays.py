"""Runs affine games as arrays, under the rules in which each agent estimates every action.

The pseudo-gradient is F(x) = jacobian·x + offset. In each round, agent i of each instance does

    v_i = Σ_j W_ij z_j        (or, if the rule relays, takes the newest copy of each block)
    z_i ← v_i, with its own block replaced by Π[origin − step·F_i(v_i)]

The origin is the own block of v_i, plus any momentum, or under `anchored` a point that trails the
action. An automatic step is a gain times the *natural* step, which comes from the cost's curvature,
times a scale that a back-off halves when the moves swing. The *sources* j are the agents' estimates
of this round, followed by those of each earlier round from which a message can still arrive.

The rules are written again here, and tests check that they give the same numbers as the agents do.
"""

import math
from functools import cached_property

import numpy as np

from nashmesh.engines.matrix.backoffs import Backoffs
from nashmesh.engines.matrix.batch import Batch, keep_rows
from nashmesh.engines.matrix.budgets import Budgets
from nashmesh.engines.matrix.follower import Follower
from nashmesh.engines.matrix.forms import FORMS
from nashmesh.engines.matrix.instance import Instance
from nashmesh.engines.matrix.links import divided
from nashmesh.engines.matrix.traffic import Traffic
from nashmesh.games.game import own_residual
from nashmesh.limits import MAX_ROUNDS
from nashmesh.plan.plan import Plan
from nashmesh_agent.assembly import shortest_window
from nashmesh_agent.rules.anchored import trail
from nashmesh_agent.steps.automatic import REMEASURE_STEPS, ROUNDING
from nashmesh_core.arrays import Array

_BYTES_AHEAD = 2**24  # of weights for the whole batch
_MOST_ROUNDS_AHEAD = 256
_FEWEST_ROUNDS_AHEAD = 32


class _Rows:
    """The state that changes with the rounds, besides z. Each array has a row for an instance."""

    def __init__(self, z: Array, own: Array, sources: int) -> None:
        batch, agents, _ = z.shape
        self.older = np.tile(z, (1, sources // agents, 1))[:, agents:]
        """The estimates of the rounds before, for messages that lag."""
        self.versions = np.tile(np.eye(agents, dtype=int) - 1, (batch, sources // agents, 1))
        """[b, s, j] is the round of agent j's block in source s, or -1 if j is yet to be heard."""
        self.anchors, self.usual_ages = own, np.ones(own.shape)
        self.steps, self.rounding = np.zeros(own.shape), np.zeros((batch, agents))
        self.messages = np.zeros(batch)


class ArrayBatch(Batch):
    """Instances that are run together as arrays. `z[b, i]` is agent i's estimate in instance b."""

    def __init__(self, plans: list[Plan]) -> None:
        self._plan = plan = plans[0]
        sizes, method = np.array(plan.game.sizes), plan.agents[0].method
        self._owner = np.repeat(np.arange(len(sizes)), sizes)
        self._is_used = np.arange(sizes.max()) < sizes[:, None]
        self._relays, self._is_anchored, _ = FORMS[plan.rule]
        self._instances = [Instance(plan) for plan in plans]
        self.z = self.previous_z = np.array([instance.z for instance in self._instances])
        self._drawn_from = self._drawn_until = 0
        self._weights = np.zeros((0, len(plans), 0, 0))
        """W by round from `_drawn_from`, instance, agent and source. One round may serve all."""
        self._gains = self._delivered = np.zeros((0, len(plans)))
        self._room = np.empty(0)
        """A reused buffer for the weights. Fresh memory would cost a page fault for each graph."""
        self._gather()
        self._sources = len(sizes) * (1 + plan.config.longest_lag)
        self._rows = _Rows(self.z, self.z.take(self._own), self._sources)
        self._backoffs = None
        if method.steps is None and not self._is_anchored:
            shape = len(plans) * len(sizes), int(sizes.max())
            self._backoffs = Backoffs(*shape, shortest_window(plan.config))

    def keep(self, indices: list[int]) -> None:
        self._instances = [self._instances[index] for index in indices]
        self.z, self.previous_z = self.z[indices], self.previous_z[indices]
        passed = self.round - self._drawn_from
        weights, self._gains, self._delivered = (
            drawn[passed * (len(drawn) > 1) :, indices]
            for drawn in (self._weights.swapaxes(-1, -2), self._gains, self._delivered)
        )
        self._weights, self._drawn_from = weights.swapaxes(-1, -2), self.round
        agents = len(self._is_used)
        keep_rows(self._rows, np.array(indices))
        if self._backoffs is not None:
            keep_rows(
                self._backoffs, (np.array(indices)[:, None] * agents + np.arange(agents)).ravel()
            )
        self._gather()

    def residuals(self) -> Array:
        gaps: Array = self._gaps(self.z.take(self._own))[0].max(axis=1)
        return gaps

    def may_be_unsettled(self, instance: int, tol: float) -> list[int]:
        if self._budgets is not None or self._plan.game.roster.constraints:
            return list(super().may_be_unsettled(instance, tol))
        x = self.z.take(self._own)
        gaps, gradient = (part[instance] for part in self._gaps(x))
        unit = np.abs(self._instances[instance].jacobian) @ np.abs(x[instance])
        is_settled = (gaps == 0) | ((gaps <= tol) & (np.abs(gradient) <= tol * unit))
        return sorted(set(self._owner[~is_settled].tolist()))

    def last_steps(self, instance: int) -> list[float]:
        steps: list[float] = self._padded(self._rows.steps[instance], np.inf).min(axis=1).tolist()
        return steps

    def work(self) -> Array:
        gradients = np.full(len(self.z), self.round * self._plan.game.roster.players)
        return np.column_stack([self._bytes_each * self._rows.messages, gradients])

    def observe(self) -> tuple[list[float], list[float], Traffic]:
        traffic, last_graph = self._follower.through(self.round)
        z, before = self.z[0], self.previous_z[0]
        gaps = (
            np.abs(before[heard] - z_i) for heard, z_i in zip(last_graph.T, before, strict=True)
        )
        residuals = map(own_residual, self._plan.game.problems, z)
        return [*residuals], [float(gap.max(initial=0)) for gap in gaps], traffic

    def advance(self, rounds: int) -> None:
        rows = self._rows
        with np.errstate(all="ignore"):  # divergence is noticed by whoever looks at z
            for _ in range(rounds):
                if self.round >= self._drawn_until:
                    self._draw_ahead()
                ahead, sources = self.round - self._drawn_from, self.z
                if rows.older.size:
                    sources = np.concatenate([self.z, rows.older], axis=1)
                    rows.older = sources[:, : rows.older.shape[1]]
                weights = self._weights[ahead % len(self._weights)]
                v = self._newest(weights, sources) if self._relays else weights @ sources
                v.reshape(-1)[self._own] = self._descend(v, self._gains[ahead % len(self._gains)])
                rows.messages += self._delivered[ahead % len(self._delivered)]
                self.previous_z, self.z, self.round = self.z, v, self.round + 1

    def _newest(self, weights: Array, sources: Array) -> Array:
        """Take each block from the source with its latest version, or else keep the own copy."""
        versions, (batch, agents, count) = self._rows.versions, weights.shape
        listeners, heard = divided(np.flatnonzero(weights > 0), count)  # each hears itself
        # A key is version·count + source, so one maximum finds the newest version and its source.
        keys = (versions * count + np.arange(count)[:, None])[listeners // agents, heard]
        best = np.maximum.reduceat(keys, np.searchsorted(listeners, np.arange(batch * agents)))
        newest, source = divided(best.reshape(batch, agents, agents), count)
        source = np.where(newest > versions[:, :agents], source, np.arange(agents)[:, None])
        np.einsum("bii->bi", newest)[:] = self.round + 1
        self._rows.versions = np.concatenate([newest, versions[:, :-agents]], axis=1)
        return np.ascontiguousarray(np.take_along_axis(sources, source[..., self._owner], 1))

    def _descend(self, v: Array, gains: Array) -> Array:
        """Return the next actions, as (batch, variables), from the combined estimates v."""
        rows, backoffs = self._rows, self._backoffs
        origin = rows.anchors if self._is_anchored else v.take(self._own)
        scale = 1.0 if backoffs is None else backoffs.scale.take(self._agent)
        if self._momentum is not None:
            last_move = self.z.take(self._own) - self.previous_z.take(self._own)
            origin = origin + self._momentum * scale * last_move
        if self._is_automatic:
            gains = gains * scale
        rows.steps = gains * self._natural if self._is_automatic else gains
        gradient = np.einsum("cbv,cbv->bv", self._slopes, v.take(self._columns))
        gradient += self._offset
        gradient *= rows.steps
        action = self._project(origin - gradient, rows.steps)

        if backoffs is not None:
            # The back-off watches the force (the move per unit of gain), unless it is rounding.
            force_per_move = self._force_weights / gains
            if self.round % REMEASURE_STEPS == 0:
                size = np.linalg.norm(self._padded(action * force_per_move), axis=1)
                rows.rounding = ROUNDING * size.reshape(len(v), -1)
            backoffs.observe(
                self._padded((action - origin) * force_per_move), rows.rounding.ravel()
            )
        if self._is_anchored:
            oldest = rows.versions[:, : v.shape[1]].min(axis=2)[:, self._owner]
            ages = np.maximum(self.round + 1.0 - oldest, 1)
            rows.anchors, rows.usual_ages = trail(rows.anchors, action, ages, rows.usual_ages)
        return action

    def _project(self, points: Array, steps: Array) -> Array:
        if self._budgets is None:
            np.maximum(points, self._lower, out=points)
            np.minimum(points, self._upper, out=points)
            return points
        return self._budgets.project(self._padded(points), self._padded(steps, 1.0)).take(
            self._slots
        )

    def _gaps(self, x: Array) -> tuple[Array, Array]:
        """Return the length of a projected step in each entry, and the gradient."""
        gradient = np.einsum("cbv,cbv->bv", self._slopes, x.take(self._columns_of_x)) + self._offset
        if self._budgets is not None:
            return np.abs(x - self._project(x - gradient, np.ones(x.shape))), gradient
        return np.abs(np.minimum(np.maximum(gradient, x - self._upper), x - self._lower)), gradient

    def _padded(self, entries: Array, filler: float = 0.0) -> Array:
        """Return the entries with a padded row for each agent of each instance."""
        rows = np.full(entries.size // len(self._owner) * self._is_used.size, filler)
        rows[self._slots.ravel()[: entries.size]] = entries.ravel()
        return rows.reshape(-1, self._is_used.shape[1])

    def _draw_ahead(self) -> None:
        batch, agents, _ = self.z.shape
        wanted = min(_MOST_ROUNDS_AHEAD, max(_FEWEST_ROUNDS_AHEAD, self.round))
        rounds = max(1, min(wanted, _BYTES_AHEAD // (8 * batch * agents * self._sources)))
        is_static = all(instance.links.is_static for instance in self._instances)
        shape = (1 if is_static else rounds, batch, self._sources, agents)
        if self._room.size < math.prod(shape):
            self._room = np.empty(math.prod(shape))
        self._weights = self._room[: math.prod(shape)].reshape(shape).swapaxes(2, 3)
        gains, delivered = [], []
        for place, instance in enumerate(self._instances):
            self._weights[:, place], its_gains, its_delivered = instance.stack(self.round, rounds)
            gains.append(its_gains)
            delivered.append(its_delivered)
        self._gains = np.stack(np.broadcast_arrays(*gains), axis=1)[..., self._owner]
        self._delivered = np.stack(np.broadcast_arrays(*delivered), axis=1)
        self._drawn_from, self._drawn_until = self.round, self.round + rounds
        if all(instance.is_constant for instance in self._instances):
            self._drawn_until = MAX_ROUNDS

    def _gather(self) -> None:
        """Stack the instances' data, and make flat indices, so that one `take` serves the batch.

        `z.take(_own)` is the true profiles, as (batch, variables). `_slopes` has the non-zero
        entries of each row of the Jacobians, as (entry, batch, variables), and `z.take(_columns)`
        has what they multiply in the estimate of that row's owner. `_slots` places each variable
        in the padded rows.
        """
        instances, (batch, agents, variables) = self._instances, self.z.shape
        jacobians = np.array([instance.jacobian for instance in instances])
        widest = max(1, int(np.count_nonzero(jacobians, axis=2).max()))
        columns = np.argsort(jacobians == 0, axis=2, kind="stable")[..., :widest]
        # A row's few entries go on the first axis, so that the sum over them has long inner loops.
        self._slopes = np.take_along_axis(jacobians, columns, axis=2).transpose(2, 0, 1).copy()
        columns = columns.transpose(2, 0, 1).copy()
        self._agent = np.arange(batch)[:, None] * agents + self._owner
        self._own = self._agent * variables + np.arange(variables)
        self._columns = self._agent * variables + columns
        self._columns_of_x = np.arange(batch)[:, None] * variables + columns
        self._offset = np.array([instance.offset for instance in instances])
        self._natural = np.array([instance.natural for instance in instances])
        self._is_automatic = self._plan.agents[0].method.steps is None
        self._force_weights = 1 / np.sqrt(self._natural)
        momentum = np.array([[instance.momentum] for instance in instances])
        self._momentum = momentum if momentum.any() else None

        is_used = np.tile(self._is_used, (batch, 1))
        self._slots = np.flatnonzero(is_used).reshape(batch, variables)
        sets = Budgets([actions for instance in instances for actions in instance.sets], is_used)
        self._lower, self._upper = sets.lower.take(self._slots), sets.upper.take(self._slots)
        self._budgets = sets if sets.has_budget.any() else None

    @property
    def _bytes_each(self) -> int:
        _, agents, variables = self.z.shape
        return int(8 * (variables + agents * self._relays))

    @cached_property
    def _follower(self) -> Follower:
        return Follower(self._plan, self._bytes_each)
