"""Makes frames: what a page draws of one round, as JSON for the scripts in `web/`.

A *belief* is an agent's estimate of a *subject*. The subjects are the agents' actions, or the
entries of the total if the rule tracks that sum in their place. A frame has these keys:

    round, measures       the newest round in the sample; its error, residual and disagreement
    edges, cut            [sender, receiver, sender, ...]; which of those edges are down, by number
    away                  the agents that are killed, paused or silent
    truths                each subject's true first entry
    beliefs, gaps         flat, by agent then subject: the first entry believed; the largest error
    actions, equilibrium  the first entry of each agent's action, and of its equilibrium action
"""

from collections import defaultdict, deque
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nashmesh.plan.faults import link_faults
from nashmesh.plan.plan import Plan
from nashmesh.report.holdings import holdings
from nashmesh.report.marks import marks
from nashmesh.report.series import Series
from nashmesh.scenario.keys.faults import FaultTable, is_absence
from nashmesh_core.arrays import Array
from nashmesh_core.protocol.shares import LinkFault, RoundRange
from nashmesh_topology.graphs import GraphSequence

Frame = dict[str, Any]

_MOST_FRAMES = 120
_MOST_CELLS = 60_000  # in all of a report's frames: a cell is one agent's belief about one thing
_MOST_AGENTS = 170
_FRAMES_REMEMBERED = 64


class Moment(NamedTuple):
    """One sample of the whole run."""

    z: Array
    """Each agent's estimate, one a row."""
    logged_rounds: NDArray[np.int64]
    """The round that each estimate is from."""
    measures: Mapping[str, float]
    equilibrium: Array | None


def frames(run: Series) -> dict[str, Any] | None:
    """Return all that a report's page needs, or None if the trace is empty."""
    if not len(run.rounds):
        return None
    scene = Scene(run.plan, _MOST_AGENTS)
    scene.add_faults(run.by_hand)
    count = min(_MOST_FRAMES, _MOST_CELLS // scene.cells)
    shown = []
    for sample in np.unique(np.linspace(0, len(run.rounds) - 1, count).round().astype(int)):
        measures = {key: run.measures[key][sample] for key in ("error", "residual", "disagreement")}
        solution = None if np.isnan(measures["error"]) else run.equilibria[sample]
        shown.append(
            scene.frame(Moment(run.z[sample], run.logged_rounds[sample], measures, solution))
        )
    return scene.description() | {"marks": scene.marks, "frames": shown}


class Scene:
    """Makes the frames of one run. It shows every agent, or a sample of a large network.

    In what it returns, an agent's number is its place among those shown.
    """

    def __init__(self, plan: Plan, most_agents: int) -> None:
        self._plan, self._game = plan, plan.game
        self._graphs = GraphSequence(plan.topology.network)
        self.agents = self._sample(most_agents)
        self._numbers = np.full(len(plan.agents), -1)
        self._numbers[self.agents] = range(len(self.agents))
        game = plan.game
        self._firsts = [game.places[agent].start for agent in self.agents]
        """Where each shown agent's action begins in the profile."""
        self.is_of_total = bool(game.is_tracked and game.total)
        """Whether agents have beliefs about the entries of a total, and not about each other."""
        self._subjects = {game.names[agent]: game.places[agent] for agent in self.agents}
        if game.is_tracked and game.total:
            titles = game.total.names or [f"total[{k}]" for k in range(game.total.entries)]
            self._subjects = {name: slice(k, k + 1) for k, name in enumerate(titles[:most_agents])}
        self.cells = max(1, len(self.agents) * len(self._subjects))
        self._earlier: deque[NDArray[np.int64]] = deque(maxlen=_FRAMES_REMEMBERED)
        self.add_faults([])

    def add_faults(self, by_hand: list[FaultTable]) -> None:
        """Show the faults that were caused by hand in a demonstration, besides the planned ones."""
        faults = [*self._plan.scenario.faults, *by_hand]
        scenario = self._plan.scenario.model_copy(update={"faults": faults})
        self.marks = marks(faults)
        self._absences = [(f.agent, RoundRange(f.start, f.stop)) for f in faults if is_absence(f)]
        self._cuts: defaultdict[int, list[LinkFault]] = defaultdict(list)
        for parts in link_faults(scenario, self._game):
            for sender, fault in parts:
                if fault.kind == "loss" and fault.parameters["probability"] == 1:
                    self._cuts[sender].append(fault)

    def description(self) -> dict[str, Any]:
        """Return what is the same in every frame."""
        names, places = self._game.names, self._plan.scenario.network.places or {}
        return {
            "names": [names[agent] for agent in self.agents],
            "agentsInAll": len(names),
            "places": [places.get(names[agent]) for agent in self.agents],
            "hasVectors": any(self._game.sizes[agent] > 1 for agent in self.agents),
            "subjects": list(self._subjects),
            "sizes": [block.stop - block.start for block in self._subjects.values()],
            "ofTotal": self.is_of_total,
            "holdings": [holdings(self._plan.agents[agent]) for agent in self.agents],
            "firstEdges": self._numbers[self._edges(0)].ravel().tolist(),
        }

    def neighbours(self) -> list[list[int]]:
        """Return, for each agent, those with whom it has a link in some round, either way."""
        may_link = self._graphs.may_link
        return [
            [
                number
                for number, other in enumerate(self.agents)
                if other != agent and (may_link((agent, other)) or may_link((other, agent)))
            ]
            for agent in self.agents
        ]

    def frame(self, moment: Moment) -> Frame:
        """Return a moment's frame. Give moments in order: earlier ones show who has gone silent."""
        round_, x = int(moment.logged_rounds.max()), self._game.true_profile(moment.z)
        beliefs, truth = self._beliefs(moment.z, x)
        gaps = [np.abs(beliefs - truth)[:, block].max(axis=1) for block in self._subjects.values()]
        firsts = [block.start for block in self._subjects.values()]
        edges, away = self._edges(round_), self._away(round_, moment.logged_rounds)
        solution = moment.equilibrium
        return {
            "round": round_,
            "edges": self._numbers[edges].ravel().tolist(),
            "cut": [
                place
                for place, (sender, receiver) in enumerate(edges.tolist())
                if away & {sender, receiver} or self._is_cut(sender, receiver, round_)
            ],
            "away": [number for number, agent in enumerate(self.agents) if agent in away],
            "measures": {
                key: float(f"{v:.2g}") for key, v in moment.measures.items() if v < np.inf
            },
            "gaps": _rounded(np.transpose(gaps), digits=2),
            "beliefs": _rounded(beliefs[:, firsts]),
            "truths": _rounded(truth[firsts]),
            "actions": _rounded(x[self._firsts]),
            "equilibrium": None if solution is None else _rounded(solution[self._firsts]),
        }

    def first_entries(self, z: Array) -> list[float]:
        """Return the first entry of each shown agent's action, as one estimate has them."""
        return _rounded(z[self._firsts])

    def _sample(self, most: int) -> list[int]:
        """Choose the agents to show, breadth first from agent 0 so that edges join them."""
        if (count := len(self._plan.agents)) <= most:
            return list(range(count))
        senders, receivers = self._graphs.edges(0)
        chosen: list[int] = []
        for place in range(most):
            if place == len(chosen):
                chosen.append(next(agent for agent in range(count) if agent not in chosen))
            peers = np.union1d(
                receivers[senders == chosen[place]], senders[receivers == chosen[place]]
            )
            chosen += [peer for peer in peers[:most].tolist() if peer not in chosen]
            if len(chosen) >= most:
                break
        return sorted(chosen[:most])

    def _edges(self, round_: int) -> NDArray[np.intp]:
        edges = np.column_stack(self._graphs.edges(round_))
        shown: NDArray[np.intp] = edges[(self._numbers[edges] >= 0).all(axis=1)]
        return shown

    def _beliefs(self, z: Array, x: Array) -> tuple[Array, Array]:
        """Return each shown agent's beliefs as a row, and the true values of the same entries."""
        game = self._game
        if not (game.is_tracked and game.total):
            return z[self.agents, : sum(game.sizes)], x[: sum(game.sizes)]
        sums = ((game.problems[agent].sums, z[agent]) for agent in self.agents)
        beliefs = [agent_sums.total(estimate) for agent_sums, estimate in sums if agent_sums]
        return np.array(beliefs), game.contributions(x).sum(axis=0)[: game.total.entries]

    def _away(self, round_: int, logged_rounds: NDArray[np.int64]) -> set[int]:
        """Return who is away by a fault, or has logged nothing for too long."""
        config, names = self._plan.config, self._game.names
        lead = config.max_staleness if config.mode == "async" else config.max_lead
        # An agent is silent if it has logged nothing since a frame more than `lead` rounds back.
        # That spares one that has only just come back, or whose samples are on their way.
        long_ago = [then for then in self._earlier if then.max() < round_ - lead][-2:-1]
        if not self._earlier or self._earlier[-1].max() < round_:
            self._earlier.append(logged_rounds)
        silent = {a for then in long_ago for a in self.agents if then[a] == logged_rounds[a]}
        absent = {name for name, rounds in self._absences if rounds.covers(round_)}
        return silent | {agent for agent in self.agents if absent & {names[agent], None}}

    def _is_cut(self, sender: int, receiver: int, round_: int) -> bool:
        return any(
            fault.covers(round_) and (fault.recipients is None or receiver in fault.recipients)
            for fault in self._cuts[sender]
        )


def _rounded(values: Array, digits: int = 5) -> list[float]:
    return [float(f"{value:.{digits}g}") for value in values.ravel().tolist()]
