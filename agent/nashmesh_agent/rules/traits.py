"""What an update rule declares about itself. Other code asks this, and never the rule's name.

A *shared row* is one constraint that binds several players. Its *price* is its Lagrange multiplier,
which is usually set by an extra agent, its *keeper*.
"""

from dataclasses import dataclass, fields, replace
from typing import Literal, Self, get_args

from nashmesh_core.problem.usercode import UserCodeError
from nashmesh_core.protocol.shares import Roster


@dataclass(frozen=True)
class Traits:
    """A rule sets any of these as attributes of its class. docs/rules.md makes them public."""

    tracks_total: bool = False
    """Its estimate holds the own action and the other players' sums, and not their actions."""
    keeps_prices: bool = False
    """It prices the shared constraints itself, so no keeper or other part does."""
    can_track_total: bool = False
    """It tracks the total where the players' contributions differ, and otherwise every action."""
    takes_constraints: bool = False
    """It heeds constraints that are functions: the player's own, and shared ones."""
    floods_answers: bool = False
    """Each player's reply reaches every agent, and all compute the same from them. So a message
    grows with the players, must arrive as it was sent, and needs no weights or step size."""
    uses_push_sum: bool = False
    """Its messages carry the mass of push-sum, so it needs no weights. The agents may not stop
    while a lost message holds mass, which only a later one along the same link delivers."""
    needs_perron: bool = False
    """It is told its entry of the Perron vector, which takes lock-step and a connected graph."""
    solves_merely_monotone: bool = False
    """It converges on games without curvature, such as zero-sum ones."""
    auto_step: Literal["curvature", "coupling"] = "curvature"
    """What sets an automatic step: the own curvature, in which case the step is shortened when it
    oscillates, or the own rows of the whole Jacobian, in which case it never is."""
    plain_step_from: Literal["average", "own action", None] = None
    """Where its step starts, if a round is one plain `descend`. From an average only about 1/m of
    the step survives. The steps of prices and the stopping test allow for that."""
    estimates_agree: bool = False
    """All agents' estimates are sure to come together, so standing still is no reason to stop."""
    is_algorithm_1: bool = False
    """The paper's theorem covers it."""

    @property
    def has_keepers(self) -> bool:
        """Whether each shared row gets an agent to keep its price."""
        return not (self.tracks_total or self.keeps_prices)

    def for_roster(self, roster: Roster) -> Self:
        """Return the traits in a run, whose `Roster` says whether the total is tracked."""
        return replace(self, tracks_total=roster.sums is not None)

    @classmethod
    def of(cls, rule: type) -> Self:
        declared = {field.name: getattr(rule, field.name, field.default) for field in fields(cls)}
        for field in fields(cls):
            choices, value = get_args(field.type) or (True, False), declared[field.name]
            if not (isinstance(value, bool | str | None) and value in choices):
                raise UserCodeError(
                    f"{rule.__name__}.{field.name} should be {' or '.join(map(repr, choices))}, "
                    f"set on the class, and not {value!r:.40}"
                )
        return cls(**declared)  # type: ignore[arg-type]
