"""The fast case of `tracking`: a quadratic aggregative game, with a row of each array for a player.

It shares the agents' formulas for mass, steps and prices. Tests hold the rest equal to their code.
"""

import numpy as np

from nashmesh.engines.matrix.backoffs import Backoffs
from nashmesh.engines.matrix.batch import Batch
from nashmesh.engines.matrix.budgets import Budgets
from nashmesh.engines.matrix.links import Links
from nashmesh.engines.matrix.traffic import Traffic
from nashmesh.plan.plan import Plan
from nashmesh_agent.choices import shortest_window
from nashmesh_agent.estimator import first_estimate
from nashmesh_agent.rules.tracking import PushSum
from nashmesh_agent.steps.automatic import REMEASURE_STEPS, ROUNDING
from nashmesh_agent.steps.prices import LARGEST_SCALE, PriceStep
from nashmesh_agent.steps.responses import FORGETTING
from nashmesh_agent.steps.tracked import tracked_step
from nashmesh_core.arrays import SMALLEST_ACTION, Array
from nashmesh_core.problem.costs import AggregativeCost
from nashmesh_topology.graphs import EdgeList


def fits(plan: Plan) -> bool:
    """Games of this kind have no penalties, and only boxes and exact budgets."""
    return (
        plan.game.is_tracked
        and plan.config.is_reliable
        and plan.scenario.algorithm.step == "auto"
        and not plan.scenario.algorithm.decay
        and all(isinstance(p.cost, AggregativeCost) for p in plan.game.players)
        and all(p.sums and p.sums.is_identity for p in plan.game.players)
    )


class TrackingBatch(Batch):
    def __init__(self, plan: Plan) -> None:
        problems, window = plan.game.players, shortest_window(plan.config)
        costs = [p.cost for p in problems if isinstance(p.cost, AggregativeCost)]
        self._links, self._traffic = Links(plan), Traffic(plan)
        self._curvature = np.array([cost.curvature + cost.slope for cost in costs])
        self._linear = np.array([cost.linear for cost in costs])
        self._slope = np.array([cost.slope for cost in costs])
        self._sets, self._sets_for_checks = (
            Budgets([p.project for p in problems]) for _ in range(2)
        )
        self._players, entries = self._linear.shape
        assert problems[0].sums is not None
        self._sums = problems[0].sums

        z = np.array([*map(first_estimate, plan.agents, problems)])
        self.z = self.previous_z = z[None]
        self._x, self._others, self._prices = np.split(z, [entries, 2 * entries], axis=1)
        self._push_sum = PushSum(entries, self._players, plan.config)
        self._mass = self._push_sum.first_mass(self._x)

        self._natural = np.array(
            [tracked_step(p, own, self._players) for p, own in zip(problems, z, strict=True)]
        )
        self._weights, self._gain = 1 / np.sqrt(self._natural), np.zeros(self._players)
        self._backoffs, self._rounding = Backoffs(self._players, entries, window), self._gain
        self._price_step = PriceStep(self._sums, self._players, window)
        self._price_backoffs = Backoffs(
            self._players, len(self._sums.limits), window, LARGEST_SCALE
        )
        own = self._natural[:, self._sums.limited]
        self._own_responses = own[:, :1] if (own == own[:, :1]).all() else own
        self._responses = np.zeros_like(self._own_responses)

    def advance(self, rounds: int) -> None:
        with np.errstate(all="ignore"):  # divergence is noticed by whoever looks at z
            for left in range(rounds, 0, -1):
                if left == 1:
                    self.previous_z = self._z()
                self._step(self._links.edges(self.round)[0])
                self.round += 1
        self.z = self._z()

    def residuals(self) -> Array:
        total, prices = self._truth()
        unmet = np.minimum(prices, self._sums.bounds - total[self._sums.limited])
        return np.array([np.abs(unmet).max(initial=self._moves(total, prices).max())])

    def may_be_unsettled(self, tol: float) -> list[int]:
        """A step of 1/curvature is at least as long as the one in a player's own units."""
        truth, sizes = self._truth(), np.maximum(np.abs(self._x), SMALLEST_ACTION)
        sizes = np.where(self._sets.has_budget[:, None], sizes.max(axis=1, keepdims=True), sizes)
        with np.errstate(all="ignore"):
            in_own_units = (
                self._moves(*truth, 1 / self._curvature.min(axis=1, keepdims=True)) / sizes
            )
        is_settled = (np.maximum(self._moves(*truth), in_own_units) <= tol).all(axis=1)
        agents: list[int] = np.flatnonzero(~is_settled).tolist()
        return agents

    def last_steps(self, instance: int) -> list[float]:
        steps: list[float] = (self._gain * self._natural.min(axis=1)).tolist()
        return steps

    def observe(self) -> tuple[list[float], list[float], Traffic]:
        residuals = self._moves(self._others + self._x, self._prices).max(axis=1)
        return residuals.tolist(), [np.nan] * self._players, self._traffic

    def _step(self, edges: EdgeList) -> None:
        from scipy.sparse import csc_array  # slow to load, and other rules do without

        players, mass, x = self._players, self._mass, self._x
        recipients = np.bincount(edges.senders, minlength=players)
        starts = np.append(0, recipients.cumsum())
        hears = csc_array(
            (np.ones(starts[-1]), edges.receivers, starts), (players, players)
        ).tocsr()
        self._traffic.count(edges, 1, 1, 8 * (mass.shape[1] + self._prices.shape[1]))

        share = self._push_sum.share(mass, recipients[:, None])
        mass += hears @ share
        mass -= np.multiply(share, recipients[:, None], out=share)
        total, pace = self._push_sum.estimate(mass)
        prices = (self._prices + hears @ self._prices) / (1 + np.diff(hears.indptr))[:, None]

        self._gain = pace[:, 0] * self._backoffs.scale
        steps = self._gain[:, None] * self._natural
        self._x = self._sets.project(x - steps * self._gradient(total, prices), steps)
        self._others, move = total - x, self._x - x
        self._push_sum.add(mass, move)
        force_per_move = self._weights / self._gain[:, None]
        if self.round % REMEASURE_STEPS == 0:
            self._rounding = ROUNDING * np.linalg.norm(self._x * force_per_move, axis=1)
        self._backoffs.observe(move * force_per_move, self._rounding)

        if prices.size:
            self._hear_responses(hears.indptr, hears.indices)
            excess = (total + move)[:, self._sums.limited] - self._sums.bounds
            scale = self._price_backoffs.scale[:, None]
            self._prices, *observed = self._price_step.take(
                prices, excess, self._responses, pace, scale
            )
            self._price_backoffs.observe(*observed)

    def _hear_responses(self, starts: np.ndarray, senders: np.ndarray) -> None:
        heard, hears_any = self._responses.copy(), starts[:-1] < starts[1:]
        if len(senders):
            largest = np.maximum.reduceat(self._responses[senders], starts[:-1][hears_any])
            heard[hears_any] = FORGETTING * largest
        self._responses = np.maximum(self._own_responses, heard)

    def _gradient(self, total: Array, prices: Array) -> Array:
        gradient: Array = self._curvature * self._x + self._linear + self._slope * total
        return gradient + prices @ self._sums.usage

    def _truth(self) -> tuple[Array, Array]:
        """The total, and the mean prices."""
        return np.ascontiguousarray(self._x.T).sum(axis=1), self._prices.mean(axis=0)

    def _moves(self, total: Array, prices: Array, step: Array | float = 1.0) -> Array:
        """How far one projected step would move each entry."""
        points = self._x - step * self._gradient(total, prices)
        moves: Array = np.abs(
            self._sets_for_checks.project(points, np.ones(points.shape)) - self._x
        )
        return moves

    def _z(self) -> Array:
        return np.hstack([self._x, self._others, self._prices])[None]
