"""What an update rule is given. docs/rules.md makes this public, for users' own rules.

z and v are estimates of all the actions, as one flat array in which `view.own` is the own slice. A
rule that *tracks the total* estimates sums over the players in place of the others' actions. A
*shared row* is one constraint that binds several players, and its *price* is its multiplier.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nashmesh_agent.rules import weights
from nashmesh_agent.rules.traits import Traits
from nashmesh_agent.steps.best_response import BestResponse
from nashmesh_agent.steps.descent import Descent
from nashmesh_agent.steps.second_order import Curvature, measure_curvature
from nashmesh_core.arrays import Array
from nashmesh_core.problem.problem import Problem
from nashmesh_core.problem.quadratic import Solution
from nashmesh_core.profile import blocks
from nashmesh_core.protocol.payloads import Payload
from nashmesh_core.protocol.recorded import check_recorded
from nashmesh_core.protocol.shares import AgentShare, Limit
from nashmesh_core.seeds import derive_seed


@dataclass(slots=True)
class Heard:
    """One neighbour's message. Under a rule without `send`, that is its estimate."""

    message: Payload
    note: Array
    """The sender's `note`: a fixed count of numbers that its rule adds to every message."""
    sender: int = -1
    round: int = -1
    weight: float = 0.0
    """The sender's entry in the agent's own row of weights."""

    @property
    def z(self) -> Array:
        if isinstance(self.message, tuple):
            raise TypeError("this message is a tuple, and so no estimate to read or mix")
        return self.message


class Constrained(NamedTuple):
    """One array for the shared rows, and one for the player's own constraints."""

    shared: Array
    own: Array


@dataclass(slots=True)
class ViewState:
    """What passes between the view and the rest of the agent, out of the rule's sight."""

    prices: Array
    """What a gradient includes where z has no prices: zeros, or the latest averages."""
    recipients: Sequence[int] = ()
    recipients_were_read: bool = False
    """Whether the rule has read the recipients, in which case a replay needs them too."""
    others: Array | None = None
    """The other players' sums, by the last total that the rule gave."""
    recorded: dict[str, Array] = field(default_factory=dict)
    """What the rule has recorded since its last update began."""


class View:
    def __init__(
        self,
        share: AgentShare,
        traits: Traits,
        problem: Problem,
        descent: Descent,
        state: ViewState,
        has_restarted: bool,
    ) -> None:
        self.index, self.players, self.own = share.index, share.roster.players, problem.block
        self.round = 0
        self.perron = 0.0
        """The agent's entry of the Perron vector of W_k, if the rule declares `needs_perron`."""
        self.step_is_automatic = share.method.steps is None
        self.has_restarted = has_restarted
        self.links_are_reliable = share.config.is_reliable
        self.graph_is_lopsided = share.config.is_lopsided
        """Whether push-sum on these graphs leaves some agent with little weight for good."""
        self.project, self.params = problem.project, problem.parameters
        self.tracks_total = traits.tracks_total
        self.has_cost = problem.functions is not None and problem.functions.cost is not None
        """Whether the player has a function for its cost. A quadratic one has only a matrix."""
        self._keeps_prices = traits.keeps_prices
        self._best_response = BestResponse(problem)
        self._problem, self._method, self._descent = problem, share.method, descent
        self._roster, self._seed, self._state = share.roster, share.seed, state

    @cached_property
    def blocks(self) -> list[slice]:
        """Each agent's slice of z. Where only the total is tracked, the others' are empty."""
        if not self._problem.is_tracked:
            return blocks(self._roster.sizes)
        return [self.own if agent == self.index else slice(0) for agent in range(self.players)]

    @property
    def recipients(self) -> list[int]:
        """This round's out-neighbours."""
        self._state.recipients_were_read = True
        return list(self._state.recipients)

    @property
    def lower(self) -> Array:
        """The lower ends of a box round the own set, of which `upper` has the upper ends."""
        return self._problem.project.bounds.lower.copy()

    @property
    def upper(self) -> Array:
        return self._problem.project.bounds.upper.copy()

    @cached_property
    def rows(self) -> Array:
        """The own columns of each shared row, and then of each entry of each capacity."""
        return self._problem.usage.copy()

    @cached_property
    def bounds(self) -> Array:
        """The right side of each shared row."""
        return np.array([limit.bound for limit in self._limits()])

    @cached_property
    def is_equality(self) -> NDArray[np.bool_]:
        """Which of the rows are equalities, whose price may be negative."""
        return np.array([limit.equal for limit in self._limits()], dtype=bool)

    @cached_property
    def is_function(self) -> NDArray[np.bool_]:
        """Which of the rows are values of a function. In `rows` they are zeros."""
        return np.isin(np.arange(len(self.rows)), self._problem.function_rows)

    @cached_property
    def random(self) -> np.random.Generator:
        """The rule's generator, seeded by the round of first use so that no restart repeats it."""
        return np.random.default_rng(derive_seed(self._seed, "rule", self.round))

    @property
    def scale(self) -> float:
        """The factor by which an automatic step has been shortened to stop oscillation, or 1."""
        return self._descent.size.scale

    def mix(self, z: Array, heard: list[Heard]) -> Array:
        """Return the average of z and the messages under the own row of weights, as a new array."""
        method = self._method
        for neighbour in heard if method.code is not None else ():
            if (shape := neighbour.z.shape) != z.shape:
                raise ValueError(f"cannot mix a message of shape {shape} into {z.shape}")
        if method.is_told_weights:
            own, shrink = weights.rest_of_row([neighbour.weight for neighbour in heard])
            return sum((shrink * neighbour.weight * neighbour.z for neighbour in heard), own * z)
        own, each = weights.row(len(heard), method.edge_weight)
        total = z if own == each else z * (own / each)
        for neighbour in heard:
            total = total + neighbour.message
        return total * each

    def proximal(self, action: Array, step: float) -> Array:
        """Return the projection of the action, with the penalty's pull over a step of this size."""
        return self._problem.proximal(action, np.full(len(action), step))

    def contribution(self, action: Array) -> Array:
        """Return the own part of the total, and then of any other sum that is tracked."""
        sums, action = self._problem.sums, np.array(action, float, ndmin=1)
        if action.shape != (size := self._problem.usage.shape[1:]):
            raise ValueError(f"the own action has the shape {size}, and not {action.shape}")
        if sums is None:
            return action
        return sums.part(action)[: None if sums.is_tracked else sums.entries]

    def gradient(self, v: Array, total: Array | None = None) -> Array:
        """Return the own gradient at an estimate v, or at an own action v and a `total`."""
        return self._problem.gradient(self._profile(v, total))

    def cost(self, v: Array, total: Array | None = None) -> float:
        return self._problem.value(self._profile(v, total))

    def descend(
        self,
        v: Array,
        gain: float = 1.0,
        push: Array | None = None,
        total: Array | None = None,
        prices: Array | None = None,
    ) -> Array:
        """Return the new own action, Π[v_own + push − gain·α·∇J(v)]. Call it once an update."""
        return self._descent.step(self._profile(v, total, prices), self.round, gain, push)

    def best_response(
        self, v: Array, weight: float, total: Array | None = None, prices: Array | None = None
    ) -> Array:
        """Return the own action y that minimises J(y, the others in v) + weight/2·‖y − v_own‖²."""
        if not 0 <= weight < np.inf:
            raise ValueError(f"the weight should be a number from 0 up, and not {weight}")
        return self._best_response(np.array(self._profile(v, total, prices), float), weight)

    def constraints(self, v: Array) -> Constrained:
        """Return the own part of each shared row's left side, and the own constraints' values.

        The parts of all the players add up to that side. Of a function, each has an equal share.
        """
        problem, profile = self._problem, self._profile(v, None)
        parts: Array = np.add.reduce(problem.usage * profile[self.own], 1)
        if problem.shared_functions is not None:
            parts[problem.function_rows] = problem.shared_functions(profile) / self.players
        own = problem.own_constraints
        return Constrained(parts, own(profile) if own else np.zeros(0))

    def constraint_jacobians(self, v: Array) -> Constrained:
        """Return the Jacobians, in the own action, of the shared rows and the own constraints."""
        problem, profile = self._problem, self._profile(v, None)
        shared, own = problem.usage_at(profile).copy(), problem.own_constraints
        return Constrained(shared, problem.constraint_jacobian(own, profile) if own else shared[:0])

    def curvature(self, v: Array, sizes: Array, prices: Array, multipliers: Array) -> Curvature:
        """Return the second derivatives of the player's Lagrangian.

        That is the cost, plus the priced shared rows, plus the own constraints times `multipliers`.
        """
        return measure_curvature(self._problem, self._profile(v, None), sizes, prices, multipliers)

    def quadratic_step(
        self, centre: Array, gradient: Array, metric: Array, rows: Array, rooms: Array
    ) -> Solution:
        """Solve a quadratic programme, and return its action and the multipliers of `rows`.

        The action is the centre + d in the set that minimises gradient·d + ½·dᵀ·metric·d and the
        penalties, with rows @ d ≤ rooms.
        """
        return self._problem.programme.solve(centre, gradient, metric, rows, rooms)

    def record(self, /, **values: ArrayLike) -> None:
        """Put these numbers or arrays into the trace, if it samples this round."""
        arrays = {name: np.array(value, float) for name, value in values.items()}
        # An empty array is what a rule has for its prices in a game without shared rows.
        self._state.recorded |= {name: array for name, array in arrays.items() if array.size}
        check_recorded(self._state.recorded)

    def _profile(self, v: Array, total: Array | None, prices: Array | None = None) -> Array:
        """Return what the player's problem reads: all actions or the others' sums, then prices."""
        if total is None and prices is None and not self._keeps_prices:
            return v
        if prices is None:
            prices = self._state.prices
        elif not self._keeps_prices:
            raise ValueError("prices= is for a rule whose class has keeps_prices = True")
        elif np.size(prices) != len(self._state.prices):
            raise ValueError(f"prices should have {len(self.rows)} numbers, one for each row")
        if total is None:
            return np.concatenate([v, prices], axis=None)
        if not self._problem.is_tracked:
            raise ValueError("total= is for a rule whose class has tracks_total = True")
        part = self.contribution(v)
        if (shape := np.shape(total) or (1,)) != part.shape:
            raise ValueError(f"total should have the shape {part.shape}, and not {shape}")
        self._state.others = total - part
        return np.concatenate([v, self._state.others, prices], axis=None)

    def _limits(self) -> list[Limit]:
        if self._roster.agents > self._roster.players:
            raise ValueError("only its keeper knows a bound, unless keeps_prices = True")
        return self._problem.sums.limits if self._problem.sums else []
