"""A quadratic aggregative game: every player takes some of each resource, at a price that rises
with the total. Player i pays Σ_r Q_i·x_ir² + (q_i + base_r + slope_r·total_r)·x_ir."""

import math
from collections import Counter
from dataclasses import replace

from nashmesh.errors import BadKeyError, suggest
from nashmesh.games.actions import box
from nashmesh.games.assembly import Entrant, assemble, check_size
from nashmesh.games.draws import drawn_rows, numbered
from nashmesh.games.game import Game
from nashmesh.scenario.keys.games import AggregativeGame, Capacity, PlayerRow, ResourceRow
from nashmesh_agent.rules.traits import Traits
from nashmesh_core.protocol.shares import Actions, Aggregative, Private


def aggregative_game(table: AggregativeGame, seed: int, traits: Traits) -> Game:
    players, resources = _players(table, seed), _resources(table, seed)
    check_size(len(players), 0, len(players) * len(resources), traits.tracks_total)
    names = [row.resource for row in resources]
    for key, listed in (("players", [row.player for row in players]), ("resources", names)):
        name, times = Counter(listed).most_common(1)[0]
        if times > 1:
            raise BadKeyError(f"game.{key}", f"lists {name!r} twice. Remove one.")

    scale = len(players) if table.per_player else 1
    slopes = [row.price_slope / scale for row in resources]
    entrants = []
    for row in players:
        linear = [row.linear_cost + resource.base_price for resource in resources]
        cost = Aggregative([row.quadratic_cost] * len(resources), linear, slopes)
        entrants.append(Entrant(row.player, Private(cost, _actions(row, names), [])))

    upper = [math.inf if row.capacity is None else scale * row.capacity for row in resources]
    if (needed := math.fsum(_least(row, names) for row in players)) > math.fsum(upper):
        raise BadKeyError(
            "game",
            f"the players need {needed:.6g} in all, and the capacities add up to "
            f"{math.fsum(upper):.6g}. Raise them.",
        )
    limits = [Capacity.model_construct(kind="capacity", name="capacity", upper=upper)]
    shared = [*table.shared, *limits] if min(upper) < math.inf else table.shared
    return assemble(entrants, shared, traits, names)


def _players(table: AggregativeGame, seed: int) -> list[PlayerRow]:
    if isinstance(table.players, list):
        return table.players
    keys, count = ("quadratic_cost", "linear_cost", "upper", "need"), int(table.players)
    rows = drawn_rows(table, seed, **{key: key for key in keys})
    names = table.names or [numbered("player", number, count) for number in range(count)]
    return [PlayerRow.model_validate({"player": name} | next(rows)) for name in names]


def _resources(table: AggregativeGame, seed: int) -> list[ResourceRow]:
    if isinstance(table.resources, list):
        return table.resources
    keys, count = ("base_price", "price_slope", "capacity"), int(table.resources)
    rows = drawn_rows(table, seed, **{key: key for key in keys})
    return [
        ResourceRow.model_validate({"resource": numbered("resource", number, count)} | next(rows))
        for number in range(count)
    ]


def _is_used(row: PlayerRow, resources: list[str]) -> list[bool]:
    """Return whether the player uses each resource, from `first` to `last`.

    The range may wrap round the end of the list, as the hours of a night do.
    """
    ends = row.first or resources[0], row.last or resources[-1]
    for end in ends:
        if end not in resources:
            problem = f"{row.player!r} names {end!r}, which game.resources does not list."
            raise BadKeyError("game.players", f"{problem} {suggest(end, resources)}")
    (first, last), count = map(resources.index, ends), len(resources)
    return [(place - first) % count <= (last - first) % count for place in range(count)]


def _least(row: PlayerRow, resources: list[str]) -> float:
    """Return the least that the player can take of all the resources together."""
    return row.lower * sum(_is_used(row, resources)) if row.need is None else row.need


def _actions(row: PlayerRow, resources: list[str]) -> Actions:
    used, most = _is_used(row, resources), math.inf if row.upper is None else row.upper
    lower, upper = ([end if is_used else 0.0 for is_used in used] for end in (row.lower, most))
    if row.lower > most:
        raise BadKeyError("game.players", f"{row.player!r} has lower above upper. Swap them.")
    if row.need is None:
        return box(lower, upper)
    if (
        not math.fsum(lower) - (slack := 1e-13 * abs(row.need))
        <= row.need
        <= math.fsum(upper) + slack
    ):
        raise BadKeyError(
            "game.players",
            f"{row.player!r} needs {row.need:g}, and its bounds allow {math.fsum(lower):g} to "
            f"{math.fsum(upper):g}. Change the need, or the bounds.",
        )
    return replace(box(lower, upper), kind="budget", total=row.need, exact=True)
