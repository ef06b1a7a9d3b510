"""The examples with their own prices, totals, responses and dynamics, each beside the matrix script
that a researcher would have written."""

import numpy as np
import pytest

import nashmesh as nm
from nashmesh.checks.audit import audit
from nashmesh.checks.replay import replay
from tests.support.harness import REPOSITORY, actions, slow

pytestmark = pytest.mark.usefixtures("brief_searches")

# J_i = x_i² + x_i (w·x/2 − m_i) on [0, 12], on the path a - b - c with Metropolis weights.
NAMES, MARGINS, MASSES = "abc", np.array([20.0, 17, 2]), np.array([1.0, 2, 0.5])
W = np.array([[2, 1, 0], [1, 1, 1], [0, 1, 2]]) / 3
PATH = {"network": [("a", "b"), ("b", "a"), ("b", "c"), ("c", "b")], "weights": "metropolis"}
ROW, BOUND = np.array([1.0, 2, 1]), 10.0
EVEN, UNEVEN = np.ones(3), np.array([1.0, 0.5, 2])
ROUNDS = 40


def gradient(x, margin, share):
    return (2 + share / 2) * x.own + x.total / 2 - margin


def firms(shares):
    return [
        nm.Player(
            name,
            gradient=gradient,
            actions=nm.Box(0, 12),
            contribution=[[share]],
            params={"margin": margin, "share": share, "mass": mass},
        )
        for name, margin, share, mass in zip(NAMES, MARGINS, shares, MASSES, strict=True)
    ]


def slopes(z):
    """Each row of z is an agent's estimate."""
    return 2.5 * z.diagonal() + z.sum(axis=1) / 2 - MARGINS


def with_actions(z, x):
    return z + np.diag(np.clip(x, 0, 12) - z.diagonal())


def primal_dual():
    z, prices, credit = np.zeros((3, 3)), np.zeros(3), np.zeros(3)
    for _ in range(ROUNDS):
        z, pull = W @ z, W @ prices - prices
        z = with_actions(z, z.diagonal() - 0.1 * (slopes(z) + ROW * prices))
        credit = credit + pull
        prices = np.maximum(W @ prices + 0.2 * (ROW * z.diagonal() - BOUND / 3 + credit), 0)
    return z.diagonal(), {"prices": prices}


def proximal_response():
    z = np.zeros((3, 3))
    for _ in range(ROUNDS):
        z = W @ z
        z = with_actions(z, z.diagonal() - slopes(z) / (3 + 1))  # the curvature, plus the weight
    return z.diagonal(), {}


def dynamic_average():
    x, mean = np.zeros(3), np.zeros(3)
    for _ in range(ROUNDS):
        mean = W @ mean
        moved = np.clip(x - 0.1 * ((2 + UNEVEN / 2) * x + 3 * mean / 2 - MARGINS), 0, 12)
        x, mean = moved, mean + UNEVEN * (moved - x)
    return x, {}


def double_integrator():
    z, velocity = np.zeros((3, 3)), np.zeros(3)
    for _ in range(ROUNDS):
        x, z = z.diagonal(), with_actions(W @ z, z.diagonal())
        z = with_actions(z, x + 0.1 * (velocity + 0.1 * (-2 * velocity - slopes(z)) / MASSES))
        velocity = (z.diagonal() - x) / 0.1
    return z.diagonal(), {"velocity": velocity}


# Firm c stays at 0 in each. The others' first-order conditions, and the limit, give the rest.
CASES = {
    "PrimalDual": (
        primal_dual,
        EVEN,
        np.linalg.solve([[3, 0.5, 1], [0.5, 3, 2], [1, 2, 0]], [20, 17, 10])[:2],
    ),
    "ProximalResponse": (proximal_response, EVEN, np.linalg.solve([[3, 0.5], [0.5, 3]], [20, 17])),
    "DynamicAverage": (dynamic_average, UNEVEN, np.linalg.solve([[3, 0.25], [0.5, 2.5]], [20, 17])),
    "DoubleIntegrator": (double_integrator, EVEN, np.linalg.solve([[3, 0.5], [0.5, 3]], [20, 17])),
}


def run(name, **keys):
    naive, shares, _ = CASES[name]
    file = REPOSITORY / f"examples/rules/{naive.__name__}.py"
    shared = [nm.Shared("cap", ROW, BOUND)] * (name == "PrimalDual")
    settings = {"algorithm.file": str(file), "algorithm.name": name}
    assert len(file.read_text().splitlines()) < 40
    return nm.run(firms(shares), shared=shared, settings=settings, **PATH, **keys)


@pytest.mark.parametrize("name", CASES)
def test_on_real_processes_it_equals_its_matrix_form_and_replays(name, tmp_path):
    result = run(name, tol=0, max_rounds=ROUNDS, out=tmp_path)
    x, recorded = CASES[name][0]()

    assert actions(result) == pytest.approx(x, abs=1e-11)
    for key, last in recorded.items():
        assert result.recorded(key)["value"][-3:, 0] == pytest.approx(last, abs=1e-11)
        assert [line.get_ydata()[-1] for line in result.plot(y=key).lines] == pytest.approx(last)
    assert (replay(tmp_path)["replay"]["matches"], audit(tmp_path)["passed"]) == (True, True)


@pytest.mark.parametrize("engine", ["processes", slow("matrix")])
@pytest.mark.parametrize("name", CASES)
def test_it_stops_by_itself_at_the_equilibrium(name, engine):
    result = run(name, engine=engine, max_rounds=1500, out=False)

    assert result.converged, result.message
    assert actions(result) == pytest.approx([*CASES[name][2], 0], abs=1e-7)


def test_a_tracker_that_loses_part_of_the_total_is_told_so():
    loss = {"kind": "loss", "probability": 0.3, "stop": 20}
    result = run("DynamicAverage", faults=[loss], engine="virtual", out=False)

    assert (result.status, result.summary["advice"]) == ("not_equilibrium", {})
    assert "answer a total that is out by" in result.message
