"""Shrinks a failure to the fewest and mildest faults that still cause one of the same kind.

`explore` drops faults from a mix. `soften` then makes each remaining fault shorter, narrower (on
fewer agents or links) and weaker. Both are greedy: they run the scenario with a change, and keep
the change if it fails in the same way. A fault is a dict, as in a scenario's `[[faults]]`.
"""

from collections.abc import Iterator
from typing import NamedTuple

from nashmesh.errors import InputError
from nashmesh.resilience.drawing import Fault
from nashmesh.resilience.trial import HARMLESS, Baseline, Kind, Outcome

_MOST_SOFTENING_TRIALS = 30
_PLACES_TRIED = 3  # how many agents or links a fault is tried on when it is narrowed
FIRST_TELLING_ROUND = 3  # before it, a message may hold nothing but the zeros that all start from
_WEAKER = {"probability": 0.5, "ms": 0.5, "std": 0.01, "resolution": 0.01, "bytes_per_second": 4}
"""The factor that makes each key's fault milder."""
_LEAST_PROBABILITY = 0.02
# A fault is not weakened so far that the run rests within this many times tol of the solution,
# since that would hardly look like a failure.
_PLAIN_HARM = 1000


class Failure(NamedTuple):
    faults: list[Fault]
    outcome: Outcome

    @property
    def signature(self) -> tuple[str, ...]:
        """Failures that share this count as one."""
        return self.outcome.kind, *sorted({fault["kind"] for fault in self.faults})


def explore(baseline: Baseline, faults: list[Fault]) -> Failure | None:
    """Try the faults, and if they do harm, leave out all that are not needed for it.

    It returns None if the scenario refuses them, as when it has an agent away in those rounds.
    """
    try:
        failure = Failure(faults, baseline.attempt(faults))
    except InputError:
        return None
    while failure.outcome.kind not in HARMLESS and len(faults := failure.faults) > 1:
        alone = [[fault] for fault in faults]
        all_but_one = (
            [faults[:n] + faults[n + 1 :] for n in range(len(faults))] if len(faults) > 2 else []
        )
        tried = (_failing(baseline, fewer, failure.outcome.kind) for fewer in alone + all_but_one)
        if (smaller := next(filter(None, tried), None)) is None:
            break
        failure = smaller
    return failure


def soften(baseline: Baseline, alike: list[Failure]) -> Failure | None:
    """Return one of these failures, made mild, that holds up in a trial of full length.

    A quick trial stops once nothing moves, and can mistake a long rest for the end. So none may
    hold up, and the result is then None.
    """
    for failure in alike:
        for faults in (_mildest(baseline, failure), failure.faults):
            if (outcome := baseline.attempt(faults, is_quick=False)).kind not in HARMLESS:
                return Failure(faults, outcome)
    return None


def _mildest(baseline: Baseline, failure: Failure) -> list[Fault]:
    """Make each fault milder in each way in turn, for as long as the failure remains.

    A *way* yields milder versions of a fault. When one still fails, the way starts again from it.
    """
    faults, trials = failure.faults, 0
    plain_harm = min(failure.outcome.distance, _PLAIN_HARM * baseline.scenario.run.tol)
    for place in range(len(faults)):
        for way in (_one_message, _shorter, _narrower, _weaker):
            options = way(faults[place], baseline)
            while (milder := next(options, None)) and trials < _MOST_SOFTENING_TRIALS:
                trials, tried = trials + 1, [*faults[:place], milder, *faults[place + 1 :]]
                again = _failing(baseline, tried, failure.outcome.kind)
                if again and (way is not _weaker or _is_plain(again.outcome, plain_harm)):
                    faults, options = tried, way(milder, baseline)
    return faults


def _is_plain(outcome: Outcome, plain_harm: float) -> bool:
    return outcome.kind != "wrong point" or outcome.distance >= plain_harm


def _failing(baseline: Baseline, faults: list[Fault], kind: Kind) -> Failure | None:
    try:
        outcome = baseline.attempt(faults)
    except InputError:
        return None
    return Failure(faults, outcome) if outcome.kind == kind else None


def _is_one_message(fault: Fault) -> bool:
    return "links" in fault and fault.get("stop") == fault["start"] + 1


def _one_message(fault: Fault, baseline: Baseline) -> Iterator[Fault]:
    """Yield losses of a single message: the mildest loss, which small steps would seldom reach."""
    if fault["kind"] == "loss" and not _is_one_message(fault):
        start = max(fault["start"], FIRST_TELLING_ROUND)
        for link in fault.get("links") or baseline.links[:_PLACES_TRIED]:
            yield {
                "kind": "loss",
                "links": [link],
                "probability": 1.0,
                "start": start,
                "stop": start + 1,
            }


def _shorter(fault: Fault, baseline: Baseline) -> Iterator[Fault]:
    start = fault["start"]
    if "stop" not in fault:
        yield fault | {"stop": start + baseline.rounds}
    elif (length := fault["stop"] - start) > 1:
        for shorter in sorted({1, length // 2}):
            yield fault | {"stop": start + shorter}


def _narrower(fault: Fault, baseline: Baseline) -> Iterator[Fault]:
    if "groups" in fault:
        if len(group := fault["groups"][0]) > 1:
            yield from (fault | {"groups": [[name]]} for name in group[:_PLACES_TRIED])
        if not fault.get("one_way"):
            yield fault | {"one_way": True}
    elif fault["kind"] in ("pause", "crash", "lie", "slow") or "links" in fault:
        return
    elif (agent := fault.get("agent")) is None:
        yield from (fault | {"agent": name} for name in baseline.scale.names[:_PLACES_TRIED])
    else:
        rest = {key: value for key, value in fault.items() if key != "agent"}
        links = [link for link in baseline.links if agent in link]
        yield from (rest | {"links": [link]} for link in links[: 2 * _PLACES_TRIED])


def _weaker(fault: Fault, _: Baseline) -> Iterator[Fault]:
    if "burst" in fault:
        yield {key: value for key, value in fault.items() if key != "burst"}
    if isinstance(lag := fault.get("rounds"), list):
        yield fault | {"rounds": lag[1] // 2}
    elif lag and lag > 1:
        yield from (fault | {"rounds": less} for less in sorted({lag // 2, lag - 1}))
    is_one_message = "probability" in fault and _is_one_message(fault)
    for key, factor in _WEAKER.items():
        if key in fault and fault.get("probability", 1) > _LEAST_PROBABILITY and not is_one_message:
            jitter = {"jitter_ms": fault["jitter_ms"] * factor} if "jitter_ms" in fault else {}
            yield fault | {key: fault[key] * factor} | jitter
