"""Update rules, one in each file."""

from collections.abc import Callable

from nashmesh_agent.rules.anchored import Anchored
from nashmesh_agent.rules.consensus import Consensus
from nashmesh_agent.rules.custom import Custom
from nashmesh_agent.rules.heavy_ball import HeavyBall
from nashmesh_agent.rules.perron import Perron
from nashmesh_agent.rules.relay import Relay
from nashmesh_agent.rules.tracking import Tracking
from nashmesh_agent.rules.view import Rule, View
from nashmesh_core.problem.problem import Problem
from nashmesh_core.protocol.shares import AgentShare

RULES: dict[str, Callable[..., Rule]] = {
    "consensus": Consensus,
    "relay": Relay,
    "heavy-ball": HeavyBall,
    "perron": Perron,
    "anchored": Anchored,
}


NAMES = [*RULES, "tracking"]


def make_rule(share: AgentShare, problem: Problem, view: View, rejoining: bool) -> Rule:
    method = share.method
    if problem.is_tracked and problem.sums is not None:
        return Tracking(view, problem.sums, share, rejoining)
    if method.code is not None:
        return Custom(view, method.rule, method.code, method.options)
    return RULES[method.rule](view, **method.options)
