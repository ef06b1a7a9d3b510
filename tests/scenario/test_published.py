"""Published games, and the examples, on real processes."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import fsolve, minimize

from nashmesh.checks.replay import replay
from tests.support.harness import REPOSITORY

EXAMPLES = REPOSITORY / "examples"
SOLUTIONS = {
    "duopoly": [16 / 3, 16 / 3],
    "oligopoly": [36.932511, 41.818142, 43.706579, 42.659240, 39.178953],
    "oligopoly-capped": [10.403965, 13.035817, 15.407354, 17.381556, 18.771308],
    "river-basin": [21.14480, 16.02785, 2.72597],
}


def capped_oligopoly():
    c, beta = np.array([10, 8, 6, 4, 2]), np.array([1.2, 1.1, 1.0, 0.9, 0.8])
    price = (5000 / 75) ** (1 / 1.1)

    def conditions(unknowns):
        q, multiplier = unknowns[:5], unknowns[5]
        return [*(c + (q / 5) ** (1 / beta) - price * (1 - q / 82.5) + multiplier), q.sum() - 75]

    return fsolve(conditions, [15.0] * 6, xtol=1e-13)


@pytest.mark.parametrize("rule", ["consensus", "relay"])
@pytest.mark.parametrize("name", SOLUTIONS)
def test_a_published_game_reaches_its_solution_with_auto_steps(launch, name, rule):
    run = launch(name, "processes", f"--set=algorithm.name={rule}", status="converged")
    prices = list(run.summary["prices"].values())

    assert run.summary["error"] < 1e-6
    if name == "oligopoly-capped":  # the quoted figures are themselves 1.2e-4 from the solution
        assert [*run.x, *prices] == pytest.approx(capped_oligopoly(), abs=1e-7)
        assert run.x == pytest.approx(SOLUTIONS[name], abs=2e-4)
        assert replay(run.folder)["replay"]["matches"]
    else:
        assert run.x == pytest.approx(SOLUTIONS[name], abs=1e-4)
    if name == "river-basin":
        assert prices == pytest.approx([0.574, 0], abs=1e-3)


def test_oneills_game(launch):
    run = launch("oneill", status="converged")
    assert run.x == pytest.approx([0.4, 0.2, 0.2, 0.2] * 2, abs=1e-7)
    assert run.summary["players"]["row"]["cost"] == pytest.approx(0.2)


def least(cost, start, **limits):
    result = minimize(
        cost, start, method="SLSQP", options={"ftol": 1e-14, "maxiter": 500}, **limits
    )
    return result.x


def test_the_charging_example_minimises_the_games_potential(tmp_path):
    script = [sys.executable, EXAMPLES / "ev_charging.py"]
    output = subprocess.run(script, cwd=tmp_path, capture_output=True, text=True, check=True)
    lines = output.stdout.splitlines()
    plans = np.array([line.split("[")[1].rstrip("]").split() for line in lines[1:4]], dtype=float)

    def potential(flat):
        x = flat.reshape(3, 6)
        total, wear = x.sum(axis=0), np.array([[0.004], [0.008], [0.012]])
        base = np.array([30, 22, 14, 10, 11, 18])
        return 0.01 * (base @ total + total @ total / 2) + ((0.005 + wear) * x**2).sum()

    constraints = [
        {"type": "eq", "fun": lambda flat: flat.reshape(3, 6).sum(axis=1) - [20, 16, 8]},
        {"type": "ineq", "fun": lambda flat: 10 - flat.reshape(3, 6).sum(axis=0)[3:5]},
    ]
    expected = least(potential, np.ones(18), bounds=[(0, 7)] * 18, constraints=constraints)
    assert lines[0].startswith("The agents stopped")
    assert output.stderr == ""
    assert plans.ravel() == pytest.approx(expected, abs=0.006)
    prices = np.array(lines[-1].split("[")[1].rstrip("]").split(), dtype=float)
    assert (prices > 0).tolist() == [False, False, False, True, True, False]


def test_in_the_sensor_example_each_sensor_is_at_its_best_response(launch):
    run = launch(str(EXAMPLES / "sensors/sensors.toml"), status="converged")
    places = run.x.reshape(4, 2)
    sensors = [
        ([0, 5], 1.0, lambda p: 1 - np.sum((p - [0, 5]) ** 2)),
        ([6, 0], 0.5, lambda p: 4 - np.sum((p - [5, 0]) ** 2)),
        ([1, -4], 2.0, lambda p: [-2 - p[0] - p[1], -2 + p[0] - p[1]]),
        ([-5, 1], 1.5, lambda p: 1.0),
    ]
    for index, (target, sociability, room) in enumerate(sensors):

        def cost(p, others=np.delete(places, index, 0), target=target, weight=sociability):  # noqa: B008
            return (
                np.sum((p - target) ** 2) + weight * np.sqrt(1 + ((p - others) ** 2).sum(1)).sum()
            )

        best = least(cost, np.array(target, float), constraints={"type": "ineq", "fun": room})
        assert places[index] == pytest.approx(best, abs=1e-5)


def test_the_markets_example_meets_the_first_order_conditions(launch):
    run = launch(str(EXAMPLES / "markets/markets.toml"), status="converged")
    a, b, c, d = run.x
    cap = run.summary["prices"]["north"]
    north, south = 12 - 0.8 * (a + c) - cap, 10 - 0.6 * (b + d)

    assert (a + c, d) == pytest.approx((5.5, 2.5))
    assert [1.8 * a + 1.25, 2.0 * c + 1.5, 2.1 * b + 2] == pytest.approx([north, north, south])
    assert 1.4 * d + 1 < south
