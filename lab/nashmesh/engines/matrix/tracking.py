"""Runs the `tracking` rule on quadratic aggregative games as arrays, many instances at once.

With s the total of all m actions, player i's cost is Σ (q·x_i + linear + slope·s)·x_i, summed over
the entries, plus a price λ on each limited entry of s. Nobody knows s. Each player holds a *mass*
(y_i, w_i), which starts as (x_i, 1), and in each round it does this:

1. It splits the mass between itself and its out-neighbours, and adds what arrives (push-sum).
2. It takes m·y_i/w_i for s, and the mean of its own and the heard prices for λ.
3. It steps, x_i ← Π[x_i − pace·scale·natural·gradient], and adds the move to y_i. The *natural*
   step comes from the cost's curvature, the *pace* is below 1 while w_i is, and a back-off halves
   the *scale* when the moves swing.
4. It moves λ to end any excess of s over a limit, with a step of 1/(m·the largest *response* that
   it knows of). A player's response is how far its step moves a limited entry for a unit of price.

`PushSum`, `tracked_step` and `PriceStep` are the agents' own code. The rest is written again here,
and tests check that it gives the same numbers as the agents do.
"""

from collections.abc import Sequence
from copy import copy, deepcopy
from itertools import repeat
from typing import Any

import numpy as np

from nashmesh.engines.matrix.backoffs import Backoffs
from nashmesh.engines.matrix.batch import Batch
from nashmesh.engines.matrix.budgets import Budgets
from nashmesh.engines.matrix.joint_links import JointLinks
from nashmesh.engines.matrix.ledger import Ledger
from nashmesh.engines.matrix.traffic import Traffic
from nashmesh.plan.plan import Plan
from nashmesh_agent.assembly import first_estimate, shortest_window
from nashmesh_agent.rules.tracking import PushSum, Tracking
from nashmesh_agent.steps.automatic import REMEASURE_STEPS, ROUNDING
from nashmesh_agent.steps.prices import LARGEST_SCALE, PriceStep
from nashmesh_agent.steps.responses import FORGETTING
from nashmesh_agent.steps.tracked import tracked_step
from nashmesh_core.arrays import SMALLEST_ACTION, Array
from nashmesh_core.problem.costs import AggregativeCost
from nashmesh_topology.schedule import Indices


def fits(plan: Plan) -> bool:
    """Return whether `TrackingBatch` can run the plan.

    Games with aggregative costs have only boxes and exact budgets, and each entry of an action adds
    to one entry of the total, so neither needs checking.
    """
    return (
        plan.rule is Tracking
        and plan.scenario.algorithm.step == "auto"
        and not (plan.scenario.algorithm.decay or plan.game.privates[0].usage)
        and all(isinstance(p.cost, AggregativeCost) for p in plan.game.players)
    )


def kind_of(plan: Plan) -> tuple[object, ...]:
    """Return a key that is equal for plans that can share a batch."""
    config, sums = plan.config, plan.game.players[0].sums
    assert sums is not None
    limits = tuple((limit.entry, limit.equal) for limit in sums.limits)
    graphs = (config.flooding_rounds, config.is_lopsided, config.is_reliable)
    rounds = (config.max_rounds, config.sample_every)
    return tuple(plan.game.sizes), sums.entries, limits, *graphs, *rounds


class TrackingBatch(Batch):
    """Instances of `tracking`. Player i of instance b has row b·m + i, even after b has ended.

    Actions, cost coefficients and steps have the shape (rows, entries of the total): each entry of
    an action lies in the column that it adds to. Prices are (rows, limits), and so are responses,
    unless one column serves for all the limits. `PushSum` lays out the rows of the mass.
    """

    def __init__(self, plans: list[Plan]) -> None:
        plan, shares = plans[0], [share for member in plans for share in member.agents]
        problems = [problem for member in plans for problem in member.game.players]
        window, rows = shortest_window(plan.config), len(problems)
        costs = [p.cost for p in problems if isinstance(p.cost, AggregativeCost)]
        sums = [problem.sums for problem in problems if problem.sums is not None]
        self._sums, self._players, entries = copy(sums[0]), len(plan.agents), sums[0].entries
        self._sums.bounds = np.array([player_sums.bounds for player_sums in sums])
        self._links, self._traffic = JointLinks(plans), Traffic(plan)
        self._running, self._messages = np.arange(len(plans)), np.zeros(len(plans))
        columns = [player_sums.matrix.argmax(axis=0) for player_sums in sums]
        places = np.repeat(np.arange(rows), plan.game.sizes * len(plans)), np.concatenate(columns)

        def spread(own_entries: Sequence[Array], filler: float = 0.0) -> Array:
            spread_out = np.full((rows, entries), filler)
            spread_out[places] = np.concatenate(own_entries)
            return spread_out

        is_used = spread([np.ones(len(used)) for used in columns]) > 0
        self._slope = np.array([cost.slope for cost in costs])
        self._curvature = spread([cost.curvature for cost in costs], 1.0) + self._slope
        self._linear = spread([cost.linear for cost in costs])
        self._sets = Budgets([problem.project for problem in problems], is_used)
        self._sets.lower = spread([problem.project.bounds.lower for problem in problems])
        self._sets.upper = spread([problem.project.bounds.upper for problem in problems])
        self._sets_for_checks = deepcopy(self._sets)

        z = [*map(first_estimate, shares, problems)]
        self._x = spread([z_i[problem.block] for z_i, problem in zip(z, problems, strict=True)])
        self._others, self._prices = (
            np.zeros(self._x.shape),
            np.zeros((len(z), len(self._sums.limits))),
        )
        # A player's z is its action, its estimate of the others' total, and its prices. `_layout`
        # lists those columns for `_z`. `stacked` pads short rows with 0, so adding 1 before it and
        # taking 1 off after turns the padding into -1: the last column, which `_z` fills with 0.
        rest = np.arange(entries, 2 * entries + len(self._sums.limits))
        self._layout = (
            plan.game.stacked([np.append(used, rest) + 1.0 for used in columns]).astype(int) - 1
        )
        self.z = self.previous_z = self._z()
        self._push_sum = PushSum(
            entries, self._players, plan.config.is_lopsided, plan.config.is_reliable
        )
        self._mass = self._push_sum.first_mass(self._x)
        self._bytes_each = 8 * (self._mass.shape[1] + self._prices.shape[1])
        self._gaps, self._gaps_at = np.zeros(0), -1
        self._ledger = None if plan.config.is_reliable else Ledger(*self._mass.shape)

        self._natural = spread([*map(tracked_step, problems, z, repeat(self._players))], 1.0)
        self._weights, self._gain = 1 / np.sqrt(self._natural), np.zeros(rows)
        self._least_natural = np.where(is_used, self._natural, np.inf).min(axis=1)
        # `_rounding` borrows the zeros of `_gain` as a placeholder. The first step replaces both.
        self._backoffs, self._rounding = Backoffs(rows, entries, window), self._gain
        self._price_step = PriceStep(self._sums, self._players, window)
        self._price_backoffs = Backoffs(rows, len(self._sums.limits), window, LARGEST_SCALE)
        by_limit = (self._natural * is_used)[:, self._sums.limited]
        self._own_responses = by_limit[:, :1] if (by_limit == by_limit[:, :1]).all() else by_limit
        self._responses = np.zeros_like(self._own_responses)
        self._charges = np.eye(entries)[self._sums.limited]
        """The (limits, entries) matrix that adds each price to the gradient of its entry."""

    def advance(self, rounds: int) -> None:
        with np.errstate(all="ignore"):  # divergence is noticed by whoever looks at z
            for left in range(rounds, 0, -1):
                if left == 1:
                    self.previous_z = self._z()
                self._step()
                self.round += 1
        self.z = self._z()

    def keep(self, indices: list[int]) -> None:
        self._running = self._running[indices]
        self.z, self.previous_z = self.z[indices], self.previous_z[indices]
        self._links.keep(self._running.tolist())

    def residuals(self) -> Array:
        total, prices = self._truth()
        unmet = np.minimum(prices, self._sums.bounds - total[:, self._sums.limited])
        gaps = np.hstack([np.abs(unmet), self._moves(total, prices)])
        residuals: Array = self._by_instance(gaps).max(axis=(1, 2))
        return residuals

    def may_be_unsettled(self, instance: int, tol: float) -> list[int]:
        """Return the agents that may be further than tol from rest, absolutely or for their size.

        The relative test uses a step of 1/curvature, which is at least as long as the step that the
        agents' own relative test uses.
        """
        if self._gaps_at != self.round:
            truth, sizes = self._truth(), np.maximum(np.abs(self._x), SMALLEST_ACTION)
            has_budget = self._sets.has_budget[:, None]
            sizes = np.where(has_budget, sizes.max(axis=1, keepdims=True), sizes)
            with np.errstate(all="ignore"):
                steps = 1 / self._curvature.min(axis=1, keepdims=True)
                gaps = np.maximum(self._moves(*truth), self._moves(*truth, steps) / sizes)
            self._gaps, self._gaps_at = gaps.max(axis=1), self.round
        agents: list[int] = np.flatnonzero(
            ~(self._by_instance(self._gaps)[instance] <= tol)
        ).tolist()
        return agents

    def last_steps(self, instance: int) -> list[float]:
        steps: list[float] = self._by_instance(self._gain * self._least_natural)[instance].tolist()
        return steps

    def observe(self) -> tuple[list[float], list[float], Traffic]:
        """Return the residuals at the agents' estimates, NaN as disagreements, and the traffic."""
        residuals = self._moves(self._others + self._x, self._prices).max(axis=1)
        return residuals.tolist(), [np.nan] * self._players, self._traffic

    def work(self) -> Array:
        """Return a row for each instance: the bytes delivered and the gradients taken so far."""
        payloads = self._bytes_each * self._messages[self._running]
        return np.column_stack([payloads, np.full(len(payloads), self.round * self._players)])

    def _exchange(self) -> tuple[Any, Array, Array]:
        """Move the mass along the edges. Return `hears`, and the prices and responses sent.

        `hears[i, j]` is 1 if player i hears row j of the other two. On reliable links such a row is
        a sender's. Otherwise it is one message's, which may be late.
        """
        deliveries = edges, arrives, _ = self._links.edges(self.round)
        mass, (players, limits) = self._mass, self._prices.shape
        recipients = np.bincount(edges.senders, minlength=players)
        share = self._push_sum.share(mass, recipients[:, None])
        self._messages += np.bincount(edges.senders // self._players, arrives, len(self._messages))
        if len(self._messages) == 1:  # only a single run can have a trace
            self._traffic.count(edges, 1, arrives, self._bytes_each)
        if self._ledger is None:
            hears = _adding(edges.receivers, players, np.append(0, recipients.cumsum()))
            mass += hears @ share
            mass -= np.multiply(share, recipients[:, None], out=share)
            return hears, self._prices, self._responses
        notes = np.hstack([self._prices, self._responses])
        mass -= _adding(edges.senders, players) @ self._ledger.send(
            self.round, deliveries, share, notes
        )
        receivers, brought, notes = self._ledger.receive(self.round, notes.shape[1])
        mass += (hears := _adding(receivers, players)) @ brought
        return hears, notes[:, :limits], notes[:, limits:]

    def _step(self) -> None:
        (hears, heard_prices, heard_responses), mass, x = self._exchange(), self._mass, self._x
        total, pace = self._push_sum.estimate(mass)
        prices = (self._prices + hears @ heard_prices) / (1 + np.diff(hears.indptr))[:, None]

        self._gain = pace[:, 0] * self._backoffs.scale
        steps = self._gain[:, None] * self._natural
        self._x = self._sets.project(x - steps * self._gradient(total, prices), steps)
        self._others, move = total - x, self._x - x
        self._push_sum.add(mass, move)
        # The back-off watches the force (the move per unit of gain), unless it is mere rounding.
        force_per_move = self._weights / self._gain[:, None]
        if self.round % REMEASURE_STEPS == 0:
            self._rounding = ROUNDING * np.linalg.norm(self._x * force_per_move, axis=1)
        self._backoffs.observe(move * force_per_move, self._rounding)

        if prices.size:
            self._hear_responses(hears.indptr, heard_responses[hears.indices])
            excess = (total + move)[:, self._sums.limited] - self._sums.bounds
            scale = self._price_backoffs.scale[:, None]
            self._prices, *observed = self._price_step.take(
                prices, excess, self._responses, pace, scale
            )
            self._price_backoffs.observe(*observed)

    def _hear_responses(self, starts: np.ndarray, responses: Array) -> None:
        """Keep the largest response, own or heard. Row i heard responses[starts[i]:starts[i+1]]."""
        heard, hears_any = self._responses.copy(), starts[:-1] < starts[1:]
        if len(responses):
            largest = np.maximum.reduceat(responses, starts[:-1][hears_any])
            heard[hears_any] = FORGETTING * largest
        self._responses = np.maximum(self._own_responses, heard)

    def _gradient(self, total: Array, prices: Array) -> Array:
        gradient: Array = self._curvature * self._x + self._linear + self._slope * total
        return gradient + prices @ self._charges

    def _truth(self) -> tuple[Array, Array]:
        """Return, for each row, its instance's total and mean prices."""
        total, prices = (
            np.ascontiguousarray(by_row.T)
            .reshape(-1, len(self._messages), self._players)
            .sum(axis=2)
            .T
            for by_row in (self._x, self._prices)
        )
        return total.repeat(self._players, 0), prices.repeat(self._players, 0) / self._players

    def _by_instance(self, rows: Array) -> Array:
        """Split the first axis into (instance, player), and drop the instances that have ended."""
        return rows.reshape(len(self._messages), self._players, *rows.shape[1:])[self._running]

    def _moves(self, total: Array, prices: Array, step: Array | float = 1.0) -> Array:
        """Return how far one projected step would move each entry."""
        points = self._x - step * self._gradient(total, prices)
        moves: Array = np.abs(
            self._sets_for_checks.project(points, np.ones(points.shape)) - self._x
        )
        return moves

    def _z(self) -> Array:
        columns = np.hstack([self._x, self._others, self._prices, np.zeros((len(self._x), 1))])
        return self._by_instance(np.take_along_axis(columns, self._layout, 1))


def _adding(rows: Indices, count: int, starts: Indices | None = None) -> Any:
    """Return a sparse matrix of ones, which adds its j-th input to the output rows[j].

    With `starts`, that input is added to each of rows[starts[j] : starts[j + 1]].
    """
    from scipy.sparse import csc_array  # slow to load, and other rules do without

    starts = np.arange(len(rows) + 1) if starts is None else starts
    return csc_array((np.ones(len(rows)), rows, starts), (count, len(starts) - 1)).tocsr()
