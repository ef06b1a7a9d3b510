"""Works out the run's limits, so that a planned fault is never mistaken for a failure.

*Flooding* is the spread of news from one agent to all. With m agents, on graphs that are strongly
connected over any B rounds, it takes at most (m − 1)·B rounds. Most limits start from that figure,
and grow by the delays and absences that are planned. `RunConfig` defines each.
"""

import math
from typing import Literal, TypeVar

from nashmesh.games.game import Game
from nashmesh.limits import MAX_ROUNDS
from nashmesh.scenario.keys import faults as tables
from nashmesh.scenario.keys.model import Scenario
from nashmesh_agent.faults.delay import LONGEST_IN_MEANS
from nashmesh_agent.faults.link import DISTORTING
from nashmesh_core.protocol.shares import Network, RunConfig
from nashmesh_topology.connectivity import crossing_rounds
from nashmesh_topology.graphs import GraphSequence
from nashmesh_topology.mixing import usual_push_sum_weights

Value = TypeVar("Value")

_PERIOD_MS = 5.0
_SHORT_INTERVAL = 16  # up to this B, agents that estimate every action allow for the worst flooding
_PERIODS_PER_DELAY = 10
_STALENESS_ROUNDS = 20
_PATIENCE_ROUNDS = 2000  # patience is how long an agent goes on without news of all the others
_PATIENCE_FLOODINGS = 100
_ENVELOPE_BYTES = 80  # the allowance for the part of a message that is not the estimate
_MOST_COUNTED_BY_LINK = 50  # with more agents, the counts of traffic on their links may be pooled
_ROUNDS_WEIGHED, _MOST_ROUNDS_WEIGHED = 64, 4096
_LITTLE_WEIGHT = 0.25  # the mean push-sum weight is 1
_AGENT_ROUND_S = 0.001  # a generous allowance for one round of one agent on a busy machine
_CONNECTION_S = 0.002  # the allowance for opening one link; all may be opened at once


def plan_config(
    scenario: Scenario, game: Game, network: Network, interval: int, has_rough_function: bool
) -> RunConfig:
    """Return the settings that all agents have in common.

    `interval` is B. A *rough* function is random or coarsely rounded, so the residual has a floor.
    """
    run, faults, agents = scenario.run, scenario.faults, len(game.names)
    longest_flooding = (agents - 1) * interval
    flooding_rounds = min(longest_flooding, _usual_flooding(scenario, game, network, interval))
    notice_rounds = (
        flooding_rounds
        if game.is_tracked
        else min(flooding_rounds, _shuffled_flooding(scenario, agents))
    )
    if any(map(tables.is_absence, faults)):
        notice_rounds = longest_flooding
    lags = [fault.lags for fault in faults if isinstance(fault, tables.Delay)]
    longest_lag = sum(most for _, most in lags)
    # Each hop takes the mean lag longer. A notice to stop does not lag, so `notice_rounds` stays.
    flooding_rounds *= 1 + sum(map(sum, lags)) // 2
    delays = [
        _delay_ms(fault, frame_bytes=8 * max(game.estimates) + _ENVELOPE_BYTES) for fault in faults
    ]
    usual_ms, longest_ms = sum(usual for usual, _ in delays), sum(most for _, most in delays)
    slow_ms = max((fault.ms for fault in faults if isinstance(fault, tables.Slow)), default=0.0)

    period_ms = _or(run.period_ms, max(_PERIOD_MS, usual_ms / _PERIODS_PER_DELAY))
    # In lock-step a delay stretches the round. Otherwise it spans several.
    delay_rounds = 0 if run.mode == "sync" else math.ceil(usual_ms / period_ms)
    slow_rounds = 0 if run.mode == "sync" else math.ceil(slow_ms / period_ms)

    away_rounds = sum(_length(f, run.max_rounds) for f in faults if tables.is_absence(f))
    cut_rounds = sum(_length(f, run.max_rounds) for f in faults if _is_cut(f))
    hop_rounds = 1 + delay_rounds + slow_rounds
    usual_patience = max(_PATIENCE_ROUNDS, _PATIENCE_FLOODINGS * flooding_rounds) * hop_rounds
    if run.mode == "async" and not any(map(_separates_for_ever, faults)):
        # Leave time for a process that was stopped by hand to be started again.
        usual_patience = max(usual_patience, math.ceil(1000 * run.timeout_s / period_ms))
    patience = _or(run.patience, usual_patience + away_rounds + cut_rounds if run.tol else None)

    # An agent that is gone for good no longer holds back those who used to wait for it.
    loses_agent = any(tables.is_absence(fault) and fault.stop is None for fault in faults)
    unchecked_rounds = (patience or run.max_rounds) + longest_flooding if loses_agent else 0
    stretch_s = (longest_ms + slow_ms) / 1000
    return RunConfig(
        mode=run.mode,
        tol=run.tol,
        min_rounds=max((k for k in map(_felt_by, faults) if k < run.max_rounds), default=0),
        max_rounds=run.max_rounds,
        connectivity_interval=interval,
        flooding_rounds=flooding_rounds,
        notice_rounds=notice_rounds,
        max_lead=min(run.max_rounds, longest_flooding + interval + away_rounds + unchecked_rounds),
        patience=patience,
        stop_at_floor=run.tol > 0 and (has_rough_function or any(map(_distorts_for_ever, faults))),
        timeout_s=run.timeout_s
        + agents * (agents - 1) * _CONNECTION_S
        + (longest_flooding + 1) * stretch_s
        + away_rounds * (stretch_s + agents * _AGENT_ROUND_S),
        period_ms=period_ms,
        max_staleness=max(
            _or(run.max_staleness, _STALENESS_ROUNDS + 4 * delay_rounds), longest_lag
        ),
        sample_every=_or(run.sample_every, None),
        is_reliable=run.mode == "sync"
        and not longest_lag
        and not any(_is_cut(f) or f.kind in DISTORTING for f in faults),
        distorted_until=max((f.stop or 0 for f in faults if f.kind in DISTORTING), default=0),
        longest_lag=longest_lag,
        is_lopsided=game.traits.uses_push_sum and _is_lopsided(network, interval),
        pools_counters=game.is_tracked
        and agents > _MOST_COUNTED_BY_LINK
        and _has_many_links(network),
    )


def _usual_flooding(scenario: Scenario, game: Game, network: Network, interval: int) -> int:
    """Return the rounds in which news usually reaches everyone, or MAX_ROUNDS for no estimate.

    With thousands of players, or a long trace, the worst case would dwarf the run itself.
    """
    if not game.is_tracked and interval <= _SHORT_INTERVAL:
        return MAX_ROUNDS
    sequence = GraphSequence(network)
    return (
        crossing_rounds(sequence) if sequence.period else _shuffled_flooding(scenario, network.size)
    )


def _shuffled_flooding(scenario: Scenario, agents: int) -> int:
    """Return the rounds in which news crosses a shuffled graph, or MAX_ROUNDS for any other.

    On a cycle that is shuffled each round, those who know about double, and then those who do not
    shrink quadratically. The margin leaves a chance below 1e-12 that anyone is missed.
    """
    is_shuffled = scenario.network.varying and scenario.network.kind in ("random", "ring")
    return 6 + math.ceil(2 * math.log2(agents)) if is_shuffled else MAX_ROUNDS


def _is_lopsided(network: Network, interval: int) -> bool:
    """Return whether push-sum usually leaves some agent with little weight.

    That is not so on a graph that is shuffled in every round, which favours nobody for long.
    """
    sequence = GraphSequence(network)
    if sequence.period is None and network.kind != "function":
        return False
    rounds = min(_ROUNDS_WEIGHED * interval, _MOST_ROUNDS_WEIGHED)
    return bool(usual_push_sum_weights(sequence, rounds).min() < _LITTLE_WEIGHT)


def _has_many_links(network: Network) -> bool:
    """Return whether the network may come to link most pairs of agents."""
    return network.kind == "complete" or GraphSequence(network).period is None


def _distorts_for_ever(fault: tables.Fault) -> bool:
    return fault.kind in DISTORTING and fault.stop is None


def _felt_by(fault: tables.Fault) -> int:
    """Return the round by which a fault has had its effect: its start, or a distortion's end.

    Distortion is the one fault that can move agents away from an equilibrium they have found.
    """
    return fault.stop if fault.kind in DISTORTING and fault.stop is not None else fault.start


def _or(setting: Value | Literal["auto"], automatic: Value) -> Value:
    return automatic if isinstance(setting, str) else setting


def _delay_ms(fault: tables.Fault, frame_bytes: int) -> tuple[float, float]:
    """Return the usual and the longest delay that the fault adds to a message."""
    if isinstance(fault, tables.Delay) and fault.ms is not None:
        ms = max(fault.ms) if isinstance(fault.ms, list) else fault.ms
        return ms, ms * (2 if fault.distribution == "uniform" else LONGEST_IN_MEANS)
    if isinstance(fault, tables.Bandwidth):
        full_queue_ms = 1000 * (fault.queue + 1) * frame_bytes / fault.bytes_per_second
        return full_queue_ms, full_queue_ms
    return 0.0, 0.0


def _separates_for_ever(fault: tables.Fault) -> bool:
    return fault.stop is None and isinstance(fault, tables.Partition | tables.Crash)


def _is_cut(fault: tables.Fault) -> bool:
    return isinstance(fault, tables.Partition | tables.Loss)


def _length(fault: tables.Fault, max_rounds: int) -> int:
    """Return how many rounds a fault lasts, or 0 if it never ends, since waiting is then futile."""
    return 0 if fault.stop is None else max(0, min(fault.stop, max_rounds) - fault.start)
