"""The fast case: affine games in boxes, with given steps, under the rules that average.

This is the one place that restates the rules. Tests hold it equal to the agents' own code.
"""

from functools import cached_property

import numpy as np

from nashmesh.engines.matrix.batch import Batch
from nashmesh.engines.matrix.links import Links
from nashmesh.engines.matrix.traffic import Traffic
from nashmesh.games.game import own_residual
from nashmesh.limits import MAX_ROUNDS
from nashmesh.plan.plan import Plan
from nashmesh_agent.estimator import first_estimate
from nashmesh_agent.rules.heavy_ball import DEFAULT_MOMENTUM
from nashmesh_core.arrays import Array
from nashmesh_topology.graphs import Adjacency, EdgeList
from nashmesh_topology.mixing import weight_matrices

_BYTES_AHEAD = 2**26  # of weights for the whole batch
_MOST_ROUNDS_AHEAD = 256
_STACK_BYTES = 2**22


def fits(plan: Plan) -> bool:
    game, methods = plan.game, [share.method for share in plan.agents]
    return (
        game.is_affine
        and not game.limits
        and all(problem.box for problem in game.problems)
        and all(method.steps is not None and method.code is None for method in methods)
        and methods[0].rule in ("consensus", "heavy-ball", "perron")
    )


class _Instance:
    def __init__(self, plan: Plan) -> None:
        game, self.method = plan.game, plan.agents[0].method
        self.links = Links(plan)
        self.z = np.array(
            [first_estimate(*pair) for pair in zip(plan.agents, game.problems, strict=True)]
        )
        zero = np.zeros(sum(game.sizes))
        self.jacobian = game.jacobian(zero)
        self.offset = np.concatenate([problem.gradient(zero) for problem in game.problems])
        boxes = [(problem.box.lower, problem.box.upper) for problem in game.problems if problem.box]
        self.lower, self.upper = np.concatenate(boxes, axis=1)
        steps = [share.method.steps or [] for share in plan.agents]
        longest = max(map(len, steps))
        self.steps = np.array([own + own[-1:] * (longest - len(own)) for own in steps]).T
        self.is_constant = self.links.is_static and longest == 1 and not self.method.decay
        is_heavy = self.method.rule == "heavy-ball"
        self.momentum = is_heavy * self.method.options.get("momentum", DEFAULT_MOMENTUM)

    def stack(self, first: int, rounds: int) -> tuple[Array, Array]:
        """W and each agent's step, for each round. A single entry stands for all the rounds."""
        announced, delivered = self.links.stack(first, 1 if self.links.is_static else rounds)
        steps, span = self.steps, np.arange(first, first + rounds)
        if len(steps) > 1:
            steps = steps[np.minimum(span, len(steps) - 1)]
        if self.method.decay:
            steps = steps / (span[:, None] + 1) ** self.method.decay
        edge_weight = self.links.edge_weights(first, announced)
        if (perron := self.links.perron(announced, edge_weight)) is not None:
            steps = steps / perron
        return weight_matrices(delivered, edge_weight), steps


class ArrayBatch(Batch):
    """Instances of one shape. `z[b, i]` is agent i's estimate in instance b."""

    def __init__(self, plans: list[Plan]) -> None:
        sizes = plans[0].game.sizes
        self._owner = np.repeat(np.arange(len(sizes)), sizes)
        self._instances = [_Instance(plan) for plan in plans]
        self.z = self.previous_z = np.array([instance.z for instance in self._instances])
        self._drawn_from = self._drawn_until = 0
        self._plan = plans[0]
        self._weights: Array = np.zeros((0, len(plans)))
        self._steps: Array = np.zeros((0, len(plans)))
        self._gather()

    def keep(self, indices: list[int]) -> None:
        self._instances = [self._instances[index] for index in indices]
        self.z, self.previous_z = self.z[indices], self.previous_z[indices]
        self._weights, self._steps = self._weights[:, indices], self._steps[:, indices]
        self._gather()

    def residuals(self) -> Array:
        x = self.z.take(self._own)
        gradient = np.einsum("cbv,cbv->bv", self._rows, x.take(self._columns_of_x)) + self._offset
        gaps: Array = np.abs(
            np.minimum(np.maximum(gradient, x - self._upper), x - self._lower)
        ).max(axis=1)
        return gaps

    def last_steps(self, instance: int) -> list[float]:
        steps: list[float] = self._instances[instance].steps[-1].tolist()
        return steps

    def observe(self) -> tuple[list[float], list[float], Traffic]:
        traffic, last_graph = self._follower.through(self.round)
        z, before = self.z[0], self.previous_z[0]
        gaps = (
            np.abs(before[heard] - own) for heard, own in zip(last_graph.T, before, strict=True)
        )
        residuals = map(own_residual, self._plan.game.problems, z)
        return [*residuals], [float(gap.max(initial=0)) for gap in gaps], traffic

    @cached_property
    def _follower(self) -> "_Follower":
        return _Follower(self._plan)

    def advance(self, rounds: int) -> None:
        own, columns, rows, offset = self._own, self._columns, self._rows, self._offset
        z, previous_z = self.z, self.previous_z
        with np.errstate(all="ignore"):  # divergence is noticed by whoever looks at z
            for round_ in range(self.round, self.round + rounds):
                if round_ >= self._drawn_until:
                    self._draw_ahead(round_)
                ahead = round_ - self._drawn_from
                v = self._weights[ahead % len(self._weights)] @ z
                gradient = np.einsum("cbv,cbv->bv", rows, v.take(columns))
                gradient += offset
                gradient *= self._steps[ahead % len(self._steps)]
                action = v.take(own)
                action -= gradient
                if self._momentum is not None:
                    action += self._momentum * (z.take(own) - previous_z.take(own))
                np.maximum(action, self._lower, out=action)
                v.reshape(-1)[own] = np.minimum(action, self._upper, out=action)
                previous_z, z = z, v
        self.z, self.previous_z = z, previous_z
        self.round += rounds

    def _draw_ahead(self, first: int) -> None:
        batch, agents, _ = self.z.shape
        rounds = max(1, min(_MOST_ROUNDS_AHEAD, _BYTES_AHEAD // (8 * batch * agents**2)))
        weights, steps = zip(
            *(instance.stack(first, rounds) for instance in self._instances), strict=True
        )
        transposed = np.broadcast_arrays(*(w.swapaxes(1, 2) for w in weights))
        self._weights = np.stack(transposed, axis=1).swapaxes(2, 3)
        self._steps = np.stack(np.broadcast_arrays(*steps), axis=1)[..., self._owner]
        self._drawn_from, self._drawn_until = first, first + rounds
        if all(instance.is_constant for instance in self._instances):
            self._drawn_until = MAX_ROUNDS

    def _gather(self) -> None:
        """Stack the instances' data, and index z by position, so that one call serves the batch."""
        instances, (batch, agents, variables) = self._instances, self.z.shape
        jacobians = np.array([instance.jacobian for instance in instances])
        widest = max(1, int(np.count_nonzero(jacobians, axis=2).max()))
        columns = np.argsort(jacobians == 0, axis=2, kind="stable")[..., :widest]
        # A row's few entries go on the first axis, so that the sum over them has long inner loops.
        self._rows = np.take_along_axis(jacobians, columns, axis=2).transpose(2, 0, 1).copy()
        columns = columns.transpose(2, 0, 1).copy()
        owners_row = (np.arange(batch)[:, None] * agents + self._owner) * variables
        self._own = owners_row + np.arange(variables)
        self._columns = owners_row + columns
        self._columns_of_x = np.arange(batch)[:, None] * variables + columns
        self._offset = np.array([instance.offset for instance in instances])
        self._lower = np.array([instance.lower for instance in instances])
        self._upper = np.array([instance.upper for instance in instances])
        momentum = np.array([[instance.momentum] for instance in instances])
        self._momentum = momentum if momentum.any() else None


class _Follower:
    """Follows the graphs a second time, so that the rounds' own loop counts nothing."""

    def __init__(self, plan: Plan) -> None:
        self._links, self._traffic, self._round = Links(plan), Traffic(plan), 0
        self._bytes_each = 8 * plan.game.roster.variables
        self._last_graph = np.zeros((len(plan.agents), len(plan.agents)), dtype=bool)

    def through(self, round_: int) -> tuple[Traffic, Adjacency]:
        while self._round < round_:
            rounds = min(round_ - self._round, max(1, _STACK_BYTES // self._last_graph.size))
            announced, delivered = self._links.stack(self._round, rounds)
            sent, received = announced.sum(axis=0), delivered.sum(axis=0)
            edges = EdgeList(*sent.nonzero())
            self._traffic.count(edges, sent[edges], received[edges], self._bytes_each)
            self._last_graph, self._round = delivered[-1], self._round + rounds
        return self._traffic, self._last_graph
