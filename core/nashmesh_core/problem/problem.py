"""One player's problem: its own cost and action set, as functions of the whole profile.

A `profile` is one vector: this player's estimate of the actions, and of the prices (multipliers) of
the constraints that players share. Such a price belongs either to a keeper, an extra agent whose
action it is, or to a limit, which the players price among themselves. The layout is

    [each player's action | each keeper's price | each limit's price]

or, if the rule tracks the total (it estimates sums over the players, and no other's action),

    [own action | sums over the other players | each limit's price].
"""

from collections.abc import Callable
from copy import copy
from functools import cached_property, partial
from typing import Self

import numpy as np

from nashmesh_core.arrays import Array, max_norm
from nashmesh_core.problem.constraints import Constraints, load_shared
from nashmesh_core.problem.costs import (
    AffineCost,
    AggregativeCost,
    GivenGradient,
    NumericalGradient,
)
from nashmesh_core.problem.coupling import jacobian_by_nudges, sensitivities_by_nudges
from nashmesh_core.problem.functions import PlayerFunctions, ProfileMaker, with_arrays
from nashmesh_core.problem.jacobians import own_jacobian
from nashmesh_core.problem.penalties import (
    PiecewiseLinear,
    Proximal,
    project_onto_budget,
    within,
)
from nashmesh_core.problem.quadratic import Programme
from nashmesh_core.problem.sets import ActionSet, Box, Budget, Faces, UsersSet, faces_of, projection
from nashmesh_core.problem.sums import Sums
from nashmesh_core.problem.usercode import UserCodeError
from nashmesh_core.profile import Moment, blocks
from nashmesh_core.protocol.shares import Affine, Aggregative, Functions, Private, Roster


class Problem:
    """The problem of agent `index`, from its own data (`private`) and who takes part (`roster`).

    `block` is the slice of a profile that holds its action, and `prices` the slice of the prices
    that it pays. `project(point)` projects onto its action set. `gradient(profile)` is the smooth
    cost's gradient in its action, plus usageᵀ·prices. A non-smooth `penalty` enters only through
    `proximal(point, step)`. `functions` is the user's code for the cost, or None if the gradient is
    affine. `moment` holds the round and the seed that such code may read.
    """

    def __init__(self, private: Private, roster: Roster, index: int) -> None:
        self.moment = Moment()
        places, place, variables = blocks(roster.sizes), roster.place(index), roster.variables
        self.name = roster.names[place]
        self.block = places[place]
        self.is_keeper = index >= roster.players
        self.usage: Array = np.array(private.usage, dtype=float).reshape(-1, roster.sizes[place])
        """Its own coefficients in each priced constraint, with the shape (prices, own entries)."""
        self.sums = sums = Sums(private.total, self.usage, roster) if private.total else None
        self.is_tracked = roster.sums is not None
        if sums is not None:
            has_keepers = len(self.usage) and roster.agents > roster.players
            self.usage = np.vstack([self.usage, sums.usage]) if has_keepers else sums.usage
        self.prices = slice(variables - len(self.usage), variables)

        self.gradient_offset: Array | None = None
        """What turns one draw of a random cost's gradient into its mean. See `add_to_gradient`."""
        self.gradient_offset_error: Array | float = 0.0

        self.project: ActionSet = projection(private.actions)
        self.functions: PlayerFunctions | None = None
        self.cost: AffineCost | GivenGradient | NumericalGradient
        self._load_functions(private, roster, places)
        if isinstance(private.cost, Affine):
            self._use(AffineCost(private.cost, variables))
        elif isinstance(private.cost, Aggregative):
            assert sums is not None
            self._use(AggregativeCost(private.cost, sums, self.block, variables))
        else:
            assert self.functions is not None
            if self.functions.projection is not None:
                self.project = UsersSet(self.functions.projection, roster.sizes[place])
            self._use(self._function_cost(self.functions))
        self.is_affine = self.functions is None
        self.parameters = (
            self.functions.parameters if self.functions else with_arrays(private.parameters or {})
        )

        self.penalty: Callable[[Array], float] | None = None
        self.proximal: Proximal = lambda point, _: self.project(point)
        """The penalty's proximal map within the set. With no penalty, it is the projection."""
        self.is_separable = isinstance(self.project, Box)
        """Whether the projection acts on each entry alone."""
        self.takes_uneven_steps = isinstance(self.project, Box | Budget)
        """Whether `proximal` can weigh the entries, so that each may have a step of its own."""
        if isinstance(self.project, Budget):
            self.proximal = partial(project_onto_budget, self.project)
        self._add_penalty(private)
        self.box = self.project if isinstance(self.project, Box) and not self.penalty else None
        """The set, in the usual case that `proximal` only clips."""
        self._actions, self._last_residual = private.actions, (b"", 0.0)
        if self.own_constraints:
            self.is_separable = False

    @cached_property
    def faces(self) -> Faces | None:
        """The faces of the set other than its bounds, or None if they are not known to be flat."""
        return None if isinstance(self.project, UsersSet) else faces_of(self._actions)

    @cached_property
    def programme(self) -> Programme:
        faces = None if self.penalty else self.faces
        return Programme(self.project.bounds, faces, self.proximal, self.takes_uneven_steps)

    @property
    def has_constraint_functions(self) -> bool:
        return bool(self.own_constraints or self.shared_functions)

    @property
    def slope_as_unit(self) -> float:
        """The fraction of the gradient's size to add to the scale on which a residual is judged.

        A linear cost has no other scale. The fraction is 1 with an own constraint, since a curved
        constraint turns the whole gradient as the action moves.
        """
        return 1.0 if self.own_constraints else 2.0**-10

    def constraint_jacobian(self, constraints: Constraints, profile: Array) -> Array:
        actions = profile[: self.prices.start]
        return own_jacobian(constraints, actions, self.block, self.project.bounds)

    def usage_at(self, profile: Array) -> Array:
        """Return `usage`, with each nonlinear constraint's row set to its derivative here."""
        if self.shared_functions is None:
            return self.usage
        usage = self.usage.copy()
        usage[self.function_rows] = self.constraint_jacobian(self.shared_functions, profile)
        return usage

    def linearised(self, profile: Array) -> Self:
        """Return the problem with each constraint that is a function replaced by its tangent.

        The tangent of an own constraint (one that binds only this player) cuts the action set. If
        the constraint is violated, the cut is shifted to pass through the action.
        """
        if not self.has_constraint_functions:
            return self
        linear = copy(self)
        linear.usage, linear.shared_functions = self.usage_at(profile), None
        linear._use(self.cost)
        if self.own_constraints:
            rows = self.constraint_jacobian(self.own_constraints, profile)
            rooms = np.maximum(-self.own_constraints(profile), 0)
            linear.proximal, linear.box = self.programme.cut(profile[self.block], rows, rooms), None
        return linear

    def violation(self, profile: Array) -> tuple[float, float]:
        """Return the own constraints' worst violation: absolute, and relative to their terms."""
        if self.own_constraints is None:
            return 0.0, 0.0
        return self.own_constraints.violation(profile[: self.prices.start])

    def twin(self) -> Self:
        """Return a copy whose use changes neither this one's difference steps nor its counts."""
        twin = copy(self)
        if self.functions is None:
            twin._use(copy(self.cost))
        else:
            twin.functions = self.functions.counted_apart()
            twin._use(twin._function_cost(twin.functions))
        return twin

    def charges(self, profile: Array) -> Array:
        """Return what the shared constraints' prices add to the gradient."""
        prices = profile[self.prices, None]
        is_curved = self.shared_functions is not None and prices[self.function_rows].any()
        usage = self.usage_at(profile) if is_curved else self.usage
        charges: Array = np.add.reduce(usage * prices)
        return charges if self.gradient_offset is None else charges + self.gradient_offset

    def value(self, profile: Array) -> float:
        """Return the whole cost, with its penalty and the prices of shared constraints."""
        action, functions = profile[self.block], self.functions
        if isinstance(self.cost, AffineCost):
            smooth = self.cost.value(profile, self.block)
        elif functions is not None and functions.cost is not None:
            smooth = float(functions.cost(functions.view(profile))[0])
        else:
            raise UserCodeError(
                f"the rule asks for the cost of {self.name!r}, which has only a gradient"
            )
        penalty = self.penalty(action) if self.penalty else 0.0
        return smooth + penalty + float(np.add.reduce(self.charges(profile) * action))

    def evaluations(self) -> tuple[int, int]:
        """Return the counts of gradients and of costs. A numerical gradient counts under both."""
        cost, functions = self.cost, self.functions
        if isinstance(cost, AffineCost):
            return cost.gradients, cost.values
        assert functions is not None
        values = functions.cost.calls if functions.cost else 0
        if isinstance(cost, NumericalGradient):
            return cost.gradients, values
        return functions.gradient.calls if functions.gradient else 0, values

    def add_to_gradient(self, gradient_offset: Array | None) -> None:
        """Add a constant to the gradient. Only the launcher does, and only for a random cost."""
        self.gradient_offset = gradient_offset
        self._use(self.cost)

    def jacobian(self, profile: Array) -> Array:
        """Return the own gradient's Jacobian in the whole profile. It is slow unless affine."""
        if isinstance(self.cost, AffineCost):
            rows = self.cost.jacobian()
        else:
            change = self.cost.change_near(profile)
            rows = jacobian_by_nudges(change, profile, self.usage.shape[1], self.prices.start)
        rows[:, self.prices] += self.usage.T
        return rows

    def own_jacobian(self, profile: Array) -> Array:
        """Return the gradient's Jacobian in the own action alone: the smooth cost's Hessian."""
        if isinstance(self.cost, AffineCost):
            return self.cost.jacobian()[:, self.block]
        return self.cost.own_jacobian(profile)

    def sensitivities(self, profile: Array, moves: Array) -> Array:
        """Return Σ_j |∂(gradient)/∂x_j|·|move_j| for each row of moves, leaving out prices."""
        if isinstance(self.cost, AffineCost):
            sums: Array = np.abs(moves) @ np.abs(self.cost.jacobian()).T
            return sums
        change = self.cost.change_near(profile)
        moves = np.where(np.arange(len(profile)) < self.prices.start, moves, 0.0)
        return sensitivities_by_nudges(change, moves, self.usage.shape[1])

    def displacement(self, action: Array, gradient: Array, step: Array) -> Array:
        """Return x − prox(x − step·gradient), which is zero at a best response for any step."""
        if self.box is None:
            return action - self.proximal(action - step * gradient, step)
        # The same, as a clipped gradient, which a large action cannot round away.
        clipped = np.maximum(step * gradient, action - self.box.upper)
        return np.minimum(clipped, action - self.box.lower)

    def residual(self, profile: Array) -> float:
        """Return ‖x_i − Π[x_i − ∇_i J_i(x)]‖∞, or an own constraint's violation if larger."""
        is_timeless = not (self.moment.round_was_read or self.moment.random_was_read)
        if is_timeless and self._last_residual[0] == (key := profile.tobytes()):
            return self._last_residual[1]  # a profile may stand still for many samples
        action, linear = profile[self.block], self.linearised(profile)
        move = linear.displacement(action, linear.gradient(profile), np.ones(len(action)))
        residual = max(max_norm(move), self.violation(profile)[0])
        self._last_residual = key if is_timeless else b"", residual
        return residual

    def _load_functions(self, private: Private, roster: Roster, places: list[slice]) -> None:
        self.own_constraints: Constraints | None = None
        self.shared_functions: Constraints | None = None
        shared = private.shared_functions or []
        self.function_rows = [part.first + row for part in shared for row in range(part.count)]
        """Which of the shared rows the `shared_functions` give."""
        if not (shared or isinstance(private.cost, Functions)):
            return
        players = dict(zip(roster.names[: roster.players], places, strict=False))
        make_profile = ProfileMaker(players, self.block, self.moment, self.sums)
        if isinstance(private.cost, Functions):
            self.functions = PlayerFunctions(private.cost, make_profile, self.usage.shape[1])
            if self.functions.constraints:
                self.own_constraints = Constraints(self.functions.constraints, make_profile)
        if shared:
            self.shared_functions = Constraints([*map(load_shared, shared)], make_profile)

    def _function_cost(self, functions: PlayerFunctions) -> GivenGradient | NumericalGradient:
        kind = NumericalGradient if functions.gradient is None else GivenGradient
        return kind(functions, self.project, self.block)

    def _use(self, cost: AffineCost | GivenGradient | NumericalGradient) -> None:
        """Set the cost, and bind `gradient` to it: directly, if there is nothing to add."""
        self.cost = cost
        self.gradient = (
            self._priced_gradient
            if len(self.usage) or self.gradient_offset is not None
            else cost.gradient
        )

    def _priced_gradient(self, profile: Array) -> Array:
        return self.cost.gradient(profile) + self.charges(profile)

    def _add_penalty(self, private: Private) -> None:
        if private.penalties:
            self.penalty = hinges = PiecewiseLinear(private.penalties)
            self.proximal = hinges.within(self.project)
        elif self.functions and (value := self.functions.penalty):
            users_map = self.functions.proximal
            assert users_map is not None

            def proximal(point: Array, step: Array) -> Array:
                return users_map(point.copy(), float(step[0]))

            self.penalty = lambda action: float(value(action.copy())[0])
            self.proximal = within(proximal, self.project)
            if self.is_separable and self.usage.shape[1] == 1:  # on a line, clipping is exact
                self.proximal = lambda point, step: self.project(proximal(point, step))
            self.is_separable = self.takes_uneven_steps = False
