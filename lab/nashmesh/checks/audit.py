"""`nashmesh audit`: checks from a run folder that no agent was given more than it should be.

The share that an agent stored (its part of the scenario) must be the one that the scenario gives
it. Every message in its journals must have come along an edge that was announced, which means that
the graph of that round had it.
"""

import heapq
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from nashmesh.plan.plan import Plan
from nashmesh.runs.folder import RunFolder
from nashmesh_agent.process.folder import AgentFolder
from nashmesh_agent.records.journal import JournalError
from nashmesh_core.protocol.records import from_data, unknown_keys
from nashmesh_core.protocol.shares import Affine, AgentShare, Aggregative, Wiring
from nashmesh_topology.graphs import GraphSequence

_CACHED_EDGES = 200_000
_MOST_FINDINGS = 5


@dataclass
class AgentAudit:
    name: str
    own_variables: int
    depends_on: list[str] | None
    """The players whose actions its own gradient involves. It is None if its cost is code, and
    empty if the rule tracks only the total."""
    received: Counter[str] = field(default_factory=Counter)
    unannounced: int = 0
    findings: list[str] = field(default_factory=list)


def audit(path: Path) -> dict[str, Any]:
    folder = RunFolder.open_with_journals(path)
    plan = folder.plan()
    game, names = plan.game, plan.game.names
    owners = [name for name, size in zip(names, game.sizes, strict=True) for _ in range(size)]
    agents = []
    for due, agent_folder in zip(plan.agents, folder.agent_folders, strict=True):
        name = names[due.index]
        cost, others = due.private.cost, None
        if game.is_tracked:
            others = []
        elif isinstance(cost, Aggregative):
            others = [other for other in names[: game.roster.players] if other != name]
        elif isinstance(cost, Affine):
            others = list(dict.fromkeys(owners[c] for c in cost.columns if owners[c] != name))
        agents.append(AgentAudit(name, game.sizes[due.index], others))
        agents[-1].findings += _check_given(agent_folder, due)

    graphs = GraphSequence(plan.topology.network)

    @lru_cache(1 + _CACHED_EDGES // max(len(names), len(graphs.edges(0).senders)))
    def announced(round_: int) -> set[int]:
        senders, receivers = graphs.edges(round_)
        return set((senders * len(names) + receivers).tolist())

    # Merged by round, so that each graph is drawn once and not once for each agent.
    streams = [
        _receipts(index, agent_folder, agents[index])
        for index, agent_folder in enumerate(folder.agent_folders)
    ]
    for round_, sender, receiver in heapq.merge(*streams):
        agent = agents[receiver]
        if not 0 <= sender < len(names) or round_ < 0:
            raise JournalError(f"{folder.agent_folders[receiver].path}: a journal is damaged")
        agent.received[names[sender]] += 1
        if sender * len(names) + receiver not in announced(round_):
            agent.unannounced += 1
            if agent.unannounced <= _MOST_FINDINGS:
                agent.findings.append(
                    f"received an estimate from {names[sender]!r} in round {round_:,}, "
                    "in which no such edge was announced"
                )
    return {
        "format": 1,
        "passed": not any(agent.findings for agent in agents),
        "tracks_sums": game.is_tracked,
        "neighbours_learn": _what_is_sent(plan),
        "agents": [vars(agent) for agent in agents],
    }


def _what_is_sent(plan: Plan) -> str:
    roster, method = plan.agents[0].roster, plan.agents[0].method
    has_prices = roster.limits and not plan.game.traits.keeps_prices
    constraints = " It has the sender's price of each limit too." if has_prices else ""
    if plan.game.traits.floods_answers and method.code is None:
        action = "its contribution" if plan.game.is_tracked else "the action that it would take"
        rows = " For each shared row it has the player's use, and how that answers a price."
        return (
            f"A message holds the players' answers to a common point: for each, {action}, and that "
            f"move as a share of its size.{rows if roster.limits else ''} Answers at enough points "
            "show how a player reacts, but no message holds a cost, set or constraint."
        )
    if plan.game.traits.uses_push_sum:
        return (
            "A message holds a share of each sum and its weight, and no table of "
            "actions. A sender's first message in a generation shows its own contribution, and a "
            f"neighbour that hears all that it hears can follow that contribution.{constraints}"
        )
    if method.code is not None or plan.game.is_tracked or hasattr(plan.rule, "send"):
        return f"A message holds whatever {method.rule} sends: by default, all of z.{constraints}"
    return f"A message holds the sender's estimate of every player's action.{constraints}"


def _check_given(agent_folder: AgentFolder, due: AgentShare) -> Iterator[str]:
    """Yield a finding for each way in which the stored share differs from the one `due`."""
    share, data = agent_folder.read_given()
    has_seed = share.arithmetic > 1  # a share of format 1 had none
    for part in ("index", "roster", "private", "method", "faults", *(["seed"] if has_seed else [])):
        if getattr(share, part) != getattr(due, part):
            yield f"was given a {part!r} part that is not its own"
    wiring = data.get("wiring") and from_data(Wiring, data["wiring"])
    known = {"format": 0, "role": "", "share": share, "wiring": wiring}
    for key in unknown_keys(data, known):
        yield f"was given {key!r}, which is no part of a share"


def _receipts(
    receiver: int, agent_folder: AgentFolder, agent: AgentAudit
) -> Iterator[tuple[int, int, int]]:
    """Yield the round, sender and receiver of each estimate that reached the agent's socket."""
    for life in range(agent_folder.require_lives()):
        journal = agent_folder.read_journal(life)
        for chunk in journal:
            for sender, round_ in zip(chunk.receipts[::2], chunk.receipts[1::2], strict=True):
                yield round_, sender, receiver
        if journal.is_cut and agent_folder.read_exit(life) is not None:
            agent.findings.append(f"has a journal that is cut short: {journal.path}")
