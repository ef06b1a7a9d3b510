"""Runs instances until each has ended."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from nashmesh.engines.matrix import arrays, instance, tracking
from nashmesh.engines.matrix.batch import Batch
from nashmesh.engines.matrix.estimators import AgentError, EstimatorBatch, blaming
from nashmesh.errors import InputError
from nashmesh.optimality.moments import findings_at, fix_moment
from nashmesh.optimality.pace import Pace
from nashmesh.plan.plan import Plan
from nashmesh.wording import option
from nashmesh_agent.faults.link import DISTORTING
from nashmesh_agent.records.exit_record import ExitRecord
from nashmesh_agent.records.sampler import next_sampled_round
from nashmesh_agent.stopping.gauge import STILL, Gauge, Motion
from nashmesh_core.arrays import LARGEST_IN_RANGE, Array
from nashmesh_core.protocol.messages import Reason

Look = Callable[[Batch, list[int], Array, bool], bool]
"""Is shown the batch, which plans are in it, their residuals, and whether the trace takes a sample
now. False interrupts the run."""

_TRACKED_STRIDE = 8  # between checks; with so many players, samples are too far apart


def obstacle(plan: Plan) -> str | None:
    """What in the scenario this engine cannot do, if anything."""
    if plan.config.mode != "sync":
        return 'mode = "async"'
    kinds = {fault.kind for fault in plan.scenario.faults} & {*DISTORTING, "crash", "pause"}
    return f"a {min(kinds)} fault" if kinds else None


def check(plan: Plan) -> None:
    if (reason := obstacle(plan)) is not None:
        raise InputError(
            f"The matrix engine cannot run {reason}. Use {option('engine', 'virtual')}."
        )


def solve(plans: list[Plan], look: Look = lambda *_: True) -> list[list[ExitRecord]]:
    """For each plan, its agents' exit records.

    There is no survey: the true residual is checked in the rounds that the trace would sample.
    """
    records: dict[int, list[ExitRecord]] = {}
    for members, batch in _batches(plans):
        records.update(_run(batch, {index: plans[index] for index in members}, look))
    return [records[index] for index in range(len(plans))]


def is_batched(plan: Plan) -> bool:
    return instance.fits(plan) or tracking.fits(plan)


def _batches(plans: list[Plan]) -> Iterator[tuple[list[int], Batch]]:
    alike: defaultdict[tuple[Callable[[list[Plan]], Batch], object], list[int]] = defaultdict(list)
    for index, plan in enumerate(plans):
        if instance.fits(plan):
            alike[arrays.ArrayBatch, instance.kind_of(plan)].append(index)
        elif tracking.fits(plan):
            alike[tracking.TrackingBatch, tracking.kind_of(plan)].append(index)
        else:
            yield [index], EstimatorBatch(plan)
    for (make, _), members in alike.items():
        yield members, make([plans[index] for index in members])


class _Judge:
    """Asks the agents' own gauges, at the true profile, once they could say yes."""

    def __init__(self, plan: Plan) -> None:
        self._game, self._config = plan.game, plan.config
        self._gauge = cache(lambda agent: Gauge(plan.game.problems[agent], plan.config))

    def may_be_done(self, residual: float, change: float, size: float, round_: int) -> bool:
        """Within tol, or else standing still."""
        still = (STILL**2 if self._game.is_affine else STILL) * size
        is_near = residual <= self._config.tol or (round_ > 0 and change <= still)
        return is_near and self._config.tol > 0 and round_ >= self._config.min_rounds

    def is_done(self, batch: Batch, place: int) -> bool:
        game, config, z, round_ = self._game, self._config, batch.z[place], batch.round
        x, is_done = game.true_profile(z), True
        profiles, limits = game.profiles(x), range(len(game.names), len(game.problems))
        for agent in [
            *limits,
            *reversed(batch.may_be_unsettled(place, config.tol)),
        ]:  # prices settle last
            is_at_a_kink = agent < len(game.names) and batch.is_at_a_kink(agent)
            with blaming(agent):
                reading = self._gauge(agent).read(
                    profiles[agent], Motion(is_at_a_kink=is_at_a_kink), round_
                )
            if not (reading.bound <= 1 or reading.is_within_rounding):
                return False
            is_done &= reading.bound <= 1
        return is_done and self._holds_on_average(x, round_)

    def _holds_on_average(self, x: Array, round_: int) -> bool:
        """The gauges saw one draw of a random game, which may have been a lucky one."""
        game, pace = self._game, Pace()
        if not game.is_random:
            return True
        fix_moment(game, x, round_, pace)
        return all(finding.is_settled(self._config.tol) for finding in findings_at(game, x, pace))


def _largest(z: Array) -> Array:
    rows = z.reshape(len(z), -1)
    largest: Array = np.maximum(rows.max(axis=1), -rows.min(axis=1))
    return largest


def _run(
    batch: Batch, running: dict[int, Plan], look: Look
) -> Iterator[tuple[int, list[ExitRecord]]]:
    share, round_, sampled_at = next(iter(running.values())).agents[0], 0, 0
    last_good, complaint = batch.z, None
    judges = {index: _Judge(plan) for index, plan in running.items()}
    while True:
        with np.errstate(all="ignore"):
            residuals, sizes = batch.residuals(), _largest(batch.z)
            changes = _largest(batch.z - batch.previous_z)
        is_sound = ~np.isnan(residuals) & (sizes < LARGEST_IN_RANGE)
        is_shown = complaint is None and bool(is_sound.any())
        goes_on = not is_shown or look(batch, list(running), residuals, round_ == sampled_at)
        figures = np.column_stack([residuals, changes, sizes]).tolist()
        going_on, members = [], list(running)
        for place, (index, plan) in enumerate(list(running.items())):
            z, (residual, change, size) = batch.z[place], figures[place]
            reason: Reason | None = None
            if complaint is not None:
                reason = "error"
            elif not is_sound[place]:
                reason, z = "diverged", last_good[place]
            elif not goes_on:
                reason = "interrupted"
            else:
                try:
                    judge = judges[index]
                    if judge.may_be_done(residual, change, size, round_) and judge.is_done(
                        batch, place
                    ):
                        reason = "converged"
                    elif round_ >= plan.config.max_rounds:
                        reason = "max_rounds"
                except AgentError as error:
                    reason, complaint = "error", error
            if reason is None:
                going_on.append(place)
            else:
                del running[index]
                yield index, _exit_records(batch, place, plan, z, reason, complaint)
        if not running and is_shown and round_ != sampled_at:
            look(batch, members, residuals, True)
        if not running:
            return
        if len(going_on) < len(residuals):
            batch.keep(going_on)
        last_good, sampled_at = batch.z, next_sampled_round(share, round_)
        until = min(sampled_at, share.config.max_rounds)
        if share.roster.sums is not None:
            until = min(until, round_ + _TRACKED_STRIDE)
        try:
            batch.advance(until - round_)
            round_ = until
        except AgentError as error:
            complaint = error


def _exit_records(
    batch: Batch, place: int, plan: Plan, z: Array, reason: Reason, complaint: AgentError | None
) -> list[ExitRecord]:
    return [
        ExitRecord(
            reason,
            batch.round,
            waiting_for=None,
            resume_round=None,
            complaint=str(complaint) if complaint and complaint.agent == agent else None,
            z=z[agent, : plan.game.estimates[agent]].tolist(),
            step=step,
            samples=0,
            bad_frames=0,
            links=[],
            gradient_evaluations=batch.evaluations(agent)[0],
            cost_evaluations=batch.evaluations(agent)[1],
        )
        for agent, step in enumerate(batch.last_steps(place))
    ]
