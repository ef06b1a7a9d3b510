"""Gives each agent its `Method`: the update rule, its step sizes and its first estimate.

The agents are the players, and then any *keepers*, whose action is the price (the multiplier) of
one shared constraint. An agent's *estimate* is a vector of every player's action, and then the
prices. If the game `is_tracked`, it has only the own action, the others' sums and the prices.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from nashmesh.errors import BadKeyError, InputError, suggest
from nashmesh.games.actions import sized
from nashmesh.games.game import Game
from nashmesh.scenario.keys.model import AlgorithmTable, Scenario
from nashmesh.wording import assignments, either
from nashmesh_agent.faults.link import DISTORTING
from nashmesh_agent.rules import RULES, built_in_with, options_of, rule_class
from nashmesh_agent.rules.traits import Traits
from nashmesh_core.arrays import Array
from nashmesh_core.problem.usercode import UserCodeError
from nashmesh_core.protocol.shares import Method
from nashmesh_core.seeds import derive_seed


def plan_methods(
    scenario: Scenario, game: Game, interval: int, edge_weight: float | None
) -> list[Method]:
    """Return a method for each agent, or refuse a rule that cannot bear the network or faults.

    The graphs of any `interval` rounds in a row are together strongly connected. `edge_weight` is
    the weight that an agent gives to each estimate that it hears, if that is one fixed number.
    """
    table = scenario.algorithm
    _check_network(scenario, game.traits, interval)
    _check_faults(scenario, game.traits)
    options = _options(table)
    return [
        Method(
            rule=table.name,
            code=table.code(),
            options=options,
            steps=steps,
            decay=table.decay,
            start=start,
            edge_weight=edge_weight,
            # An agent cannot work these weights out, so the topology service sends them.
            is_told_weights=scenario.network.weights in ("metropolis", "given"),
        )
        for steps, start in zip(_steps(table, game), _starts(scenario, game), strict=True)
    ]


def load_rule(table: AlgorithmTable) -> tuple[type, Traits]:
    """Return the rule's class and its traits, which the game is then built to suit."""
    if table.code() is None and table.name not in RULES:
        how = either("is given as a class", "needs algorithm.file")
        hint = f"{suggest(table.name, RULES)} A rule of your own {how}."
        raise BadKeyError("algorithm.name", f"cannot be {table.name!r}. {hint}")
    try:
        rule = rule_class(table.name, table.code())
        return rule, Traits.of(rule)
    except UserCodeError as error:
        raise InputError(f"{error}.") from None


def _options(table: AlgorithmTable) -> dict[str, Any]:
    """Return the rule's options, refusing any that a built-in rule does not take.

    The options of a user's rule are checked later, by its constructor.
    """
    options = table.options | ({} if table.momentum is None else {"momentum": table.momentum})
    for option in options if table.code() is None else ():
        takers = [name for name, rule in RULES.items() if option in options_of(rule)]
        if table.name not in takers:
            key = f"options.{option}" if option in table.options else option
            owner = assignments({"algorithm.name": takers[0]}) if takers else "a rule of your own"
            raise BadKeyError(f"algorithm.{key}", f"belongs to {owner}. Remove it.")
    return options


def _check_network(scenario: Scenario, traits: Traits, interval: int) -> None:
    if traits.needs_perron and (scenario.run.mode != "sync" or interval > 1):
        raise BadKeyError(
            "algorithm.name",
            f"{scenario.algorithm.name} needs the eigenvector of each round's weights, so the sync "
            "mode and a graph that is strongly connected in every round. Use "
            f"{built_in_with(needs_perron=False)}.",
        )


def _check_faults(scenario: Scenario, traits: Traits) -> None:
    """Refuse faults that alter messages, if the rule relays the same numbers to every agent."""
    for number, fault in enumerate(scenario.faults):
        if traits.floods_answers and fault.kind in DISTORTING:
            raise BadKeyError(
                f"faults[{number}].kind",
                f"a {fault.kind} fault changes the numbers in a message, and under "
                f"{scenario.algorithm.name} all agents must get the same. Remove it, or use a rule "
                f"that averages, such as {assignments({'algorithm.name': built_in_with()})}.",
            )


def _steps(table: AlgorithmTable, game: Game) -> list[list[float] | None]:
    """Return each agent's step sizes by round, of which the last goes on, or None for automatic."""
    asked = table.step if isinstance(table.step, dict) else dict.fromkeys(game.names, table.step)
    steps: list[list[float] | None] = [None] * len(game.names)
    for name, step in asked.items():
        index = game.index(name, f"algorithm.step.{name}")
        if step != "auto":
            steps[index] = step if isinstance(step, list) else [step]
    return steps


def _starts(scenario: Scenario, game: Game) -> Iterator[list[float] | None]:
    """Yield each agent's first estimate, or None for zeros. A price is 0 unless given by name."""
    init = scenario.algorithm.init
    profile, estimates = _given_starts(init, game) if isinstance(init, dict | list) else (None, {})
    for agent, length in enumerate(game.estimates):
        start = np.zeros(length)
        # This is a view of the part of the estimate that holds actions.
        actions = start[: game.sizes[agent] if game.is_tracked else game.actions.stop]
        if profile is not None:
            known = profile[game.places[agent]] if game.is_tracked else profile
            start[: len(known)] = known
            actions[:] = estimates.get(agent, actions)
        elif init == "random":
            generator = np.random.default_rng(derive_seed(scenario.seed, "start", agent))
            actions[:] = generator.random(len(actions))
        elif isinstance(init, int | float):
            actions[:] = init
        yield None if init == "zeros" else start.tolist()


def _given_starts(
    init: dict[str, float | list[float]] | list[list[float]], game: Game
) -> tuple[Array, dict[int, list[float]]]:
    """Return a vector of each agent's own first action, and any whole estimates, by agent.

    A whole estimate has the players' variables only. The vector has room for the prices too.
    """
    players, variables = game.roster.players, game.actions.stop
    if isinstance(init, list) and [*map(len, init)] != [variables] * players:
        raise BadKeyError(
            "algorithm.init",
            f"as a matrix should have {players} rows of {variables} numbers: for each player, its "
            "first estimate of every action.",
        )
    table = init if isinstance(init, dict) else dict(zip(game.names, init, strict=False))
    profile, estimates = np.zeros(game.roster.variables), {}
    for name, given in table.items():
        key = f"algorithm.init.{name}" if isinstance(init, dict) else "algorithm.init"
        place = game.places[agent := game.index(name, key)]
        if (
            isinstance(given, list)
            and len(given) == variables != game.sizes[agent]
            and agent < players
        ):
            if game.is_tracked:
                raise BadKeyError(
                    key,
                    "has a whole estimate, and this rule keeps none. Give own actions, by name.",
                )
            estimates[agent], given = given, given[place]
        profile[place] = sized(name, given, game.sizes[agent], key)
    return profile, estimates
