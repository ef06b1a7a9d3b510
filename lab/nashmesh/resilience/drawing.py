"""Draws random faults that heal (have a last round), for `nashmesh stress` and for the tests."""

from collections.abc import Sequence
from dataclasses import dataclass
from random import Random
from typing import Any

Fault = dict[str, Any]
"""One table of `[[faults]]`."""

KINDS = (
    *("loss", "delay", "partition", "pause", "crash", "noise", "quantise", "lie"),
    *("slow", "duplicate", "bandwidth"),
)
TIMING_KINDS = ("slow", "duplicate", "bandwidth")
"""In lock-step (the `sync` mode), these kinds change none of the numbers that a run computes."""

_MOST_AT_ONCE = 5
_LENGTHS = (1, 5, 30, 100)  # in rounds
_EARLY_ROUNDS = 20


@dataclass(frozen=True)
class FaultScale:
    """The facts about a run to which its faults are scaled. `names` are those of the agents."""

    names: Sequence[str]
    is_lock_step: bool
    rounds: int = 150
    """The first round of a fault is drawn from this many rounds at the start of the run."""
    action_size: float = 1.0  # the unit for noise and quantisation
    period_ms: float = 5.0  # the length of a round, and the unit for delays


def healing_faults(dice: Random, scale: FaultScale, kinds: Sequence[str] = KINDS) -> list[Fault]:
    """Return one to five faults of those kinds, each of which has an end."""
    away_until, faults = dict.fromkeys(scale.names, 0), []
    for kind in dice.choices(kinds, k=dice.randint(1, _MOST_AT_ONCE)):
        agent, is_absence = dice.choice(scale.names), kind in ("pause", "crash")
        start = dice.choice([0, dice.randrange(_EARLY_ROUNDS), dice.randrange(scale.rounds)])
        start += away_until[agent] * is_absence  # nobody can be away twice at once
        rounds = {"start": start, "stop": start + dice.choice(_LENGTHS)}
        if is_absence:
            away_until[agent] = rounds["stop"]
        faults.append({"kind": kind} | _particulars(dice, scale, kind, agent) | rounds)
    return faults


def _particulars(dice: Random, scale: FaultScale, kind: str, agent: str) -> Fault:
    """Draw the keys that say where a fault of this kind strikes, and how hard."""
    names = scale.names
    if kind in ("pause", "crash"):
        return {"agent": agent}
    if kind == "lie":
        return {"agent": agent, "how": dice.choice(["constant", "flip", "random"])}
    if kind == "slow":
        return {"agent": agent, "ms": scale.period_ms * dice.choice([0.2, 2, 16])}
    if kind == "partition":
        if len(names) == 1:  # a lone agent has nobody to be cut off from
            return {"kind": "loss", "probability": 1.0}
        group = dice.sample(names, dice.randrange(1, len(names)))
        return {"groups": [group], "one_way": dice.random() < 0.5}
    places: list[Fault] = [{}, {"agent": agent}]  # every link, or those of one agent
    places += [{"links": [dice.sample(names, 2)]}] if len(names) > 1 else []
    return dice.choice(places) | dice.choice(_strengths(scale)[kind])


def _strengths(scale: FaultScale) -> dict[str, list[Fault]]:
    period_ms, size = scale.period_ms, scale.action_size
    losses: list[Fault] = [{"probability": share} for share in (0.1, 0.5, 0.9, 1.0)]
    in_time: list[Fault] = [
        {"ms": 1.6 * period_ms, "jitter_ms": 1.6 * period_ms},
        {"ms": 6 * period_ms, "distribution": "exponential"},
        {"ms": 2.4 * period_ms, "distribution": "pareto"},
    ]
    in_rounds: list[Fault] = [{"rounds": 2}, {"rounds": [0, 5]}] * 3
    return {
        "loss": [*losses, {"probability": 0.6, "burst": 8}],
        "delay": in_time + in_rounds if scale.is_lock_step else in_time,
        "duplicate": [{"probability": share} for share in (0.2, 1.0)],
        "bandwidth": [{"bytes_per_second": rate / period_ms} for rate in (15e3, 150e3)],
        "quantise": [{"resolution": share * size} for share in (1e-3, 1.0)],
        "noise": [{"std": share * size} for share in (1e-3, 10.0)],
    }


def long_faults(scale: FaultScale, kinds: Sequence[str]) -> list[Fault]:
    """Return delays and losses with no `stop`, since an instability takes a long time to show."""
    faults = [
        delay_of(8, scale),
        delay_of(32, scale),
        {"kind": "loss", "probability": 0.3},
        {"kind": "loss", "probability": 0.5, "burst": 4},
    ]
    return [fault | {"start": 0} for fault in faults if fault["kind"] in kinds]


def delay_of(rounds: float, scale: FaultScale) -> Fault:
    length = {"rounds": int(rounds)} if scale.is_lock_step else {"ms": rounds * scale.period_ms}
    return {"kind": "delay", **length}
