"""Checks that a user's code still gives a sweep's stored results, by repeating a few of its runs.

A sweep's digest covers its scenarios, but not the files, modules and environment that a function
reads. So in each cell (combination of settings) with such code, a worker repeats the longest run of
each status, which has seen the most of that code. It compares the run's *witness*, a checksum of
the profile at each sample, or its curve if no witness is stored. A *gap* is a difference between
two runs, as a multiple of what another machine's rounding may cause: a gap of at most 1 passes.
"""

from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from nashmesh.engines import Engine
from nashmesh.limits import MAX_CURVE_SEEDS
from nashmesh.plan.plan import Plan
from nashmesh.report.curves import Curve
from nashmesh.scenario.keys.model import Scenario
from nashmesh.sweeps.curves import COLUMNS
from nashmesh.sweeps.grid import Grid
from nashmesh.sweeps.store import Store
from nashmesh.sweeps.task import Row, run_task
from nashmesh.sweeps.witness import Witness
from nashmesh_core.arrays import Array
from nashmesh_core.protocol.shares import ARITHMETIC

# The relative tolerance of a figure. Numerical gradients magnify the last bit nearly this far.
_ROUNDING = 2e-9
# Without a witness, the last residual is nearly the only evidence. Its absolute tolerance is then
# this smaller fraction of the run's largest residual.
_RESIDUAL_ROUNDING = 1e-10
_CURVE_ROUNDING = 1e-5  # curves.csv has six digits
# Automatic step sizes magnify another machine's rounding, usually to less than this part of a move.
_STEP_DRIFT = 1e-4
# That drift can reach 0.01. A converged run is allowed more, since its witness pins its end anyway.
_CONVERGED_DRIFT = 0.1
# A gap is put down to random code unless it is over this many times the gap between two repeats.
_BEYOND_CHANCE = 100


class Run(NamedTuple):
    row: Row
    curve: Curve | None
    witness: Witness | None
    is_cut_off: bool = False
    """Whether it was given a number of rounds in place of its tol."""


def check_stored(
    store: Store, grid: Grid, with_code: dict[int, Scenario], engine: Engine, executor: Executor
) -> tuple[str, str]:
    """Return in words what has changed, and what cannot be confirmed. Either may be empty."""
    curves, witnesses = (store.curves(), store.witnesses()) if with_code else ({}, {})
    longest = {}
    for cell, row in sorted(store.rows(), key=lambda pair: (pair[1].rounds or 0, -pair[1].repeat)):
        if cell in with_code and row.status != "failed" and row.repeat < MAX_CURVE_SEEDS:
            run = Run(row, curves.get((cell, row.repeat)), witnesses.get((cell, row.repeat)))
            longest[cell, row.status, run.witness is None] = run
    checks = []
    for (cell, *_), run in longest.items():
        scenario = grid.scenario_of(cell, with_code[cell], run.row.repeat)
        checks.append((cell, run, executor.submit(_check, scenario, engine, run)))
    caveat = ""
    for cell, run, future in checks:
        change, doubt = future.result()
        caveat = caveat or doubt
        if change:
            for *_, other in checks:
                other.cancel()
            return f"Seed {run.row.seed} of cell {cell} {change}", ""
    return "", caveat


def _check(scenario: Scenario, engine: Engine, stored: Run) -> tuple[str, str]:
    """Repeat one stored run, and return what has changed and what cannot be confirmed."""
    # `arithmetic` is the version of the steps' arithmetic. Without a witness it has to be guessed.
    # The release that wrote no curves had arithmetic 1, and the one that wrote no witnesses had 3.
    unknown = [3, ARITHMETIC] if stored.curve else [1, 3, ARITHMETIC]
    caveat = "" if stored.witness or stored.curve else " Too little is stored to confirm them all."
    for arithmetic in [stored.witness.arithmetic] if stored.witness else dict.fromkeys(unknown):
        again = _repeat(scenario, engine, stored, arithmetic)
        if again.row.status == "failed":
            return f"now fails: {again.row.note}", ""
        if (gap := _gap(stored, again, scenario)) <= 1:
            return "", caveat
    chance = _gap(again, _repeat(scenario, engine, stored, arithmetic), scenario)
    if gap <= _BEYOND_CHANCE * chance:
        return "", " They cannot be confirmed, as your code is random: draw from x.random."
    return "now runs differently, so something that your code reads or imports has changed.", ""


def _repeat(scenario: Scenario, engine: Engine, stored: Run, arithmetic: int) -> Run:
    """Repeat the run to its stored round, though another release or machine may stop elsewhere."""

    def run(**limits: Any) -> Run:
        def adjust(plan: Plan) -> Plan:
            config = replace(plan.config, **limits)
            shares = [replace(share, config=config, arithmetic=arithmetic) for share in plan.agents]
            return replace(plan, agents=shares)

        (row,), curves, witnesses = run_task({stored.row.repeat: scenario}, engine, adjust)
        curve = dict(zip(COLUMNS, curves[row.repeat].T, strict=True)) if curves else None
        return Run(row, curve, witnesses.get(row.repeat), bool(limits))

    if stored.witness and (again := run()).row.rounds == stored.row.rounds:
        return again
    return run(tol=0.0, max_rounds=stored.row.rounds, stop_at_floor=False, patience=None)


def _gap(old: Run, new: Run, scenario: Scenario) -> float:
    """Return the widest gap in all that is stored of the old run and should be the same."""
    if new.curve is None or new.witness is None:  # it failed, though the first repeat did not
        return np.inf
    rounds, sums = new.witness.samples.T
    is_same_machine = old.witness is not None and old.witness.machine == new.witness.machine
    drift = _CONVERGED_DRIFT if old.witness and old.row.status == "converged" else _STEP_DRIFT
    drift *= scenario.algorithm.step == "auto" and not is_same_machine
    is_ragged = new.is_cut_off and scenario.run.mode == "async"  # agents stop in different rounds

    def along(old_rounds: Array, before: Array, now: Array, rounding: float) -> float:
        """Return the gap over the rounds in common. Drift scales with the largest move to come."""
        _, i, j = np.intersect1d(old_rounds[: -2 if is_ragged else None], rounds, False, True)
        moves = np.nan_to_num(np.abs(np.diff(now, prepend=now[:1])))
        moves_to_come = np.maximum.accumulate(moves[::-1])[::-1]
        return _apart(before[i], now[j], 0, rounding * _size(now) + drift * moves_to_come[j])

    gaps = [0.0]
    if old.witness:
        gaps.append(along(old.witness.samples[:, 0], old.witness.samples[:, 1], sums, _ROUNDING))
    elif curve := old.curve:  # another release may compute one column otherwise, so either will do
        known = [name for name in ("residual", "error") if np.isfinite(curve[name]).any()]
        apart = [
            along(curve["round"], curve[name], new.curve[name], _CURVE_ROUNDING) for name in known
        ]
        gaps.append(min(apart, default=0.0))
    if not is_ragged:
        noise = _size(new.curve["residual"]) * (_ROUNDING if old.witness else _RESIDUAL_ROUNDING)
        gaps.append(_apart(old.row.residual, new.row.residual, _ROUNDING + drift, noise))
    if not new.is_cut_off:  # the final check runs the code at points that no agent visited
        noise = _size(new.curve["error"]) * _ROUNDING
        gaps.append(_apart(old.row.error, new.row.error, _ROUNDING + drift, noise))
        gaps.append(2.0 * (old.row.status != new.row.status))
    return max(gaps)


def _size(values: Array) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))


@np.errstate(all="ignore")
def _apart(old: Any, new: Any, relative: float, absolute: float | Array) -> float:
    """Return max |old − new| / (relative·|old| + absolute). NaN equals NaN, and ∞ equals ∞."""
    old, new = np.nan_to_num(np.array([old, new], float), nan=-1e300, posinf=1e300)
    return float(np.nan_to_num(abs(old - new) / (relative * abs(old) + absolute)).max(initial=0))
