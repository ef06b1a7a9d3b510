"""Checks an agent's share (its part of the scenario), whose file may be edited or damaged.

The roster says who takes part and how long each action is, and `private` is the player's own part
of the game. Keys are spelt as in the file, where `config` is called `terms`.
"""

import math
from collections.abc import Iterator
from typing import Any

from nashmesh_agent.faults.lie import Lie
from nashmesh_agent.faults.link import KINDS
from nashmesh_agent.rules import RULES, options_of
from nashmesh_agent.rules.traits import Traits
from nashmesh_core.problem.sets import EmptySetError, projection
from nashmesh_core.protocol.records import RecordError, stored_fields
from nashmesh_core.protocol.shares import (
    ARITHMETIC,
    Affine,
    AgentShare,
    Aggregative,
    Functions,
    LinkFault,
)

_MOST_VARIABLES = 10**6

Checks = Iterator[tuple[str, bool]]
"""Keys, each with whether it is valid. A check may rely on those before it."""


def validate_share(share: AgentShare) -> None:
    for key, is_valid in _checks(share):
        if not is_valid:
            raise RecordError(f"share.{key} is out of range, or does not fit the rest of the share")


def _checks(share: AgentShare) -> Checks:
    roster, method, config = share.roster, share.method, share.config
    agents, variables, is_tracked = roster.agents, roster.variables, roster.sums is not None
    listed = 1 if is_tracked else agents
    yield "roster.sizes", len(roster.sizes) == len(roster.names) == listed
    yield "roster.sizes", min(roster.sizes, default=0) > 0 and variables <= _MOST_VARIABLES
    yield "roster.limits", min(roster.limits, roster.sums or 0) >= 0
    yield "roster.players", 0 < roster.players <= agents <= _MOST_VARIABLES
    yield "index", 0 <= share.index < agents
    yield "arithmetic", 1 <= share.arithmetic <= ARITHMETIC
    size = roster.sizes[roster.place(share.index)]
    yield from _private_checks(share, size, variables)
    yield from _total_checks(share, size)

    if method.code is None:
        yield "method.rule", method.rule in RULES
        traits = Traits.of(rule := RULES[method.rule])
        yield "method.rule", is_tracked == traits.tracks_total or traits.can_track_total
        yield "method.options", {*method.options} <= {*options_of(rule)}
    yield "method.steps", method.steps is None or min(method.steps, default=0) > 0
    yield "method.decay", 0 <= method.decay <= 1
    yield "method.start", method.start is None or len(method.start) == variables
    yield "method.edge_weight", method.edge_weight is None or 0 < method.edge_weight <= 0.5

    stored = stored_fields(config)
    for key, value in stored.items():
        yield f"terms.{key}", isinstance(value, str) or value is None or value >= 0
    for key in ("connectivity_window", "period_ms", "sample_every"):
        yield f"terms.{key}", stored[key] != 0
    for number, fault in enumerate(share.faults.links):
        yield f"faults.links[{number}]", _can_be_made(fault)
    for number, outage in enumerate(share.faults.outages):
        yield f"faults.outages[{number}]", outage.kind == "crash" or outage.stop is not None


def _private_checks(share: AgentShare, size: int, variables: int) -> Checks:
    cost, actions, usage = share.private.cost, share.private.actions, share.private.usage
    if isinstance(cost, Affine):
        yield "private.cost.columns", all(0 <= column < variables for column in cost.columns)
        yield "private.cost.rows", [*map(len, cost.rows)] == [len(cost.columns)] * size
        yield "private.cost.offset", len(cost.offset) == size
    is_player = share.index < share.roster.players
    rows = share.roster.agents - share.roster.players or len(usage) * bool(share.private.total)
    yield "private.usage", [*map(len, usage)] == [size] * (rows * is_player)
    for shared in share.private.shared_functions or []:
        yield "private.shared_functions", 0 <= shared.first < shared.first + shared.count <= rows
    for term in share.private.penalties or []:
        yield "private.penalties", len(term.at) == len(term.below) == len(term.above) == size
        yield "private.penalties", min(term.below + term.above) >= 0
    if isinstance(cost, Functions):
        yield "private.cost", cost.cost is not None or cost.gradient is not None
        yield "private.cost.proximal", (cost.penalty is None) == (cost.proximal is None)
    yield "private.actions", len(actions.lower) == len(actions.upper) == size
    if actions.kind == "ball":
        yield "private.actions.center", len(actions.center or []) == size and actions.radius >= 0
    if actions.kind == "polyhedron":
        shape = [size] * len(actions.bounds or [])
        yield "private.actions.rows", bool(shape) and [*map(len, actions.rows or [])] == shape
        yield "private.actions.equal", len(actions.equal or shape) == len(shape)
    try:
        projection(actions)
    except EmptySetError:
        yield "private.actions", False


def _total_checks(share: AgentShare, size: int) -> Checks:
    roster, cost, total = share.roster, share.private.cost, share.private.total
    if total is None:
        is_needed = roster.sums is not None or (roster.limits and share.index < roster.players)
        yield "private.total", not (is_needed or isinstance(cost, Aggregative))
        return
    if total.contribution is None:
        yield "private.total.entries", total.entries in (0, size)
    else:
        shape = [size] * total.entries
        yield "private.total.contribution", bool(shape) and [*map(len, total.contribution)] == shape
    sums = total.entries + len(share.private.usage) * (roster.agents == roster.players)
    if roster.sums is None:
        yield "roster.sizes", not total.entries or set(roster.sizes[: roster.players]) == {size}
    else:
        yield "roster.sums", roster.sums == sums
    yield "private.total.limits", len(total.limits) == roster.limits
    yield "private.total.limits", all(0 <= limit.entry < sums for limit in total.limits)
    if isinstance(cost, Aggregative):
        lengths = [*map(len, (cost.quadratic, cost.linear, cost.slope))]
        yield "private.cost", lengths == [size, size, total.entries]


def _can_be_made(fault: LinkFault) -> bool:
    try:
        KINDS[fault.kind](**fault.parameters)
    except (KeyError, TypeError, ZeroDivisionError):
        return False
    if fault.kind == "lie":
        how, value, *places = (fault.parameters[key] for key in Lie.__dataclass_fields__)
        is_number = type(value) in (int, float) and math.isfinite(value)
        return how in ("constant", "flip", "random") and is_number and {*map(type, places)} == {int}
    if fault.kind == "lag":
        least, most = fault.parameters["least"], fault.parameters["most"]
        return type(least) is type(most) is int and 0 <= least <= most
    return all(_is_valid_parameter(key, value) for key, value in fault.parameters.items())


def _is_valid_parameter(key: str, value: Any) -> bool:
    if key == "distribution":
        return value in ("uniform", "exponential", "pareto")
    if type(value) not in (int, float):
        return key == "burst" and value is None
    is_divisor = key in ("burst", "bytes_per_second", "resolution")
    return 0 <= value < math.inf and not (is_divisor and value == 0)
