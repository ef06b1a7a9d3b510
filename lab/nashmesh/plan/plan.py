"""Checks a whole scenario and splits it into shares. Nothing starts before this has succeeded.

A *share* is all that one process is given. There is one for each agent, one for the topology
service, which knows the graphs, and one for the coordinator, which writes the trace.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from nashmesh.errors import BadKeyError
from nashmesh.games.game import Game, liars
from nashmesh.games.listed import listed_roster
from nashmesh.plan.choice import choose_rule
from nashmesh.plan.config import plan_config
from nashmesh.plan.dead_links import describe_dead_links, planned_dead_links
from nashmesh.plan.faults import absent_link_warnings, plan_faults, plan_topology_crashes
from nashmesh.plan.method import load_rule, plan_methods
from nashmesh.plan.network import (
    checked_interval,
    edge_weight,
    has_unused_weights,
    plan_network,
    with_usual_degree,
)
from nashmesh.plan.preflight import Preflight
from nashmesh.scenario.files.notes import Notes
from nashmesh.scenario.keys.games import (
    PythonGame,
    QuadraticGame,
)
from nashmesh.scenario.keys.model import Scenario
from nashmesh.scenario.loading import Source
from nashmesh.scenario.resolve import with_game_files, with_rule
from nashmesh.scenario.schedules import NetworkReader, unused_weights_warning
from nashmesh.wording import key_name, tell
from nashmesh_core.protocol.shares import (
    ARITHMETIC,
    AgentShare,
    CoordinatorShare,
    Roster,
    RunConfig,
    TopologyShare,
)
from nashmesh_core.seeds import derive_seed
from nashmesh_topology.graphs import GraphSequence


@dataclass(frozen=True)
class Plan:
    scenario: Scenario
    """The scenario, with every file that it named read into it."""
    rule: type
    game: Game
    agents: list[AgentShare]
    topology: TopologyShare
    coordinator: CoordinatorShare
    preflight: Preflight
    notes: Notes
    """Lines for the user on how the files were read, and warnings."""
    is_rule_chosen: bool = False
    """Whether the user named no rule, and the default could not take the game."""

    @property
    def config(self) -> RunConfig:
        return self.agents[0].config

    def tell(self, warn: Callable[[str], None], is_quiet: bool = False) -> None:
        """Give the plan's warnings, and unless `is_quiet` print how each file was read."""
        tell([] if is_quiet else self.notes.readings, self.warnings(), warn)

    def warnings(self) -> list[str]:
        warnings = list(self.preflight.warnings(self.agents))
        warnings += self.notes.warnings
        if has_unused_weights(self.scenario.network, self.topology.network):
            warnings.append(unused_weights_warning())
        network = self.scenario.network
        if network.graphs is not None and network.kind not in ("schedule", "gossip"):
            warnings.append(f"network.graphs is not used, because the kind is {network.kind!r}.")
        if network.mean_degree is not None and network.kind != "random":
            warnings.append(
                f"network.mean_degree is not used, because the kind is {network.kind!r}."
            )
        elif (network.mean_degree or 0) > (others := len(self.agents) - 1) and others:
            warnings.append(f"network.mean_degree is cut to {others}: there are no more to hear.")
        if self.game.traits.uses_push_sum and network.weights != "uniform":
            warnings.append("network.weights is not used: push-sum splits by the out-degree.")
        if self.game.traits.floods_answers:
            table = self.scenario.algorithm
            given = {
                "network.weights": network.weights != "uniform",
                "algorithm.step": table.step != "auto",
                "algorithm.decay": table.decay != 0,
            }
            unused = (key_name(key) for key in given if given[key])
            warnings += [f"{key} is not used: {table.name} has no need of it." for key in unused]
        if self.game.traits.uses_push_sum and not self.config.is_reliable:
            exists = GraphSequence(self.topology.network).may_link
            dead = planned_dead_links(self.agents, self.config.max_rounds - 1, exists)
            warnings += filter(None, [describe_dead_links(dead, self.game.names)])
        return warnings


Admit = Callable[[int], None]
"""A function that is told the number of agents before any work is done, and may refuse."""


def load_plan(source: Source, admit: Admit = lambda _: None) -> Plan:
    try:
        return make_plan(source.load(), source.folder, admit)
    except BadKeyError as problem:
        raise source.blame(problem) from None


def load_roster(source: Source) -> Roster:
    """Return who takes part, in most cases without loading any of the players' code."""
    try:
        scenario = source.load()
        traits = load_rule(with_rule(scenario.algorithm, source.folder))[1]
        is_named = "name" in scenario.algorithm.model_fields_set
        # The rule decides whether a shared constraint gets an agent to keep its price. A rule that
        # is not named depends on the game, which must then be built.
        if isinstance(scenario.game, PythonGame | QuadraticGame) and (
            is_named or not scenario.game.shared
        ):
            return listed_roster(scenario.game, traits)
        scenario = NetworkReader(scenario, source.folder, Notes()).with_players(scenario)
        return choose_rule(with_game_files(scenario, source.folder, Notes())).game.roster
    except BadKeyError as problem:
        raise source.blame(problem) from None


def make_plan(scenario: Scenario, folder: Path = Path(), admit: Admit = lambda _: None) -> Plan:
    """Check a scenario and split it into shares. Its files are looked for in `folder`."""
    reader = NetworkReader(scenario, folder, notes := Notes())
    scenario = with_game_files(reader.with_players(scenario), folder, notes)
    scenario, rule, game, remark = choose_rule(scenario)
    notes.warnings += filter(None, [remark])
    admit(len(game.names))
    written_faults = scenario.faults  # as written, before values from a file add links to them
    scenario, schedule = reader.with_network(with_usual_degree(scenario, game), game.names)
    network = plan_network(scenario.network, schedule, game, scenario.seed)
    interval = checked_interval(scenario.network, network, game, reader.reading)
    weight = edge_weight(scenario.network, network)
    methods, faults = plan_methods(scenario, game, interval, weight), plan_faults(scenario, game)
    notes.warnings += absent_link_warnings(written_faults, game, network)
    preflight = Preflight(game)
    config = plan_config(
        scenario,
        game,
        network,
        interval,
        has_rough_function=bool(preflight.rough) or game.is_random,
    )
    agents = [
        AgentShare(
            i,
            game.roster_of(i),
            private,
            methods[i],
            config,
            faults[i],
            ARITHMETIC,
            preflight.spot_check(i),
            derive_seed(scenario.seed, "agent", i),
        )
        for i, private in enumerate(game.privates)
    ]
    game.liars = liars(agents)
    preflight.try_user_code(agents)
    topology = TopologyShare(
        network, plan_topology_crashes(scenario), config.timeout_s, game.traits.needs_perron, weight
    )
    coordinator = CoordinatorShare(game.sizes, config.timeout_s, game.unusual_estimates)
    return Plan(scenario, rule, game, agents, topology, coordinator, preflight, notes, bool(remark))
