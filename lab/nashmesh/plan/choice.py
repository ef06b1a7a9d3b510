"""Builds the game to suit its rule, and picks a rule that can take it if the user named none."""

from dataclasses import replace
from typing import NamedTuple

from nashmesh.games.aggregative import aggregative_game
from nashmesh.games.assembly import UnequalContributionsError, UnsuitedRuleError
from nashmesh.games.cournot import cournot_game
from nashmesh.games.game import Game
from nashmesh.games.listed import listed_game
from nashmesh.games.matrix import matrix_game
from nashmesh.plan.method import load_rule
from nashmesh.scenario.keys.games import AggregativeGame, CournotGame, MatrixGame
from nashmesh.scenario.keys.model import Scenario
from nashmesh.wording import assignments
from nashmesh_agent.rules.traits import Traits


class Choice(NamedTuple):
    scenario: Scenario
    """The scenario, changed if need be to name the rule that is used."""
    rule: type
    game: Game
    remark: str | None = None
    """Why the default rule was not used, if the user named no rule."""


def choose_rule(scenario: Scenario) -> Choice:
    """Build the game for the scenario's rule, or for one suggested if the default is refused."""
    try:
        return _with_named_rule(scenario)
    except UnsuitedRuleError as refusal:
        if "name" in scenario.algorithm.model_fields_set:
            raise
        reason, names = refusal.reason, list(refusal.rules)
    while True:
        table = scenario.algorithm.model_copy(update={"name": (name := names.pop(0))})
        try:
            choice = _with_named_rule(scenario.model_copy(update={"algorithm": table}))
        except UnsuitedRuleError:
            if names:
                continue
            raise
        return choice._replace(
            remark=f"This run uses {assignments({'algorithm.name': name})}, since the default "
            f"rule cannot take the game: {reason}"
        )


def _with_named_rule(scenario: Scenario) -> Choice:
    rule, traits = load_rule(scenario.algorithm)
    try:
        return Choice(scenario, rule, _game(scenario, traits))
    except UnequalContributionsError:
        if not traits.can_track_total:
            raise
    # The players add to the total in different ways, so the rule must estimate the total itself.
    return Choice(scenario, rule, _game(scenario, replace(traits, tracks_total=True)))


def _game(scenario: Scenario, traits: Traits) -> Game:
    table = scenario.game
    if isinstance(table, CournotGame):
        return cournot_game(table, scenario.seed, traits)
    if isinstance(table, AggregativeGame):
        return aggregative_game(table, scenario.seed, traits)
    if isinstance(table, MatrixGame):
        return matrix_game(table, traits)
    return listed_game(table, traits)
