"""A game as the list of its agents' private problems.

The agents are the players, and then the *keepers*, whose action is the price (the multiplier) of
one shared constraint. A *limit* is a shared constraint with no keeper. It bounds one of the *sums*:
the entries of the players' total, and then the left sides of such constraints. The layouts are

    the true profile x            [every action, the keepers' prices, the limits' prices]
    an agent's estimate z         the same as x
    z, if the game `is_tracked`   [own action, the other players' sums, the limits' prices]
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from nashmesh.errors import BadKeyError, InputError, suggest
from nashmesh.games.actions import box
from nashmesh.games.shared import row_names
from nashmesh_agent.rules import rule_class
from nashmesh_agent.rules.traits import Traits
from nashmesh_core.arrays import Array
from nashmesh_core.problem.constraints import Constraints
from nashmesh_core.problem.problem import Problem
from nashmesh_core.problem.sums import Sums
from nashmesh_core.problem.usercode import UserCodeError
from nashmesh_core.profile import blocks
from nashmesh_core.protocol.shares import Affine, AgentShare, Limit, Private, Roster

Item = TypeVar("Item")


class Game:
    """A whole game, with a problem for each agent and then one for the price of each limit.

    Each problem is a function of a profile of its own, which `profiles` makes from x.
    """

    def __init__(self, roster: Roster, privates: list[Private], traits: Traits) -> None:
        """`roster` names every agent, and `privates` has each one's cost and action set."""
        self.roster, self.privates, self.traits = roster, privates, traits
        self.is_tracked = traits.tracks_total
        self.names, self.sizes = roster.names, roster.sizes
        self.total = privates[0].total
        """The total as the first player is told it. The others' differ only in the contribution."""
        self.limits = self.total.limits if self.total else []
        self.places = blocks(self.sizes + [1] * len(self.limits))
        """The slice of x that holds each problem's action."""
        self.actions = slice(0, self.places[roster.players - 1].stop)
        """The part of x that is not prices."""
        self.problems = []
        for index, private in enumerate(privates):
            try:
                self.problems.append(Problem(private, self.roster_of(index), index))
            except UserCodeError as error:
                raise InputError(f"player {self.names[index]!r}: {error}.") from None
        self.players = self.problems[: roster.players]
        self.estimates = [problem.prices.stop for problem in self.problems]
        """The length of each agent's z."""
        for limit, weight in zip(self.limits, self._weights, strict=True):
            self.problems.append(_price_problem(limit, self._title(limit), weight))
        self.has_constraint_functions = any(p.has_constraint_functions for p in self.players)
        self.is_affine = not self.has_constraint_functions and all(
            problem.is_affine for problem in self.problems
        )
        self.liars: set[int] = set()
        """Agents that send false values. The final check leaves them out, unless all lie."""
        self._indices = {name: index for index, name in enumerate(self.names)}

    @classmethod
    def of_shares(cls, shares: list[AgentShare]) -> Self:
        """Put the game together again from the parts that its agents were given."""
        roster, privates = shares[0].roster, [share.private for share in shares]
        if roster.sums is not None:
            names, sizes = [s.roster.names[0] for s in shares], [s.roster.sizes[0] for s in shares]
            roster = replace(roster, names=names, sizes=sizes, sums=None)
        method = shares[0].method
        traits = Traits.of(rule_class(method.rule, method.code)).for_roster(shares[0].roster)
        game = cls(roster, privates, traits)
        game.liars = liars(shares)
        return game

    def honest(self, for_each_problem: Sequence[Item]) -> list[Item]:
        """Return the items of those who are not `liars`, or all if none would be left."""
        kept = [item for agent, item in enumerate(for_each_problem) if agent not in self.liars]
        return kept or list(for_each_problem)

    def roster_of(self, agent: int) -> Roster:
        """Return what that agent is told of who takes part."""
        if not (self.is_tracked and self.total):
            return self.roster
        sums = self.total.entries + len(self.privates[0].usage)
        return replace(self.roster, names=[self.names[agent]], sizes=[self.sizes[agent]], sums=sums)

    @property
    def unusual_estimates(self) -> list[int] | None:
        """The lengths of the agents' estimates, or None if each is the sum of the agents' sizes."""
        return self.estimates if self.is_tracked or self.limits else None

    def index(self, name: str, key: str) -> int:
        """Return the position of the agent whom the scenario names under `key`."""
        if name not in self._indices:
            raise BadKeyError(key, f"no player is called {name!r}. {suggest(name, self.names)}")
        return self._indices[name]

    @property
    def is_moving(self) -> bool:
        """Whether a cost has been seen to read the round."""
        return any(problem.moment.round_was_read for problem in self.problems)

    @property
    def is_random(self) -> bool:
        return any(problem.moment.random_was_read for problem in self.problems)

    def set_round(self, round_: int) -> None:
        for problem in self.problems:
            problem.moment.round = round_

    def profiles(self, x: Array) -> list[Array]:
        """Return, for each problem, the profile that it would see if it knew the truth."""
        profiles = [x] * len(self.names)
        if not (self.is_tracked or self.limits):
            return profiles
        parts, prices = self.contributions(x), x[len(x) - len(self.limits) :]
        sums = np.ascontiguousarray(parts.T).sum(axis=1)  # pairwise, which rounds far less
        if self.is_tracked:
            others = zip(self.places, sums - parts, strict=False)
            profiles = [np.concatenate([x[place], rest, prices]) for place, rest in others]
        if self.limits:
            placed = zip(self._sums, self.places, strict=False)
            gross = sum(np.abs(player.matrix) @ np.abs(x[place]) for player, place in placed)
            # Split each sum into its positive and negative terms, as `_price_problem` expects.
            sides = np.column_stack([gross + sums, gross - sums])[self._sums[0].limited] / 2
            if functions := self.players[0].shared_functions:
                sides[self.players[0].function_rows] = _sides(
                    functions, profiles[0][: -len(prices)]
                )
            profiles += list(np.column_stack([prices, sides / self._weights[:, None]]))
        return profiles

    def contributions(self, x: Array) -> Array:
        """Return each player's part of the sums, one a row."""
        return np.array(
            [sums.part(x[at]) for sums, at in zip(self._sums, self.places, strict=False)]
        )

    def true_profile(self, z: Array) -> Array:
        """Return each agent's own action, and the mean prices, from z[..., agent, entry]."""
        owners, columns, price_columns = self._in_estimates
        players = np.arange(self.roster.players)[:, None]
        prices = z[..., players, price_columns].mean(axis=-2)
        return np.concatenate([z[..., owners, columns], prices], axis=-1)

    def stacked(self, estimates: Sequence[Array | list[float]]) -> Array:
        """Return the estimates as the rows of a matrix, with short ones padded by zeros."""
        if {*map(len, estimates)} == {longest := max(self.estimates)}:
            return np.array(estimates, dtype=float)
        rows = np.zeros((len(estimates), longest))
        for row, z in zip(rows, estimates, strict=True):
            row[: len(z)] = z
        return rows

    def prices(self, x: Array) -> dict[str, Array]:
        """Return the prices by name. A capacity or a group of rows adds a last axis."""
        first, entries = self.actions.stop, self.total.entries if self.total else 0
        keepers = self.names[self.roster.players :]
        prices = {name: x[..., place] for place, name in enumerate(keepers, first)}
        for place, limit in enumerate(self.limits, first + len(keepers)):
            if limit.entry >= entries:
                prices[limit.name] = x[..., place]
            else:
                by_entry = prices.setdefault(limit.name, np.zeros((*x.shape[:-1], entries)))
                by_entry[..., limit.entry] = x[..., place]
        for name, count in (self.roster.groups or {}).items():
            prices[name] = np.stack([prices.pop(row) for row in row_names(name, count)], axis=-1)
        return prices

    @property
    def capacity_names(self) -> list[str]:
        entries = self.total.entries if self.total else 0
        return list(dict.fromkeys(limit.name for limit in self.limits if limit.entry < entries))

    def capacities(self) -> Array:
        """Return the least upper limit on each entry of the total, or infinity."""
        upper = np.full(self.total.entries if self.total else 0, np.inf)
        for limit in self.limits:
            if limit.entry < len(upper):
                upper[limit.entry] = min(upper[limit.entry], limit.bound)
        return upper

    def residual(self, x: Array) -> float:
        """Return ‖x − Π_X[x − F(x)]‖∞ over the honest players and the prices."""
        return max(map(own_residual, self.honest(self.problems), self.honest(self.profiles(x))))

    def jacobian(self, x: Array) -> Array:
        """Return the Jacobian of all the gradients. It is dense, so it is only for small games."""
        profiles, agents = self.profiles(x), len(self.names)
        rows = [p.jacobian(at) for p, at in zip(self.problems[:agents], profiles, strict=False)]
        if self.total is None:
            return np.vstack(rows)
        sums = np.hstack([player.matrix for player in self._sums])
        if self.is_tracked:
            for agent, (player, local) in enumerate(zip(self._sums, rows, strict=True)):
                prices = local[:, player.others.stop :]
                rows[agent] = np.hstack([local[:, player.others] @ sums, prices])
                rows[agent][:, self.places[agent]] = local[:, self.problems[agent].block]
        limited = np.pad(-sums[self._sums[0].limited], [(0, 0), (0, self.roster.constraints)])
        return np.vstack([*rows, limited])

    @cached_property
    def _sums(self) -> list[Sums]:
        return [problem.sums for problem in self.players if problem.sums is not None]

    @cached_property
    def _weights(self) -> Array:
        """For each limit, the sum of the sizes of its coefficients, or 1 if that is 0."""
        weights = sum(
            (np.abs(sums.usage).sum(axis=1) for sums in self._sums), np.zeros(len(self.limits))
        )
        return np.where(weights > 0, weights, 1.0)

    @cached_property
    def _in_estimates(self) -> tuple[np.typing.NDArray[np.intp], ...]:
        """Where x is in z: each variable's agent and column, and each player's price columns."""
        columns = [range(problem.block.start, problem.block.stop) for problem in self.problems]
        ends = np.array(self.estimates[: self.roster.players])[:, None]
        owners = np.repeat(np.arange(len(self.sizes)), self.sizes)
        return (
            owners,
            np.concatenate(columns[: len(self.sizes)]),
            ends + np.arange(-len(self.limits), 0),
        )

    def _title(self, limit: Limit) -> str:
        if self.total is None or not limit.entry < self.total.entries > 1:
            return limit.name
        return f"{limit.name}[{self.total.names[limit.entry] if self.total.names else limit.entry}]"


def liars(shares: list[AgentShare]) -> set[int]:
    """Return the agents who lie to the end. One who has stopped is judged like anyone else."""
    return {
        share.index
        for share in shares
        for fault in share.faults.links
        if fault.kind == "lie"
        and fault.start < share.config.max_rounds <= (fault.stop or share.config.max_rounds)
    }


def own_residual(problem: Problem, profile: Array) -> float:
    """Return one problem's residual, or infinity where its gradient has no value."""
    try:
        return problem.residual(profile)
    except UserCodeError:
        return math.inf


def _sides(functions: Constraints, actions: Array) -> Array:
    """Split each function's value into what adds to it and what takes from it, or return NaN."""
    try:
        values, gross = functions(actions), functions.term_sizes(actions)
    except UserCodeError:
        return np.array(math.nan)
    return np.column_stack([gross + values, gross - values]) / 2


def _price_problem(limit: Limit, name: str, weight: float) -> Problem:
    """Return the problem that a keeper of this limit would have, with gradient bound − sum.

    Its profile is [price, positive terms / weight, negative terms / weight], so that the sum is
    weight × (second − third). The two are kept apart so that a sum of zero still has a size.
    """
    prices = box([-math.inf if limit.equal else 0.0], [math.inf])
    private = Private(Affine([1, 2], [[-weight, weight]], [limit.bound]), prices, usage=[])
    return Problem(private, Roster([name, "", ""], [1, 1, 1], players=0), 0)
