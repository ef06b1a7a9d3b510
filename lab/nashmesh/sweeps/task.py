"""A worker's task in a sweep: some runs of one cell (combination of settings). It needs no files.

A *repeat* is the index of a run among its cell's seeds.
"""

import contextlib
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

from nashmesh.checks.verdict import Ending
from nashmesh.engines import Engine
from nashmesh.engines.matrix.solve import solve
from nashmesh.engines.virtual.simulation import Simulation
from nashmesh.errors import InputError
from nashmesh.limits import MAX_CURVE_SEEDS
from nashmesh.plan.plan import Plan, make_plan
from nashmesh.runs.folder import Lives
from nashmesh.scenario.keys.model import Scenario
from nashmesh.sweeps.curves import MatrixPaths, Path, VirtualPath
from nashmesh.sweeps.witness import Witness, witness_of
from nashmesh_core.arrays import Array
from nashmesh_core.problem.usercode import UserCodeError


class Row(NamedTuple):
    """One run's result. `note` is the reason if it failed, stalled or is at no equilibrium."""

    repeat: int
    seed: int
    status: str
    rounds: int | None = None
    residual: float | None = None
    error: float | None = None
    seconds: float | None = None
    simulated_seconds: float | None = None
    note: str = ""


class Done(NamedTuple):
    rows: list[Row]
    curves: dict[int, Array]
    """Each run's curve, by its repeat."""
    witnesses: dict[int, Witness]
    """By repeat, checksums that later show whether the user's code, if any, runs as before."""


def has_user_code(plan: Plan) -> bool:
    return plan.topology.network.code is not None or any(agent.has_code for agent in plan.agents)


def run_task(
    scenarios: dict[int, Scenario],
    engine: Engine,
    adjust: Callable[[Plan], Plan] = lambda plan: plan,
) -> Done:
    """Run the scenarios, which are keyed by repeat. `adjust` may change each plan first."""
    with contextlib.redirect_stdout(sys.stderr):  # whatever the players' code prints
        plans, rows = {}, []
        for repeat, scenario in scenarios.items():
            try:
                plans[repeat] = adjust(make_plan(scenario))
            except InputError as error:  # such as radios that, with this seed, never connect
                rows.append(Row(repeat, scenario.seed, "failed", note=str(error)))
        try:
            done = _run(plans, engine)
        except UserCodeError as error:
            rows += [Row(r, p.scenario.seed, "failed", note=str(error)) for r, p in plans.items()]
            return Done(rows, {}, {})
        return done._replace(rows=rows + done.rows)


def _run(plans: dict[int, Plan], engine: Engine) -> Done:
    started = time.perf_counter()
    paths: list[Path] = []
    # For each run: every agent's exit records, one for each start of it, and any simulated time.
    results: list[tuple[Lives, float | None]] = []
    if engine is Engine.MATRIX:
        recorder = MatrixPaths([plan.game for plan in plans.values()])
        solved, paths = solve(list(plans.values()), recorder.look), recorder.paths
        results = [([[record] for record in records], None) for records in solved]
    else:
        for plan in plans.values():
            simulation = Simulation(plan, observer := VirtualPath(plan.game))
            simulation.run()
            paths.append(observer.path())
            results.append((simulation.lives, simulation.now))
    endings = [
        Ending(
            p.game, p.config, lives, is_surveyed=engine is not Engine.MATRIX, reports_gains=False
        )
        for p, (lives, _) in zip(plans.values(), results, strict=True)
    ]
    # A batch's time is shared out by the rounds that each instance took.
    round_s = (time.perf_counter() - started) / max(1, sum(ending.rounds for ending in endings))

    rows = []
    for (repeat, plan), ending, (_, simulated_s) in zip(
        plans.items(), endings, results, strict=True
    ):
        verdict, error = ending.verdict(), None if ending.x is None else ending.error(ending.x)
        figures = (
            ending.rounds,
            ending.residual,
            error,
            round(round_s * ending.rounds, 6),
            simulated_s,
        )
        note = verdict.message if verdict.status in ("failed", "stalled", "not_equilibrium") else ""
        rows.append(Row(repeat, plan.scenario.seed, verdict.status, *figures, note))
    kept = [
        (r, path, ending)
        for r, path, ending in zip(plans, paths, endings, strict=True)
        if r < MAX_CURVE_SEEDS
    ]
    curves = {repeat: path.curve(ending, round_s) for repeat, path, ending in kept}
    witnesses = {
        repeat: witness_of(path, plans[repeat].agents[0].arithmetic)
        for repeat, path, _ in kept
        if has_user_code(plans[repeat])
    }
    return Done(rows, curves, witnesses)
