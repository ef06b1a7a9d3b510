"""Runs a stress test, which looks for faults that keep a rule from the equilibrium.

1. Run the scenario with no added fault. This *baseline* gives the solution, and a scale for faults.
2. Try a few lasting faults, and for each seed a random mix of faults that end. If a mix causes a
   failure, drop the faults that it does not need (`explore`).
3. Group the failures by their kind and the kinds of their faults, and make one of each group as
   mild as possible (`soften`).

`find_doses` then finds how strong a fault of each kind the rule survives.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from random import Random
from typing import Any, TypeVar

import numpy as np

from nashmesh.checks.verdict import Ending
from nashmesh.engines.virtual.run import admit
from nashmesh.errors import BadKeyError, InputError, suggest
from nashmesh.limits import MAX_STRESS_SEEDS
from nashmesh.plan.plan import Plan, load_plan
from nashmesh.resilience.doses import Dose, largest_dose
from nashmesh.resilience.drawing import KINDS, TIMING_KINDS, FaultScale, healing_faults, long_faults
from nashmesh.resilience.shrinking import FIRST_TELLING_ROUND, Failure, explore, soften
from nashmesh.resilience.trial import HARMLESS, KIND_OF_STATUS, Baseline, Outcome, plan_of, simulate
from nashmesh.scenario.keys.model import Scenario
from nashmesh.scenario.loading import Source
from nashmesh.wording import either, key_name
from nashmesh_agent.faults.link import DISTORTING
from nashmesh_core.arrays import max_norm
from nashmesh_core.seeds import derive_seed
from nashmesh_topology.graphs import GraphSequence

OnProgress = Callable[[str, int, int], None]
"""A function that is called with a stage's name, the number of its items done, and their total."""
Item = TypeVar("Item")
Result = TypeVar("Result")

_ALIKE_TRIED = 3  # how many failures of each group are handed to `soften`
_FIRST_ROUNDS, _LONGER = 2000, 4  # the baseline's first limit on rounds, and its growth on a retry
_GAIN = 0.9  # the baseline is retried only if its residual fell below this fraction of the last
_NO_SIZE = 100  # times tol: a solution below this is zero, which says nothing of the units
_EXPLANATIONS = {
    "wrong point": "It comes to rest at a wrong point.",
    "divergence": "It diverges.",
    "oscillation": "It swings, and comes no nearer.",
    "no stop": "It reaches the equilibrium, and the agents cannot tell.",
    "error": "The code fails.",
}


@dataclass(frozen=True)
class Findings:
    baseline: Baseline | None
    """The scenario under test, or None if its run fails even without faults."""
    kinds: list[str]
    failures: list[dict[str, Any]]
    trials: int
    slow: int
    """How many trials were still on their way when their time was up."""


def load_for_stress(source: Source) -> Plan:
    plan = load_plan(source, admit)
    if not plan.config.tol:
        raise source.blame(BadKeyError("run.tol", "should be above 0, so that a run can converge."))
    return plan


def kinds_for(plan: Plan, wanted: Sequence[str] | None) -> list[str]:
    """Return the wanted kinds of fault, or else all that affect the run and that its rule takes."""
    refused = DISTORTING if plan.game.traits.floods_answers else ()
    if wanted is None:
        idle = TIMING_KINDS if plan.config.mode == "sync" else ()
        return [kind for kind in KINDS if kind not in (*idle, *refused)]
    argument = either("kinds", "--kind")
    for kind in wanted or [""]:
        if kind not in KINDS:
            raise InputError(f"{argument} cannot be {kind!r}. {suggest(str(kind), KINDS)}")
        if kind in refused:
            raise InputError(f"{argument}: {plan.scenario.algorithm.name} refuses {kind} faults.")
    return list(dict.fromkeys(wanted))


def find_failures(
    plan: Plan, seeds: int, kinds: list[str], executor: Executor, on_progress: OnProgress
) -> Findings:
    if seeds > MAX_STRESS_SEEDS:
        raise InputError(f"{seeds:,} seeds are over the limit of {MAX_STRESS_SEEDS:,}.")
    (baseline,) = _map_with_progress(
        _run_without_faults, [plan.scenario], "without faults", executor, on_progress
    )
    if isinstance(baseline, Outcome):
        return Findings(None, kinds, [_row(Failure([], baseline), 1)], 1, 0)
    draws = [[fault] for fault in long_faults(baseline.scale, kinds)]
    for number in range(seeds):
        dice = Random(derive_seed(plan.scenario.seed, "stress", number))
        draws.append(healing_faults(dice, baseline.scale, kinds))
    tried = [
        *filter(
            None,
            _map_with_progress(
                partial(explore, baseline), draws, "trying faults", executor, on_progress
            ),
        )
    ]

    alike: defaultdict[tuple[str, ...], list[Failure]] = defaultdict(list)
    for failure in sorted(tried, key=lambda failure: len(failure.faults)):
        if failure.outcome.kind not in HARMLESS:
            alike[failure.signature].append(failure)
    samples = [similar[:_ALIKE_TRIED] for similar in alike.values()]
    mildest = _map_with_progress(
        partial(soften, baseline), samples, "shrinking", executor, on_progress
    )
    rows: dict[tuple[str, ...], dict[str, Any]] = {}
    for shrunk, group in zip(mildest, alike.values(), strict=True):
        if shrunk is not None:  # a trial of full length may have shown another kind
            rows.setdefault(shrunk.signature, _row(shrunk, 0))["trials"] += len(group)
    slow = sum(failure.outcome.kind == "slow" for failure in tried)
    return Findings(baseline, kinds, list(rows.values()), len(tried), slow)


def find_doses(findings: Findings, executor: Executor, on_progress: OnProgress) -> list[Dose]:
    if findings.baseline is None:
        return []
    search = partial(largest_dose, findings.baseline)
    return list(_map_with_progress(search, findings.kinds, "finding doses", executor, on_progress))


def _map_with_progress(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    stage: str,
    executor: Executor,
    on_progress: OnProgress,
) -> Iterator[Result]:
    if items:
        on_progress(stage, 0, len(items))
    for done, result in enumerate(executor.map(function, items), 1):
        on_progress(stage, done, len(items))
        yield result


def _run_without_faults(scenario: Scenario) -> Baseline | Outcome:
    """Return the scenario with its solution, or else how it fails with no fault added."""
    plan, ending = _for_as_long_as_it_gains(scenario)
    verdict, config, names = ending.verdict(), plan.config, plan.game.names
    if verdict.status != "converged" or ending.x is None:
        is_stopped = "converged" in ending.reasons
        kind = KIND_OF_STATUS.get(verdict.status, "wrong point" if is_stopped else "slow")
        settings = {"run.max_rounds": config.max_rounds}
        return Outcome(kind, verdict.status, verdict.message, ending.rounds, np.inf, settings)
    solution = ending.x[plan.game.actions]
    size = float(f"{max_norm(solution):.0e}") if max_norm(solution) > _NO_SIZE * config.tol else 1.0
    scale = FaultScale(names, config.mode == "sync", action_size=size, period_ms=config.period_ms)
    scale = replace(scale, rounds=max(1, min(scale.rounds, ending.rounds)))
    edges = np.column_stack(GraphSequence(plan.topology.network).edges(FIRST_TELLING_ROUND))
    links = [[names[sender], names[receiver]] for sender, receiver in edges.tolist()]
    return Baseline(scenario, scale, ending.rounds, solution, links)


def _for_as_long_as_it_gains(scenario: Scenario) -> tuple[Plan, Ending]:
    """Run with ever higher limits on the rounds, for as long as the final residual falls.

    A run that only oscillates would otherwise take all of its `max_rounds`.
    """
    rounds, before = _FIRST_ROUNDS, math.inf
    while True:
        plan = plan_of(scenario, {"run.max_rounds": min(rounds, scenario.run.max_rounds)})
        ending = simulate(plan)
        is_over = ending.reasons != {"max_rounds"} or rounds >= scenario.run.max_rounds
        if is_over or not (ending.residual or 0) < _GAIN * before:
            return plan, ending
        rounds, before = _LONGER * rounds, ending.residual or 0


def _row(failure: Failure, trials: int) -> dict[str, Any]:
    outcome = failure.outcome
    explanation = _EXPLANATIONS.get(outcome.kind, "")
    if not failure.faults:
        limits = f"{key_name('run.tol')} or {key_name('run.max_rounds')}"
        cure = f" If it is only slow, raise {limits}." if outcome.kind == "slow" else ""
        explanation = f"It does not converge even without faults.{cure}"
    return {
        "kind": "no convergence" if outcome.kind == "slow" else outcome.kind,
        "status": outcome.status,
        "message": f"{explanation} {outcome.message}",
        "faults": outcome.settings["faults"][-len(failure.faults) :] if failure.faults else [],
        "settings": outcome.settings,
        "rounds": outcome.rounds,
        "trials": trials,
    }
