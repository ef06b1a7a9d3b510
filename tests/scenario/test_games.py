import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime, minimize

from nashmesh.optimality import reference
from nashmesh.optimality.finding import Finding
from nashmesh.optimality.pace import Pace
from nashmesh.plan.plan import make_plan
from nashmesh.scenario.keys.model import Scenario
from nashmesh_core.protocol.records import to_json
from tests.support import oracle
from tests.support.harness import lopsided_game, quadratic


def plan_of(game, **tables):
    return make_plan(Scenario.model_validate({"game": game, **tables}))


def equilibrium(game):
    findings = [Finding(problem, np.zeros(sum(game.sizes)), Pace()) for problem in game.problems]
    found = reference.equilibrium(game, np.zeros(game.roster.variables), findings, Pace())
    return found and found.x


def cost_and_gain(problem, x):
    finding = Finding(problem, x, Pace())
    return finding.cost, finding.best.gain


def test_the_cournot_gradient_and_cost_are_those_of_the_papers_model():
    participation = [[1, 2], [1, 3], [2, 3, 1]]
    ranges = {"quadratic_cost": 6, "linear_cost": 1.5, "price_intercept": 14, "price_slope": 2}
    game = plan_of({"firms": 3, "markets": 3, "participation": participation, **ranges}).game
    market_of = [0, 1, 2, 0, 2, 1, 2]
    supply = np.eye(3)[:, market_of]
    x = np.linspace(0.2, 1.4, 7)

    for problem in game.problems:

        def cost(x, own=problem.block):
            prices = 14 - 2 * supply @ x
            return 6 * x[own] @ x[own] + 1.5 * x[own].sum() - prices @ supply[:, own] @ x[own]

        assert problem.gradient(x) == pytest.approx(approx_fprime(x, cost)[problem.block], abs=1e-5)
        assert cost_and_gain(problem, x)[0] == pytest.approx(cost(x))


@given(st.integers(1, 40), st.integers(1, 12), st.integers(0, 1000))
def test_a_cournot_game_of_any_size_keeps_to_its_ranges(firms, markets, seed):
    game = plan_of({"firms": firms, "markets": markets, "capacity": [2, 3]}, seed=seed).game
    capacities = np.concatenate([problem.box.upper for problem in game.problems])

    assert len(game.names) == firms
    assert all(1 <= size <= markets for size in game.sizes)
    assert ((capacities >= 2) & (capacities <= 3)).all()


def test_a_share_holds_nothing_of_the_others_and_no_master_seed():
    game, seed = lopsided_game(3), 987654321987
    marker = game["players"][1]["offset"][0] = game["players"][1]["upper"][0] = 7.654321
    faults = [{"kind": "loss", "probability": 0.1}]
    plan = plan_of(game, seed=seed, algorithm={"init": "random"}, faults=faults)
    texts = [to_json(share) for share in (*plan.agents, plan.topology, plan.coordinator)]

    assert [str(marker) in text for text in texts] == [False, True, False, False, False]
    assert not any(str(seed) in text for text in texts)
    assert [str(plan.topology.network.seed) in text for text in texts].count(True) == 1


@given(st.integers(0, 10**6), st.integers(1, 10), st.sampled_from([0.0, 1.0, 30.0]))
def test_the_reference_solution_satisfies_the_variational_inequality(seed, size, rotation):
    generator = np.random.default_rng(seed)
    root, skew = generator.normal(size=(2, size, size))
    jacobian = root @ root.T + 0.01 * np.eye(size) + rotation * (skew - skew.T)
    offset, lower = generator.normal(size=(2, size)) * [[10], [1]]
    upper = lower + generator.choice([0, 1, np.inf], size)

    x = equilibrium(plan_of(quadratic(jacobian, offset, None, lower, upper)).game)

    assert x == pytest.approx(np.clip(x - (jacobian @ x + offset), lower, upper), abs=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_the_reference_solution_agrees_with_scipy(seed):
    game = lopsided_game(6, seed)
    assert equilibrium(plan_of(game).game) == pytest.approx(oracle.equilibrium(game), abs=1e-10)


def test_a_game_with_several_equilibria_has_no_reference_and_a_warning():
    plan = plan_of(quadratic([[1, -2], [-2, 1]], [0, 0], lower=[-1, -1], upper=[1, 1]))
    assert equilibrium(plan.game) is None
    assert "not strongly monotone" in plan.warnings()[0]


@pytest.mark.parametrize("actions", [{"kind": "box"}, {"kind": "budget", "total": 100}])
def test_the_gain_from_deviating_agrees_with_scipy(actions):
    table = lopsided_game(3)
    table["players"][2]["actions"] = actions  # the same set, but it takes the general method
    jacobian, offset, lower, upper, owner = oracle.arrays(table)
    x, own = np.full(6, 0.3), owner == 2

    def cost(action):
        others = jacobian[own][:, ~own] @ x[~own]
        return action @ (jacobian[own][:, own] @ action / 2 + others + offset[own])

    best = minimize(cost, x[own], bounds=list(zip(lower[own], upper[own], strict=True)), tol=1e-14)
    expected = (cost(x[own]), cost(x[own]) - best.fun)
    assert cost_and_gain(plan_of(table).game.problems[2], x) == pytest.approx(expected)
