"""A scenario, checked whole and split into shares. Nothing starts before this has succeeded."""

from dataclasses import dataclass

import numpy as np

from nashmesh.errors import BadKeyError
from nashmesh.games.cournot import cournot_game
from nashmesh.games.game import Game
from nashmesh.games.quadratic import quadratic_game
from nashmesh.games.reference import is_strongly_monotone
from nashmesh.plan.faults import plan_faults, plan_topology_crashes
from nashmesh.plan.network import checked_window, edge_weight, plan_network
from nashmesh.plan.terms import plan_terms
from nashmesh.scenario.games import CournotGame
from nashmesh.scenario.loading import Source
from nashmesh.scenario.model import AlgorithmTable, Scenario
from nashmesh_core.seeds import derive_seed
from nashmesh_core.shares import AgentShare, CoordinatorShare, Terms, TopologyShare


@dataclass(frozen=True)
class Plan:
    scenario: Scenario
    game: Game
    agents: list[AgentShare]
    topology: TopologyShare
    coordinator: CoordinatorShare

    @property
    def terms(self) -> Terms:
        return self.agents[0].terms

    def warnings(self) -> list[str]:
        warnings = []
        if not is_strongly_monotone(self.game.jacobian):
            warnings.append(
                "The game is not strongly monotone, so the method may not converge, and there may "
                "be no equilibrium or several."
            )
        network = self.scenario.network
        if network.graphs is not None and network.kind != "schedule":
            warnings.append(f"network.graphs is not used, because the kind is {network.kind!r}.")
        return warnings


def load_plan(source: Source) -> Plan:
    try:
        return make_plan(source.load())
    except BadKeyError as problem:
        raise source.blame(problem) from None


def make_plan(scenario: Scenario) -> Plan:
    game = _build_game(scenario)
    network = plan_network(scenario.network, game, scenario.seed)
    terms = plan_terms(scenario, game, checked_window(network, game))
    weight = edge_weight(scenario.network, network)
    steps = _steps(scenario.algorithm, game)
    faults = plan_faults(scenario, game)
    agents = [
        AgentShare(
            index=index,
            names=game.names,
            sizes=game.sizes,
            cost=player.cost,
            bounds=player.bounds,
            start=_start(scenario, index, sum(game.sizes)),
            step=steps[index],
            edge_weight=weight,
            terms=terms,
            faults=faults[index],
        )
        for index, player in enumerate(game.players)
    ]
    topology = TopologyShare(network, plan_topology_crashes(scenario), terms.timeout_s)
    return Plan(scenario, game, agents, topology, CoordinatorShare(game.sizes, terms.timeout_s))


def _build_game(scenario: Scenario) -> Game:
    if isinstance(scenario.game, CournotGame):
        return cournot_game(scenario.game, scenario.seed)
    return quadratic_game(scenario.game)


def _steps(table: AlgorithmTable, game: Game) -> list[float | None]:
    """A player that a table of steps leaves out chooses its own."""
    asked = table.step if isinstance(table.step, dict) else dict.fromkeys(game.names, table.step)
    steps: list[float | None] = [None] * len(game.names)
    for name, step in asked.items():
        steps[game.index(name, f"algorithm.step.{name}")] = None if step == "auto" else step
    return steps


def _start(scenario: Scenario, index: int, variables: int) -> list[float] | None:
    if scenario.algorithm.init == "zeros":
        return None
    generator = np.random.default_rng(derive_seed(scenario.seed, "start", index))
    start: list[float] = generator.random(variables).tolist()
    return start
