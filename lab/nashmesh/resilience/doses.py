"""For each kind of fault, finds the largest dose (strength or length) that a rule survives.

Each kind has a *ladder* of rising doses, or *rungs*, which is searched by bisection. So it takes
for granted that a rule which survives one dose survives the smaller ones.

A rule survives if it converges. Under a lasting fault that distorts numbers, the error may level
off at a *floor*, so it is then enough to stay near the solution.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from nashmesh.errors import InputError
from nashmesh.resilience.drawing import Fault, delay_of
from nashmesh.resilience.trial import Baseline, Kind
from nashmesh_agent.faults.link import DISTORTING

_FLOOR = 0.01  # the highest floor that counts as surviving, as a fraction of the actions' size
_ROUNDS_ON_A_FLOOR = 4  # a run under distortion lasts this many times the one without faults
_LEAST_ROUNDS_ON_A_FLOOR = 500
_FRAME_BYTES = 200  # about what a message has besides its estimate


class Ladder(NamedTuple):
    unit: str
    rungs: Sequence[float]
    faults: Callable[[Baseline, float], list[Fault]]
    """Makes the faults for a dose, sized for the baseline (the run with no added fault)."""


class Dose(NamedTuple):
    fault: str
    dose: float
    """The largest that was survived, or 0."""
    unit: str
    beyond: Kind | str | None
    """What happens at the next dose. None if the largest of all was survived."""


def _everywhere(
    kind: str, key: str, is_relative: bool = False
) -> Callable[[Baseline, float], list[Fault]]:
    """Put the fault on every link. Its `key` is the dose, times the actions' size if relative."""
    return lambda baseline, dose: [
        {"kind": kind, key: dose * (baseline.scale.action_size if is_relative else 1)}
    ]


def _once(kind: str) -> Callable[[Baseline, float], list[Fault]]:
    """Make one partition, pause or crash. Its length is the dose, as an endless one is fatal."""

    def faults(baseline: Baseline, length: float) -> list[Fault]:
        names, start = baseline.scale.names, max(1, baseline.rounds // 8)
        who = {"groups": [names[: len(names) // 2]]} if kind == "partition" else {"agent": names[0]}
        return [{"kind": kind, **who, "start": start, "stop": start + int(length)}]

    return faults


def _liars(baseline: Baseline, count: float) -> list[Fault]:
    return [{"kind": "lie", "agent": name} for name in baseline.scale.names[: int(count)]]


def _straggler(baseline: Baseline, periods: float) -> list[Fault]:
    scale = baseline.scale
    return [{"kind": "slow", "agent": scale.names[0], "ms": periods * scale.period_ms}]


def _narrow_links(baseline: Baseline, periods: float) -> list[Fault]:
    frame_bytes = _FRAME_BYTES + baseline.solution.nbytes
    rate = 1000 * frame_bytes / (periods * baseline.scale.period_ms)
    return [{"kind": "bandwidth", "bytes_per_second": max(1.0, rate)}]


_LENGTHS, _SHARES = (1, 4, 16, 64, 256, 1024), (1e-4, 1e-3, 0.01, 0.1, 1)
LADDERS = {
    "loss": Ladder(
        "share of messages", (0.02, 0.1, 0.3, 0.5, 0.7, 0.9), _everywhere("loss", "probability")
    ),
    "delay": Ladder("rounds", (1, 2, 4, 8, 16, 32), lambda own, dose: [delay_of(dose, own.scale)]),
    "partition": Ladder("rounds", _LENGTHS, _once("partition")),
    "pause": Ladder("rounds", _LENGTHS, _once("pause")),
    "crash": Ladder("rounds", _LENGTHS, _once("crash")),
    "noise": Ladder("share of the actions", _SHARES, _everywhere("noise", "std", True)),
    "quantise": Ladder(
        "share of the actions", _SHARES, _everywhere("quantise", "resolution", True)
    ),
    "lie": Ladder("liars", (1, 2, 3), _liars),
    "slow": Ladder("periods for a step", (2, 4, 8, 16, 32), _straggler),
    "duplicate": Ladder(
        "share of messages", (0.1, 0.5, 1), _everywhere("duplicate", "probability")
    ),
    "bandwidth": Ladder("periods for a message", (1, 2, 4, 8), _narrow_links),
}


def largest_dose(baseline: Baseline, kind: str) -> Dose:
    ladder = LADDERS[kind]
    rungs = [dose for dose in ladder.rungs if kind != "lie" or dose < len(baseline.scale.names)]
    survived, failed, beyond = -1, len(rungs), None
    while failed - survived > 1:
        # The top comes first, since a sound rule then needs one trial.
        rung = len(rungs) - 1 if failed == len(rungs) else (survived + failed) // 2
        if (
            failure := _failure_kind(baseline, kind, ladder.faults(baseline, rungs[rung]))
        ) == "none":
            survived = rung
        else:
            failed, beyond = rung, failure
    return Dose(kind, rungs[survived] if survived >= 0 else 0, ladder.unit, beyond)


def _failure_kind(baseline: Baseline, kind: str, faults: list[Fault]) -> Kind | str:
    try:
        if kind not in DISTORTING:
            return baseline.attempt(faults).kind
        rounds = max(_ROUNDS_ON_A_FLOOR * baseline.rounds, _LEAST_ROUNDS_ON_A_FLOOR)
        outcome = baseline.run(faults, rounds)
    except InputError:
        return "refused"
    if outcome.kind in ("divergence", "error"):
        return outcome.kind
    is_near = outcome.kind == "none" or outcome.distance <= _FLOOR * baseline.scale.action_size
    return "none" if is_near else "wrong point"
