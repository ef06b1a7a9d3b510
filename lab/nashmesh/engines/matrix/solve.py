"""The matrix engine's main loop: it groups plans into batches, and runs them until each ends.

A plan is a checked scenario, and an instance is one plan being run. Plans that are alike and have
an array form share a batch. Any other runs alone, on the agents' own code.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from nashmesh.engines.matrix import arrays, instance, tracking
from nashmesh.engines.matrix.batch import Batch
from nashmesh.engines.matrix.estimators import AgentError, EstimatorBatch
from nashmesh.engines.matrix.judge import Judge
from nashmesh.errors import InputError
from nashmesh.plan.plan import Plan
from nashmesh.wording import option
from nashmesh_agent.faults.link import DISTORTING
from nashmesh_agent.records.exit_record import ExitRecord
from nashmesh_agent.records.sampler import next_sampled_round
from nashmesh_core.arrays import LARGEST_IN_RANGE, Array
from nashmesh_core.protocol.messages import Reason

Look = Callable[[Batch, list[int], Array, bool], None]
"""A function that is shown a batch's progress.

It gets the batch, which plans are in it, their residuals or infinity, and whether the trace takes a
sample now.
"""

# A large game's samples are too far apart to judge it by. So a batch is also looked at this many
# times while the count of rounds doubles, but at most once in `_SHORTEST_STRIDE` rounds.
_LOOKS_PER_DOUBLING = 16
_SHORTEST_STRIDE = 8


def obstacle(plan: Plan) -> str | None:
    """Return what in the scenario this engine cannot do, or None."""
    if plan.config.mode != "sync":
        return 'mode = "async"'
    kinds = {fault.kind for fault in plan.scenario.faults} & {*DISTORTING, "crash", "pause"}
    return f"a {min(kinds)} fault" if kinds else None


def check(plan: Plan) -> None:
    if (reason := obstacle(plan)) is not None:
        raise InputError(
            f"The matrix engine cannot run {reason}. Use {option('engine', 'virtual')}."
        )


def solve(plans: list[Plan], look: Look = lambda *_: None) -> list[list[ExitRecord]]:
    """Run the plans, and return the exit records of each one's agents.

    Unlike in the other engines, the agents do not decide when to stop. The true residual is checked
    in the rounds that the trace would sample, and in some between them.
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


def _largest(z: Array) -> Array:
    rows = z.reshape(len(z), -1)
    largest: Array = np.maximum(rows.max(axis=1), -rows.min(axis=1))
    return largest


def _run(
    batch: Batch, running: dict[int, Plan], look: Look
) -> Iterator[tuple[int, list[ExitRecord]]]:
    """Look at the batch and advance it in turn. Yield a plan's index and records when it ends.

    `running` has the plans by index, in the order of their places in the batch.
    """
    share, sampled_at, complaint = next(iter(running.values())).agents[0], 0, None
    last_good = batch.z
    judges = {index: Judge(plan) for index, plan in running.items()}
    while True:
        round_ = batch.round
        with np.errstate(all="ignore"):
            changes, sizes = _largest(batch.z - batch.previous_z), _largest(batch.z)
            by_plan = zip(running, changes.tolist(), sizes.tolist(), strict=True)
            is_near = any(judges[index].needs_residual(*moves) for index, *moves in by_plan)
            residuals = batch.residuals() if is_near else batch.rough_residuals()
        is_sound = ~np.isnan(residuals) & (sizes < LARGEST_IN_RANGE)
        is_shown = complaint is None and bool(is_sound.any())
        if is_shown:
            look(batch, list(running), residuals, round_ == sampled_at)
        figures = np.column_stack([residuals, changes, sizes]).tolist()
        going_on, members = [], list(running)
        for place, (index, plan) in enumerate(list(running.items())):
            z = batch.z[place]
            reason: Reason | None = None
            if complaint is not None:
                reason = "error"
            elif not is_sound[place]:
                reason, z = "diverged", last_good[place]
            else:
                try:
                    if judges[index].has_settled(batch, place, *figures[place]):
                        reason = "converged"
                    elif round_ >= plan.config.max_rounds:
                        reason = "max_rounds"
                except AgentError as error:
                    reason, complaint = "error", error
            if reason is None:
                going_on.append(place)
            else:
                del running[index]
                yield index, exit_records(batch, place, plan, z, reason, complaint)
        if not running and is_shown and round_ != sampled_at:
            look(batch, members, residuals, True)
        if not running:
            return
        if len(going_on) < len(residuals):
            batch.keep(going_on)
        last_good, sampled_at = batch.z, next_sampled_round(share, round_)
        stride = max(_SHORTEST_STRIDE, (1 << round_.bit_length()) // (2 * _LOOKS_PER_DOUBLING))
        until = min(sampled_at, share.config.max_rounds, round_ - round_ % stride + stride)
        try:
            batch.advance(until - round_)
        except AgentError as error:
            complaint = error


def exit_records(
    batch: Batch,
    place: int,
    plan: Plan,
    z: Array,
    reason: Reason,
    complaint: AgentError | None = None,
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
