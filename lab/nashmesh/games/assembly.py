"""Makes a game of its players and their shared constraints, as the update rule needs it.

The *total* is Σ_i C_i·x_i, where the matrix C_i is player i's *contribution*, by default the
identity. A user's cost reads it as `x.total`, and a *capacity* bounds its entries. A rule *tracks
the total* if its agents estimate such sums, and not each other's actions.

Each shared constraint has a *price*, its multiplier. Either a *keeper* sets it, which is an extra
agent whose action is that price, or the players do. In the second case it is called a `Limit`.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nashmesh import limits
from nashmesh.errors import BadKeyError
from nashmesh.games.actions import box
from nashmesh.games.game import Game
from nashmesh.games.shared import SharedProfile, SharedRows, capacity_limits
from nashmesh.scenario.keys.games import Capacity, Shared, SharedFunctionKeys
from nashmesh.wording import assignments
from nashmesh_agent.rules import built_in_with
from nashmesh_agent.rules.anderson.answers import numbers_in_a_message
from nashmesh_agent.rules.traits import Traits
from nashmesh_core.arrays import Array
from nashmesh_core.profile import Profile, blocks
from nashmesh_core.protocol.payloads import MAX_BYTES
from nashmesh_core.protocol.shares import (
    Affine,
    Aggregative,
    Functions,
    Limit,
    Private,
    Roster,
    Total,
)

# Some rules flood: they pass each player's numbers on to all agents. One message then holds numbers
# from every player, at 8 bytes each.
MOST_FLOODED_NUMBERS = MAX_BYTES // 8


class UnsuitedRuleError(BadKeyError):
    """The rule cannot take the game, and each of the built-in `rules` might."""

    def __init__(self, reason: str, *rules: str) -> None:
        choices = " or ".join(assignments({"algorithm.name": name}) for name in rules)
        super().__init__(
            "algorithm.name", f"this rule cannot take the game: {reason} Use {choices}."
        )
        self.reason, self.rules = reason, rules


class UnequalContributionsError(UnsuitedRuleError):
    """The game needs a rule that tracks the total."""


class Entrant(NamedTuple):
    """A player, with the cost and set that only its agent knows, before any shared constraint."""

    name: str
    private: Private
    contribution: list[list[float]] | None = None

    @property
    def size(self) -> int:
        return len(self.private.actions.lower)


def assemble(
    players: list[Entrant],
    shared: Sequence[Shared],
    traits: Traits,
    entry_names: list[str] | None = None,
) -> Game:
    """Build the game in which the shared constraints have prices.

    Each constraint a'x ≤ b has a price λ ≥ 0, with gradient b − a'x, and each player adds its own
    entries of a, times λ, to its gradient. The equilibrium of this larger game is the variational
    equilibrium of the constrained one.

    The price of a capacity never has a keeper, since every player can estimate the total. A row
    has one, unless the rule tracks a'x as one more sum, or has its own way to set prices.
    """
    is_tracked = traits.tracks_total
    names, sizes = [player.name for player in players], [player.size for player in players]
    _require_rule_for_functions(players, shared, traits)
    constraints = _shared_rows(players, shared)
    rows = constraints.rows
    kept_rows, unkept_rows = (rows, []) if traits.has_keepers else ([], rows)
    matrix = np.array([row.coefficients for row in rows]).reshape(len(rows), sum(sizes))
    has_total = any(isinstance(constraint, Capacity) for constraint in shared) or any(
        player.contribution or isinstance(player.private.cost, Aggregative) for player in players
    )
    entries = _entries(players, has_total)
    if traits.floods_answers and not (has_total or is_tracked):
        entries = 0  # the game has no use for a total, so keep it out of the results
    # The sums are numbered with the total's entries first, and then the rows that have no keeper.
    priced = [Limit(c.name, entries + n, c.bound, c.equal) for n, c in enumerate(unkept_rows)]
    priced += capacity_limits(shared, entries)

    tracked_sums = entries + len(rows) if is_tracked else 0
    if is_tracked:
        _check_tracked_size(sizes, tracked_sums, len(priced))
    else:
        _require_same_contributions(players)
        check_size(len(players), len(kept_rows), sum(sizes) + len(priced), is_tracked)
    if traits.floods_answers:
        has_functions = bool(_functions_among(players, shared))
        _check_flooded_size(sizes, tracked_sums, len(priced), has_functions)

    privates = []
    for player, block in zip(players, blocks(sizes), strict=True):
        cost = player.private.cost
        if is_tracked and isinstance(cost, Affine):
            cost = _of_the_total(player.name, cost, block, sum(sizes), entries)
        usage, functions = matrix[:, block].tolist(), constraints.functions or None
        private = replace(player.private, cost=cost, usage=usage, shared_functions=functions)
        if has_total or is_tracked or priced:
            total = Total(entries, player.contribution, priced, entry_names)
            private = replace(private, total=total)
        privates.append(private)
    for row, a in zip(kept_rows, matrix, strict=False):
        prices = box([-math.inf if row.equal else 0.0], [math.inf])
        privates.append(Private(affine_cost(-a[None], np.array([row.bound])), prices, []))

    agents = [*names, *(row.name for row in kept_rows)]
    lengths = sizes + [1] * len(kept_rows)
    roster = Roster(agents, lengths, len(names), len(priced), groups=constraints.groups or None)
    return Game(roster, privates, traits)


def _shared_rows(players: list[Entrant], shared: Sequence[Shared]) -> SharedRows:
    names, sizes = [player.name for player in players], [player.size for player in players]
    places, generator = blocks(sizes), np.random.default_rng(0)

    def total(x: Array) -> Array:
        parts = [
            _contribution(entrant) @ x[at] for entrant, at in zip(players, places, strict=True)
        ]
        return sum(parts[1:], parts[0])

    def probe() -> Profile:
        """Return an arbitrary profile, at which to count a shared function's values."""
        has_total = any(player.contribution for player in players)
        x, by_name = 0.5 + generator.random(sum(sizes)), dict(zip(names, places, strict=True))
        return SharedProfile(x, by_name, total if has_total else None)

    return SharedRows(shared, names, sum(sizes), probe)


def check_size(players: int, constraints: int, entries: int, is_tracked: bool) -> None:
    """Refuse a game that is too large. A keeper counts as an agent, and its price as a variable."""
    agents, variables = players + constraints, entries + constraints
    if is_tracked and (
        players > limits.MAX_TRACKED_PLAYERS or entries > limits.MAX_TRACKED_NUMBERS
    ):
        raise BadKeyError(
            "game",
            f"{players:,} players with {entries:,} variables are over the limit of "
            f"{limits.MAX_TRACKED_PLAYERS:,} players or {limits.MAX_TRACKED_NUMBERS:,} numbers. "
            "Make it smaller.",
        )
    if not is_tracked and (agents > limits.MAX_AGENTS or variables > limits.MAX_VARIABLES):
        shared = f" and {constraints:,} shared constraints" if constraints else ""
        raise BadKeyError(
            "game",
            f"{players:,} players{shared} make {agents:,} agents and {variables:,} variables, over "
            f"the limit of {limits.MAX_AGENTS:,} agents or {limits.MAX_VARIABLES:,} variables. "
            "Make it smaller, or if the costs read only the total, use "
            f"{_rule_that(tracks_total=True)}.",
        )


def affine_cost(rows: Array, offset: Array) -> Affine:
    """Return the cost whose gradient is rows @ x + offset, without its columns of zeros."""
    columns = np.flatnonzero(rows.any(axis=0))
    return Affine(columns.tolist(), rows[:, columns].tolist(), offset.tolist())


def _rule_that(**traits: object) -> str:
    return assignments({"algorithm.name": built_in_with(**traits)})


def _check_tracked_size(sizes: list[int], sums: int, prices: int) -> None:
    lengths = np.array(sizes) + sums + prices
    for count, most, what in (
        (len(sizes), limits.MAX_TRACKED_PLAYERS, "players"),
        (sums + prices, limits.MAX_VARIABLES, "sums and prices"),
        (
            len(sizes) * lengths.max(),
            limits.MAX_TRACKED_NUMBERS,
            "numbers in its agents' estimates",
        ),
        (lengths @ sizes, limits.MAX_TRACKED_DERIVATIVES, "derivatives for the checks to take"),
    ):
        if count > most:
            raise BadKeyError(
                "game", f"has {count:,} {what}, over the limit of {most:,}. Make it smaller."
            )


def _entries(players: list[Entrant], is_needed: bool) -> int:
    """Return the length of x.total, or 0 if the actions cannot be added and need not be."""
    lengths = [len(p.contribution) if p.contribution else p.size for p in players]
    odd = next((place for place, length in enumerate(lengths) if length != lengths[0]), None)
    if odd is not None and is_needed:
        raise BadKeyError(
            "game.players",
            f"player {players[0].name!r} contributes {lengths[0]} numbers to the total, and "
            f"{players[odd].name!r} {lengths[odd]}. Give each a contribution: a matrix with a row "
            "for each entry of the total, and a column for each of its own variables.",
        )
    return lengths[0] if odd is None else 0


def _contribution(player: Entrant) -> Array:
    return np.array(player.contribution) if player.contribution else np.eye(player.size)


def _require_same_contributions(players: list[Entrant]) -> None:
    if any(player.contribution for player in players):
        for player in players:
            if not np.array_equal(_contribution(player), _contribution(players[0])):
                raise UnequalContributionsError(
                    f"{players[0].name!r} and {player.name!r} contribute differently to the total, "
                    "and each knows only its own matrix, so estimates of the actions cannot give "
                    "it the sum.",
                    built_in_with(can_track_total=True),
                    built_in_with(tracks_total=True),
                )


def _functions_among(players: list[Entrant], shared: Sequence[Shared]) -> list[str]:
    """Describe in words each constraint that is a function."""
    return [
        f"player {player.name!r} has constraints of its own"
        for player in players
        if isinstance(player.private.cost, Functions) and player.private.cost.constraints
    ] + [
        f"the shared constraint {constraint.name!r} is a function"
        for constraint in shared
        if isinstance(constraint, SharedFunctionKeys)
    ]


def _require_rule_for_functions(
    players: list[Entrant], shared: Sequence[Shared], traits: Traits
) -> None:
    is_priced = traits.keeps_prices or not _functions_among([], shared)
    reasons = _functions_among(players, shared)
    if reasons and not (traits.takes_constraints and is_priced):
        raise UnsuitedRuleError(f"{reasons[0]}.", built_in_with(takes_constraints=True))


def _check_flooded_size(sizes: list[int], sums: int, prices: int, has_functions: bool) -> None:
    if (numbers := numbers_in_a_message(sizes, sums, prices)) <= MOST_FLOODED_NUMBERS:
        return
    reason = (
        f"a message with everyone's answers would hold {numbers:,} numbers, over the limit of "
        f"{MOST_FLOODED_NUMBERS:,}."
    )
    if has_functions:  # which no other rule takes
        raise BadKeyError("game", f"{reason} Make it smaller.")
    raise UnsuitedRuleError(reason, built_in_with(tracks_total=bool(sums), floods_answers=False))


def _of_the_total(name: str, cost: Affine, own: slice, variables: int, entries: int) -> Affine:
    """Rewrite an affine cost as a function of the own action and the others' sum."""
    rows = np.zeros((len(cost.offset), variables))
    rows[:, cost.columns] = cost.rows
    others = np.delete(rows, own, axis=1)
    alike = np.tile(others[:, :entries], others.shape[1] // entries) if entries else 0.0
    if (others != alike).any():
        raise BadKeyError(
            "algorithm.name",
            f"the cost of player {name!r} reads other players' actions one by one, and under "
            f"this rule it is told only their sum. Use {_rule_that(tracks_total=False)}.",
        )
    return affine_cost(np.hstack([rows[:, own], others[:, :entries]]), np.array(cost.offset))
