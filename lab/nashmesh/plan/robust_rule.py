"""The built-in rule to suggest for a game that gradient play finds hard."""

from typing import Any

from nashmesh.games.assembly import MOST_FLOODED_NUMBERS
from nashmesh.games.game import Game
from nashmesh.limits import MAX_VARIABLES
from nashmesh_agent.faults.link import DISTORTING
from nashmesh_agent.rules import built_in_with
from nashmesh_agent.rules.anderson.answers import numbers_in_a_message
from nashmesh_core.protocol.shares import AgentShare


def more_robust_rule(
    game: Game, shares: list[AgentShare], is_merely_monotone: bool = False
) -> dict[str, Any]:
    """Return the changes to the scenario that switch to a rule which is likelier to converge.

    There are none if no rule would do better, or if the rule is the user's own, which is then what
    they are studying.
    """
    method = shares[0].method
    if game.traits.floods_answers or method.code is not None:
        return {}
    if _can_flood(game, shares):
        changes: dict[str, Any] = {"algorithm.name": built_in_with(floods_answers=True)}
    elif is_merely_monotone and not (game.traits.solves_merely_monotone or game.is_tracked):
        name = built_in_with(solves_merely_monotone=True, floods_answers=False)
        changes = {"algorithm.name": name}
    else:
        return {}
    if any(share.method.steps is not None for share in shares):
        changes["algorithm.step"] = "auto"
    return changes | ({"algorithm.decay": 0} if method.decay else {})


def _can_flood(game: Game, shares: list[AgentShare]) -> bool:
    """Return whether the run suits a rule that relays every player's answer to every agent."""
    is_distorted = any(fault.kind in DISTORTING for share in shares for fault in share.faults.links)
    sizes, sums = game.sizes[: game.roster.players], shares[0].roster.sums or 0
    numbers = numbers_in_a_message(sizes, sums, game.roster.constraints)
    is_small = numbers <= MOST_FLOODED_NUMBERS and game.roster.variables <= MAX_VARIABLES
    return is_small and not (is_distorted or game.is_random or game.is_moving)
