"""Turns the scenario's faults into a plan for each agent, which acts out its own part.

A fault on a link goes to the sender. An *outage* is a range of rounds in which an agent is crashed
or paused. In the sync mode every agent is given all outages, so as not to wait for the absent.
"""

from collections.abc import Iterator
from functools import cache, partial
from itertools import pairwise
from typing import Any

from nashmesh.errors import BadKeyError, listing
from nashmesh.games.game import Game
from nashmesh.scenario.keys import faults as tables
from nashmesh.scenario.keys.model import Scenario
from nashmesh_core.protocol.shares import (
    FaultPlan,
    LinkFault,
    Network,
    Outage,
    RoundRange,
    Slowdown,
)
from nashmesh_core.seeds import derive_seed
from nashmesh_topology.graphs import GraphSequence

_Reach = Iterator[tuple[int, list[int] | None]]
"""Each affected sender, with the recipients concerned. None is all of them."""


def plan_faults(scenario: Scenario, game: Game) -> list[FaultPlan]:
    outages = plan_outages(scenario, game)
    lock_step = scenario.run.mode == "sync"
    plans = [
        FaultPlan([], [], [outage for outage in outages if lock_step or outage.agent == agent])
        for agent in range(len(game.names))
    ]
    for number, fault in enumerate(scenario.faults):
        if isinstance(fault, tables.Slow):
            for agent in _agents(fault.agent, game, f"faults[{number}]"):
                plans[agent].slowdowns.append(Slowdown(fault.start, fault.stop, fault.ms))
    for parts in link_faults(scenario, game):
        for sender, link_fault in parts:
            plans[sender].links.append(link_fault)
    return plans


def link_faults(scenario: Scenario, game: Game) -> Iterator[list[tuple[int, LinkFault]]]:
    """Yield each fault on links as (sender, fault) parts: one for each sender, or each link."""
    for number, fault in enumerate(scenario.faults):
        key = f"faults[{number}]"
        reach: _Reach
        parameters: dict[str, Any]
        if isinstance(fault, tables.Lie):
            liar = game.index(fault.agent, f"{key}.agent")
            kind, parameters, reach = "lie", _lie(fault, game, liar), iter([(liar, None)])
        elif isinstance(fault, tables.Partition):
            kind, parameters, reach = "loss", {"probability": 1.0}, _cut(fault, game, key)
        elif isinstance(fault, tables.LinkFault):
            kind, parameters, reach = fault.kind, fault.parameters(), _links(fault, game, key)
        else:
            continue
        if isinstance(fault, tables.Delay) and fault.rounds is not None:
            if scenario.run.mode != "sync":
                raise BadKeyError(f"{key}.rounds", "needs the sync mode. Give ms instead.")
            kind, parameters = "lag", dict(zip(("least", "most"), fault.lags, strict=True))
        seed = partial(derive_seed, scenario.seed, "fault", number)
        parts = [(sender, recipients, parameters) for sender, recipients in reach]
        # A parameter that is a list has a value for each listed link.
        for name, values in parameters.items():
            if isinstance(values, list) and isinstance(fault, tables.LinkFault):
                links = ([game.index(end, key) for end in link] for link in fault.links or [])
                by_link = zip(links, values, strict=True)
                parts = [
                    (sender, [to], parameters | {name: value}) for (sender, to), value in by_link
                ]
        yield [
            (sender, LinkFault(fault.start, fault.stop, kind, numbers, recipients, seed(sender)))
            for sender, recipients, numbers in parts
        ]


def absent_link_warnings(
    faults: list[tables.FaultTable], game: Game, network: Network
) -> Iterator[str]:
    """Warn of each fault that names links which the network has in no round."""
    graphs = cache(lambda: GraphSequence(network))  # which unpacks a long trace
    for number, fault in enumerate(faults):
        links = fault.links if isinstance(fault, tables.LinkFault) else None
        if absent := [
            f"from {sender!r} to {receiver!r}"
            for sender, receiver in links or []
            if not graphs().may_link((game.index(sender, ""), game.index(receiver, "")))
        ]:
            yield (
                f"faults[{number}].links: the network has no link {listing(absent)}, so the fault "
                "does nothing there. A link is [sender, receiver]."
            )


def plan_outages(scenario: Scenario, game: Game) -> list[Outage]:
    outages: list[tuple[Outage, int]] = []
    for number, fault in enumerate(scenario.faults):
        if tables.is_absence(fault):
            outages += [
                (Outage(fault.start, fault.stop, agent, fault.kind), number)
                for agent in _agents(fault.agent, game, f"faults[{number}]")
            ]
    outages.sort(key=lambda entry: (entry[0].agent, entry[0].start))
    for (first, first_number), (second, second_number) in pairwise(outages):
        if first.agent == second.agent and first.covers(second.start):
            raise BadKeyError(
                f"faults[{second_number}].start",
                f"{game.names[first.agent]!r} is already away in round {second.start}, because of "
                f"faults[{first_number}]. Make their rounds disjoint.",
            )
    return [outage for outage, _ in outages]


def plan_topology_crashes(scenario: Scenario) -> list[RoundRange]:
    crashes = [f for f in scenario.faults if isinstance(f, tables.Crash) and f.service]
    return [RoundRange(crash.start, crash.stop) for crash in sorted(crashes, key=lambda f: f.start)]


def _lie(fault: tables.Lie, game: Game, liar: int) -> dict[str, Any]:
    """Return a lie's parameters, which say where the liar's own action is in its estimate."""
    own, usual = game.problems[liar].block, 1.0 if fault.how == "random" else 0.0
    whole = game.actions.stop if game.traits.keeps_prices else game.roster.variables
    return {
        "how": fault.how,
        "value": usual if fault.value is None else fault.value,
        "own_start": own.start,
        "own_stop": own.stop,
        "variables": 0 if game.is_tracked else whole,
    }


def _agents(name: str | None, game: Game, key: str) -> list[int]:
    if name == "topology" and name not in game.names:
        raise BadKeyError(
            f"{key}.agent", 'is not a player. To crash it, write service = "topology".'
        )
    return list(range(len(game.names))) if name is None else [game.index(name, f"{key}.agent")]


def _links(fault: tables.LinkFault, game: Game, key: str) -> _Reach:
    if fault.links is None:
        affected = _agents(fault.agent, game, key)
        for sender in range(len(game.names)):
            yield sender, None if fault.agent is None or sender in affected else affected
        return
    recipients: dict[int, list[int]] = {}
    for link in fault.links:
        sender, receiver = (game.index(name, f"{key}.links") for name in link)
        if sender == receiver:
            raise BadKeyError(f"{key}.links", f"{link} is no link. Name two different players.")
        recipients.setdefault(sender, []).append(receiver)
    yield from recipients.items()


def _cut(fault: tables.Partition, game: Game, key: str) -> _Reach:
    """Yield each sender with those whom a partition cuts it off from.

    The agents that are in no group form one more group, the last.
    """
    key = f"{key}.groups"
    group_of = dict.fromkeys(range(len(game.names)), len(fault.groups))
    for number, group in enumerate(fault.groups):
        for name in group:
            agent = game.index(name, key)
            if group_of[agent] < number:
                raise BadKeyError(key, f"{name!r} is in two groups. Keep it in one.")
            group_of[agent] = number
    if len(set(group_of.values())) < 2:
        raise BadKeyError(key, "everyone is in one group, so nothing is cut. Split them.")
    cut_off = {
        home: [
            to
            for to, theirs in group_of.items()
            if theirs > home or (theirs < home and not fault.one_way)
        ]
        for home in set(group_of.values())
    }
    yield from ((sender, cut_off[home]) for sender, home in group_of.items() if cut_off[home])
