"""Lists the update rules that can run as arrays, with how each differs from the plain update.

In the plain update, which `arrays.py` runs for all agents at once, agent i averages the estimates
that it hears into v, and then steps: x_i ← Π[v_ii − α·∇_i J_i(v)]. Here v_ii is the block of v that
holds its own action. A rule that is not listed runs agent by agent, which is slower.
"""

from typing import NamedTuple

from nashmesh_agent.rules.anchored import Anchored
from nashmesh_agent.rules.consensus import Consensus
from nashmesh_agent.rules.heavy_ball import DEFAULT_MOMENTUM, HeavyBall
from nashmesh_agent.rules.perron import Perron
from nashmesh_agent.rules.relay import Relay


class Form(NamedTuple):
    takes_newest: bool = False
    """Whether v takes each player's action from the newest copy heard, in place of an average."""
    has_anchor: bool = False
    """Whether the step starts from a running average of the own actions, in place of v_ii."""
    default_momentum: float = 0.0
    """The weight of the last move, which is added to the step, unless the scenario gives one."""


FORMS: dict[type, Form] = {
    Consensus: Form(),
    Perron: Form(),  # only its step size differs, and `instance.py` works that out
    HeavyBall: Form(default_momentum=DEFAULT_MOMENTUM),
    Relay: Form(takes_newest=True),
    Anchored: Form(takes_newest=True, has_anchor=True),
}
"""The form of each rule, by its exact class, since a subclass may have changed anything."""
