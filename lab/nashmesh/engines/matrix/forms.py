"""The rules that `ArrayBatch` can run, and how it must combine estimates and step for each."""

from typing import NamedTuple

from nashmesh_agent.rules.anchored import Anchored
from nashmesh_agent.rules.consensus import Consensus
from nashmesh_agent.rules.heavy_ball import DEFAULT_MOMENTUM, HeavyBall
from nashmesh_agent.rules.perron import Perron
from nashmesh_agent.rules.relay import Relay


class Form(NamedTuple):
    takes_newest: bool = False
    """Whether each block comes from its newest copy, and not from an average."""
    has_anchor: bool = False
    default_momentum: float = 0.0


FORMS: dict[type, Form] = {
    Consensus: Form(),
    Perron: Form(),  # it differs only in its gain, which `Instance.stack` works out
    HeavyBall: Form(default_momentum=DEFAULT_MOMENTUM),
    Relay: Form(takes_newest=True),
    Anchored: Form(takes_newest=True, has_anchor=True),
}
"""The form of each rule, by its exact class, since a subclass may have changed anything."""
