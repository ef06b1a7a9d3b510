"""A scenario, checked whole and split into shares. Nothing starts before this has succeeded."""

from dataclasses import dataclass
from pathlib import Path

from nashmesh.errors import BadKeyError
from nashmesh.games.cournot import cournot_game
from nashmesh.games.game import Game
from nashmesh.games.listed import listed_game
from nashmesh.plan.faults import plan_faults, plan_topology_crashes
from nashmesh.plan.method import plan_methods
from nashmesh.plan.network import checked_window, edge_weight, plan_network
from nashmesh.plan.preflight import is_known_not_monotone, try_user_code
from nashmesh.plan.terms import plan_terms
from nashmesh.scenario.games import CournotGame
from nashmesh.scenario.loading import Source
from nashmesh.scenario.model import Scenario
from nashmesh.scenario.resolve import with_game_files, with_network_file
from nashmesh_core.shares import AgentShare, CoordinatorShare, Terms, TopologyShare


@dataclass(frozen=True)
class Plan:
    scenario: Scenario
    """With every file that it named read into it."""
    game: Game
    agents: list[AgentShare]
    topology: TopologyShare
    coordinator: CoordinatorShare

    @property
    def terms(self) -> Terms:
        return self.agents[0].terms

    def warnings(self) -> list[str]:
        warnings = []
        if is_known_not_monotone(self.game):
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
        return make_plan(source.load(), source.folder)
    except BadKeyError as problem:
        raise source.blame(problem) from None


def make_plan(scenario: Scenario, folder: Path = Path()) -> Plan:
    """The files that the scenario names are looked for in the folder."""
    scenario = with_game_files(scenario, folder)
    table = scenario.game
    game = (
        cournot_game(table, scenario.seed) if isinstance(table, CournotGame) else listed_game(table)
    )
    scenario = with_network_file(scenario, folder, game.names)
    network = plan_network(scenario.network, game, scenario.seed)
    window = checked_window(scenario.network, network, game)
    weight = edge_weight(scenario.network, network)
    terms = plan_terms(scenario, game, window)
    parts = zip(
        game.privates,
        plan_methods(scenario, game, window, weight),
        plan_faults(scenario, game),
        strict=True,
    )
    agents = [
        AgentShare(index, game.roster, private, method, terms, faults)
        for index, (private, method, faults) in enumerate(parts)
    ]
    try_user_code(game, agents)
    tells_perron = scenario.algorithm.name == "perron"
    topology = TopologyShare(
        network, plan_topology_crashes(scenario), terms.timeout_s, tells_perron, weight
    )
    return Plan(scenario, game, agents, topology, CoordinatorShare(game.sizes, terms.timeout_s))
