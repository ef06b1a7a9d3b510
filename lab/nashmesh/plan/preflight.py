"""Tries the user's code, and looks at the game, before any process starts.

Each player's functions are called at a few *probes*, which are profiles within the players' sets.
Code that fails, or a gradient that disagrees with its cost, is refused. A noisy function, a set
that is not convex or a game that is not strongly monotone gets a warning.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np

from nashmesh.errors import InputError
from nashmesh.games.game import Game
from nashmesh.optimality.differences import SlopeEstimate, adaptive_difference
from nashmesh.optimality.flaws import describe_flaw, describe_set
from nashmesh.optimality.landscape import Landscape
from nashmesh.optimality.local import Local, groups
from nashmesh.optimality.monotone import Monotonicity, monotonicity
from nashmesh.optimality.pace import Pace
from nashmesh.plan.robust_rule import more_robust_rule
from nashmesh.wording import assignments, key_name
from nashmesh_agent.assembly import first_estimate
from nashmesh_agent.estimator import Estimator
from nashmesh_agent.steps.fallback import Fallback
from nashmesh_core.arrays import Array, action_scale
from nashmesh_core.problem.problem import Problem
from nashmesh_core.problem.spot_check import spot_check
from nashmesh_core.problem.usercode import UndefinedError, UserCodeError
from nashmesh_core.protocol.shares import AgentShare, Functions

_PROBES = 3
_MISMATCH = 1e-4  # the relative difference allowed between a gradient and the slope of its cost


class Preflight:
    def __init__(self, game: Game) -> None:
        self._game, self._pace = game, Pace()
        self._players = game.players
        self.rough: dict[int, Local] = {}
        """The players whose function is random, coarse or jumps, which limits the accuracy."""
        self._not_convex: Local | None = None
        """The first player whose own projection is not onto a convex set."""
        if not game.is_affine:
            with np.errstate(all="ignore"):
                self._find_rough_functions()

    def warnings(self, shares: list[AgentShare]) -> Iterator[str]:
        given = [each for p in self._players if p.functions for each in p.functions.constraints]
        if given and all(function.size == 0 for function in given):
            yield f"{given[0].place}: the constraint returns nothing, so it binds nobody."
        if self._not_convex is not None:
            yield describe_set(self._not_convex)
        if self.rough:
            others = (
                f" The same goes for {len(self.rough) - 1} more." if len(self.rough) > 1 else ""
            )
            yield describe_flaw(next(iter(self.rough.values()))) + others
        elif (kind := self._monotonicity()) == "none" or (
            kind == "mere" and not self._game.traits.solves_merely_monotone
        ):
            warning = (
                "The game is not strongly monotone, so the method may not converge, and there may "
                "be no equilibrium or several."
            )
            if kind == "mere":
                warning += " It seems merely monotone, as zero-sum games are."
            if changes := more_robust_rule(self._game, shares, is_merely_monotone=kind == "mere"):
                warning += f" Try {assignments(changes)}."
            yield warning

    def spot_check(self, index: int) -> list[float] | None:
        """Return a player's cost and gradient at a fixed point, for its agent to compare."""
        return None if index in self.rough else spot_check(self._game.problems[index])

    def try_user_code(self, shares: list[AgentShare]) -> None:
        for share in self._pace.through(shares, "trying the players' code"):
            problem = self._game.problems[share.index]
            try:
                if share.method.code is None:
                    _refuse_unused_parameters(share, problem)
                if problem.functions is not None:
                    action = Fallback(problem).nearest(first_estimate(share, problem))[0][
                        problem.block
                    ]
                    if problem.penalty is not None:
                        problem.penalty(problem.proximal(action, np.ones(len(action))))
                    if share.index not in self.rough:
                        self._compare_with_cost(
                            problem, [probe[share.index] for probe in self._profiles]
                        )
                if problem.has_constraint_functions:
                    self._try_constraints(problem, [probe[share.index] for probe in self._profiles])
                if share.index == 0 and (share.method.code or share.method.options):
                    Estimator(share, rejoining=False)  # constructs the rule, which may refuse
            except UserCodeError as error:
                advice = ""
                if isinstance(error, UndefinedError):
                    key = key_name("algorithm.init")
                    advice = f" That is at the first estimate; {key} can start it elsewhere."
                raise InputError(f"player {problem.name!r}: {error}.{advice}") from None

    def _try_constraints(self, problem: Problem, points: list[Array]) -> None:
        """Refuse constraints that fail or are random. They may have no value at these points."""
        for constraints in filter(None, (problem.own_constraints, problem.shared_functions)):
            was_random, problem.moment.random_was_read = problem.moment.random_was_read, False
            for point in points:
                with suppress(UndefinedError):
                    if not np.array_equal(constraints(point), constraints(point)):
                        problem.moment.random_was_read = True
            if problem.moment.random_was_read:
                raise UserCodeError(
                    "a constraint draws at random, so no action is sure to meet it. Draw its "
                    "samples once, outside the function"
                )
            problem.moment.random_was_read = was_random

    def _find_rough_functions(self) -> None:
        for index in self._pace.through(range(len(self._players)), "looking at the costs"):
            locals_ = (self._local(self._players[index], probe[index]) for probe in self._profiles)
            local = next((each for each in locals_ if np.isfinite(each.gradient).all()), None)
            if local is not None and local.flaw is not None and local.flaw.kind != "kink":
                self.rough[index] = local
            if local is not None and self._not_convex is None and not local.is_set_convex:
                self._not_convex = local

    @np.errstate(all="ignore")
    def _monotonicity(self) -> Monotonicity:
        """Classify the game: exactly if it is affine, and otherwise from a few points."""
        if self._game.is_affine:
            return monotonicity(self._game, np.zeros(self._game.roster.variables), [])
        seen = {
            monotonicity(self._game, x, [*map(self._local, self._players, self._game.profiles(x))])
            for x in self._pace.through(self._probes, "looking at the game")
        }
        return "none" if "none" in seen else "mere" if "mere" in seen else "strong"

    def _local(self, problem: Problem, point: Array) -> Local:
        return Local(Landscape(problem, point, self._pace))

    @cached_property
    def _profiles(self) -> list[list[Array]]:
        """For each probe, the profile as each player sees it."""
        return [self._game.profiles(x) for x in self._probes]

    @cached_property
    def _probes(self) -> list[Array]:
        """Feasible points in no special position: near 1, where the bounds allow it."""
        points = 0.5 + np.random.default_rng(0).random((_PROBES, self._game.roster.variables))
        for problem, place in zip(self._players, self._game.places, strict=False):
            lower, upper = problem.project.bounds.lower, problem.project.bounds.upper
            for action in points[:, place]:
                width = np.minimum(upper - lower, 2 * np.minimum(np.abs(lower), np.abs(upper)) + 2)
                inside = np.where(
                    lower > 0.5, lower + width * action / 2, upper - width * action / 2
                )
                try:
                    is_cut = (lower > 0.5) | (upper < 1.5)
                    action[:] = problem.project(np.where(is_cut, inside, action))
                except UserCodeError as error:
                    raise InputError(f"player {problem.name!r}: {error}.") from None
        return list(points)

    @np.errstate(all="ignore")
    def _compare_with_cost(self, problem: Problem, points: list[Array]) -> None:
        """Refuse a gradient that disagrees with the slope of the cost.

        They are compared along one direction that moves every entry, so that it takes few calls.
        """
        functions = problem.functions
        if functions is None or functions.cost is None or functions.gradient is None:
            return
        mismatches = []
        for point in points:
            try:
                functions.cost(functions.view(point))
                given = functions.gradient(functions.view(point))
            except UndefinedError:
                continue
            landscape, action = Landscape(problem, point, self._pace), point[problem.block]
            lengths = action_scale(action) * groups(len(action), 1)[0]
            direction = landscape.inward(action, lengths)
            estimate = _slope_along(landscape, direction)
            allowed = _MISMATCH * np.abs(given) @ np.abs(direction) + 8 * estimate.error
            if abs(given @ direction - estimate.slope) > allowed:
                mismatches.append((landscape, given, direction))
        if len(mismatches) > 1:  # one alone may be next to a kink
            landscape, given, direction = mismatches[0]
            slopes = [_slope_along(landscape, move).slope for move in np.diag(direction)]
            own, returned, slope = (
                np.array2string(vector, precision=5, threshold=8)
                for vector in (landscape.action, given, np.nan_to_num(slopes / direction))
            )
            raise UserCodeError(
                f"{functions.gradient.place}: the gradient disagrees with the cost. "
                f"At x.own = {own} it returns {returned}, but the cost's slope is {slope}"
            )


def _refuse_unused_parameters(share: AgentShare, problem: Problem) -> None:
    """Refuse a parameter that no function takes, since only a user's own rule could read it."""
    if unused := problem.functions.unused if problem.functions else problem.parameters:
        cost = share.private.cost
        place = f"{cost.code.file}: " if isinstance(cost, Functions) else ""
        raise UserCodeError(
            f"{place}no function takes the parameter {min(unused)!r}, and the rule "
            f"{share.method.rule} reads none. Check its name, or remove it"
        )


def _slope_along(landscape: Landscape, direction: Array) -> SlopeEstimate:
    def line(offset: float) -> float:
        return landscape.cost(landscape.along(direction, offset))

    return adaptive_difference(
        line, line(0.0), size=1.0, width=2.0**-6, rooms=[(0.0, 1.0)], order=1
    )
