"""Makes a game of its players and their shared constraints."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nashmesh import limits
from nashmesh.errors import BadKeyError
from nashmesh.games.actions import box
from nashmesh.games.game import Game
from nashmesh.scenario.keys.games import Capacity, Shared, SharedConstraint
from nashmesh.wording import assignments
from nashmesh_agent.rules import built_in_with
from nashmesh_agent.rules.traits import Traits
from nashmesh_core.arrays import Array
from nashmesh_core.profile import blocks
from nashmesh_core.protocol.shares import Affine, Aggregative, Limit, Private, Roster, Total


class Entrant(NamedTuple):
    """A player, before any shared constraint."""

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
    """Each constraint a'x ≤ b has a price λ ≥ 0, with gradient b − a'x, and each player adds its
    own entries of a, times λ, to its gradient. The equilibrium of this larger game is the
    variational equilibrium of the constrained one.

    A keeper owns each such price, unless the players can know a'x. They can for a capacity, and
    where the rule tracks the total, a'x is one more sum. A rule may also keep the prices itself.
    """
    is_tracked, has_keepers = traits.tracks_total, traits.has_keepers
    names, sizes = [player.name for player in players], [player.size for player in players]
    linear = [constraint for constraint in shared if isinstance(constraint, SharedConstraint)]
    rows, roster = (
        _constraint_rows(shared, names, sum(sizes)),
        roster_of(names, sizes, shared, traits),
    )
    has_total = len(linear) < len(shared) or any(
        player.contribution or isinstance(player.private.cost, Aggregative) for player in players
    )
    entries = _entries(players, has_total)
    priced = [Limit(c.name, entries + n, c.bound, c.equal) for n, c in enumerate(linear)] * (
        not has_keepers
    )
    priced += _capacities(shared, entries)
    if is_tracked:
        _check_tracked_size(sizes, entries + len(linear), len(priced))
    else:
        check_size(len(players), len(linear) * has_keepers, sum(sizes) + len(priced), is_tracked)
        _require_same_contributions(players)

    privates = []
    for player, block in zip(players, blocks(sizes), strict=True):
        cost, total = player.private.cost, Total(entries, player.contribution, priced, entry_names)
        if is_tracked and isinstance(cost, Affine):
            cost = _of_the_total(player.name, cost, block, sum(sizes), entries)
        private = replace(player.private, cost=cost, usage=rows[:, block].tolist())
        privates.append(
            replace(private, total=total) if has_total or is_tracked or priced else private
        )
    for constraint, row in zip(linear * has_keepers, rows, strict=False):
        prices = box([-math.inf if constraint.equal else 0.0], [math.inf])
        privates.append(Private(affine_cost(-row[None], np.array([constraint.bound])), prices, []))
    return Game(replace(roster, limits=len(priced)), privates, traits)


def roster_of(
    names: list[str], sizes: list[int], shared: Sequence[Shared], traits: Traits
) -> Roster:
    rows = [c.name for c in shared if isinstance(c, SharedConstraint)]
    keepers = rows * traits.has_keepers
    return Roster([*names, *keepers], sizes + [1] * len(keepers), len(names))


def check_size(players: int, constraints: int, entries: int, is_tracked: bool) -> None:
    """A keeper is an agent, and its price a variable."""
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
        shared = f" and {constraints:,} shared constraints" * bool(constraints)
        raise BadKeyError(
            "game",
            f"{players:,} players{shared} make {agents:,} agents and {variables:,} variables, over "
            f"the limit of {limits.MAX_AGENTS:,} agents or {limits.MAX_VARIABLES:,} variables. "
            "Make it smaller, or if the costs read only the total, use "
            f"{_rule_that(tracks_total=True)}.",
        )


def affine_cost(rows: Array, offset: Array) -> Affine:
    """The cost whose gradient is rows @ x + offset. It names only the columns that it needs."""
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
    """Of x.total. It has none if the players' actions cannot be added, and need not be."""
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


def _require_same_contributions(players: list[Entrant]) -> None:
    def matrix(player: Entrant) -> Array:
        return np.array(player.contribution) if player.contribution else np.eye(player.size)

    if any(player.contribution for player in players):
        for player in players:
            if not np.array_equal(matrix(player), matrix(players[0])):
                raise BadKeyError(
                    "algorithm.name",
                    f"{players[0].name!r} and {player.name!r} contribute differently to the total, "
                    "and each knows only its own matrix, so estimates of the actions cannot give "
                    f"it the sum. Use {_rule_that(tracks_total=True)}.",
                )


def _capacities(shared: Sequence[Shared], entries: int) -> list[Limit]:
    found = []
    for number, capacity in enumerate(shared):
        if isinstance(capacity, Capacity):
            key, given = f"game.shared[{number}].upper", capacity.upper
            upper = given if isinstance(given, list) else [given] * entries
            if len(upper) != entries:
                problem = f"has {len(upper)} numbers and needs {entries}: one for each entry"
                raise BadKeyError(key, f"{problem} of the total. Give inf where there is no limit.")
            if -math.inf in upper or min(upper) == math.inf:
                raise BadKeyError(key, "should be finite somewhere, and nowhere -inf.")
            found += [
                Limit(capacity.name, *pair) for pair in enumerate(upper) if pair[1] < math.inf
            ]
    return found


def _of_the_total(name: str, cost: Affine, own: slice, variables: int, entries: int) -> Affine:
    """The same gradient, of the own action and the others' sum."""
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


def _constraint_rows(shared: Sequence[Shared], names: list[str], variables: int) -> Array:
    taken, rows = set(names), []
    for number, constraint in enumerate(shared):
        key = f"game.shared[{number}]"
        if constraint.name in taken:
            raise BadKeyError(f"{key}.name", f"{constraint.name!r} is taken. Pick another.")
        taken.add(constraint.name)
        if isinstance(constraint, Capacity):
            continue
        if len(constraint.row) != variables:
            raise BadKeyError(
                f"{key}.row",
                f"has {len(constraint.row)} numbers and needs {variables}: one for each variable.",
            )
        if not any(constraint.row):
            raise BadKeyError(f"{key}.row", "is all zeros, so it constrains nothing. Remove it.")
        rows.append(constraint.row)
    return np.array(rows).reshape(len(rows), variables)
