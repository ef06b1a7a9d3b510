"""The matrix engine equals the agents."""

import numpy as np
import pytest

from nashmesh.checks.replay import replay
from nashmesh.engines.matrix import instance, tracking
from nashmesh.engines.matrix.solve import solve
from nashmesh.engines.virtual.simulation import Observer, Simulation
from nashmesh.plan.plan import make_plan
from nashmesh.scenario.keys.model import Scenario
from tests.support.harness import lopsided_schedule, nashmesh, quadratic, small

LOSSES = [
    {"kind": "loss", "probability": 0.2},
    {"kind": "delay", "ms": 3},
    {"kind": "loss", "probability": 0.3, "burst": 4, "agent": "p1"},
    {"kind": "partition", "groups": [["p0"]], "start": 10, "stop": 30},
]
LAGS = [
    {"kind": "delay", "rounds": [0, 3]},
    {"kind": "delay", "rounds": 1, "agent": "p2", "stop": 40},
]


def plan_of(scenario):
    return make_plan(Scenario.model_validate(scenario))


def by_agents(plan):
    simulation = Simulation(plan, Observer())
    simulation.run()
    return np.array([records[-1].z for records in simulation.lives])


@pytest.mark.parametrize("faults", [[], LOSSES, LOSSES + LAGS])
def test_a_mixed_batch_equals_each_instance_run_by_agents(faults):
    networks = [
        {},
        {"kind": "star", "weights": "metropolis"},
        {"kind": "ring", "varying": True, "weights": "paper"},
    ]
    algorithms = [
        {"step": 0.002, "init": "random"},
        {"step": {f"p{i}": [0.01, 0.001 * (i + 1)] for i in range(4)}, "decay": 0.2},
        {"name": "heavy-ball", "step": 0.002},
        {"name": "perron", "step": 0.0005},
        {"name": "relay", "step": 0.002},
        *({"name": rule} for rule in ("consensus", "relay", "anchored", "heavy-ball", "perron")),
        {"step": {"p0": 0.002}},
    ]
    common = small(faults=faults, run={"tol": 0, "max_rounds": 70})
    scenarios = [common | {"network": n, "algorithm": a} for n in networks for a in algorithms]
    scenarios.append(common | {"network": lopsided_schedule(4), "algorithm": algorithms[0]})
    plans = [plan_of(scenario | {"seed": seed}) for seed, scenario in enumerate(scenarios)]

    assert sum(map(instance.fits, plans)) == len(plans) - 3
    for plan, records in zip(plans, solve(plans), strict=True):
        assert np.abs([record.z for record in records] - by_agents(plan)).max() < 1e-12


def test_instances_leave_a_batch_when_they_end_and_the_rest_do_not_notice():
    game = quadratic([[2, 1], [1, 2]], [-16, -16])
    steps = [5.0, 0.3, 0.05, 1e-4]
    plans = [
        plan_of({"game": game, "algorithm": {"step": s}, "run": {"max_rounds": 900}}) for s in steps
    ]
    together = solve(plans)

    assert [r[0].reason for r in together] == ["diverged", "converged", "converged", "max_rounds"]
    for plan, records in zip(plans, together, strict=True):
        (alone,) = solve([plan])
        assert (records[0].round, records[0].z) == (alone[0].round, pytest.approx(alone[0].z))


@pytest.mark.parametrize("rule", ["anchored", "consensus"])
def test_a_batch_with_budgets_and_steps_that_back_off_equals_the_agents(rule):
    def scenario(seed):
        payoffs = np.random.default_rng(seed).normal(size=(2, 4)).tolist()
        run = {"tol": 0, "max_rounds": 90}
        return {
            "game": {"payoffs": payoffs},
            "algorithm": {"name": rule},
            "run": run,
            "faults": LAGS[:1],
        }

    plans = [plan_of(scenario(seed)) for seed in range(3)]
    assert all(map(instance.fits, plans))
    for plan, records in zip(plans, solve(plans), strict=True):
        assert np.abs([record.z for record in records] - by_agents(plan)).max() < 1e-10


@pytest.mark.parametrize("faults", [[], [LOSSES[0], LAGS[0]]])
def test_seeds_of_tracking_share_a_batch_and_each_ends_as_it_would_alone(faults):
    game = {"firms": 5, "markets": 2, "participation": [[1, 2, 3, 4], [3, 4, 5]]}
    game |= {"market_capacity": [0.5, 3.0]}
    scenario = {"game": game, "algorithm": {"name": "tracking"}, "faults": faults}
    scenario["run"] = {"tol": 1e-4}
    plans = [plan_of(scenario | {"seed": seed}) for seed in range(4)]
    assert len({tracking.kind_of(plan) for plan in plans}) == 1

    together = solve(plans)
    assert len({records[0].round for records in together}) > 1
    for plan, records in zip(plans, together, strict=True):
        assert records == solve([plan])[0]
        assert records[0].reason == "converged"

    brief = [plan_of(scenario | {"seed": s, "run": {"tol": 0, "max_rounds": 60}}) for s in (1, 2)]
    for plan, records in zip(brief, solve(brief), strict=True):
        simulation = Simulation(plan, Observer())
        simulation.run()
        for record, (own,) in zip(records, simulation.lives, strict=True):
            assert record.z == pytest.approx(own.z, abs=1e-10)


def test_a_fixed_delay_in_rounds_is_the_delayed_iteration_of_the_papers():
    jacobian, offset, lag = np.array([[2.0, 1], [1, 2]]), np.array([-16.0, -10]), 3
    past = [np.zeros((2, 2))]
    for k in range(20):
        v = past[-1].copy() if k < lag else (past[-1] + past[k - lag][::-1]) / 2
        past.append(v - 0.1 * np.diag((v * jacobian).sum(axis=1) + offset))
    scenario = {"game": quadratic(jacobian, offset), "algorithm": {"step": 0.1}}
    scenario |= {"faults": [{"kind": "delay", "rounds": lag}], "run": {"tol": 0, "max_rounds": 20}}

    assert by_agents(plan_of(scenario)) == pytest.approx(past[-1], abs=1e-13)


def test_a_matrix_run_reports_what_real_processes_do(launch):
    scenario = small(
        faults=LOSSES + LAGS, algorithm={"step": 0.01}, run={"tol": 0, "max_rounds": 100}
    )
    matrix, real = launch(scenario, "matrix", status="completed"), launch(scenario)

    assert np.abs(matrix.x - real.x).max() < 1e-12
    for count in ("sent", "lost", "received"):
        assert matrix.total(count) == real.total(count)
    assert max(link["staleness_max"] for link in real.summary["links"]) == 4
    assert replay(real.folder)["replay"]["matches"]
    assert "keeps no journals" in nashmesh("replay", matrix.folder).stderr


def test_what_it_cannot_run_is_refused_with_the_engine_that_can(tmp_path):
    result = nashmesh("run", "wide-area", "--engine", "matrix", cwd=tmp_path)
    assert (result.returncode, "--engine virtual" in result.stderr) == (2, True)
