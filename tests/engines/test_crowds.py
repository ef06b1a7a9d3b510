"""The matrix engine's arrays for `tracking`, and what keeps a crowd from growing dense."""

import tracemalloc

import numpy as np
import pytest

from nashmesh.engines.matrix.backoffs import Backoffs
from nashmesh.engines.matrix.budgets import Budgets
from nashmesh.engines.matrix.estimators import EstimatorBatch
from nashmesh.engines.matrix.tracking import TrackingBatch, fits
from nashmesh.errors import InputError
from nashmesh.plan.plan import make_plan
from nashmesh.scenario.keys.model import Scenario
from nashmesh_agent.steps.backoff import Backoff
from nashmesh_core.problem.penalties import project_onto_budget
from nashmesh_core.problem.sets import Box, Budget
from tests.support.aggregative import TRACKING, fleet


def plan_of(game, **tables):
    return make_plan(Scenario.model_validate({"game": game, "algorithm": TRACKING} | tables))


def uneven_fleet():
    """With uneven steps, a player without a need, and an hour without a limit."""
    game = fleet(7)[0]
    game["resources"][0]["price_slope"] = 3.0
    game["players"][0] |= {"first": "h4", "last": "h1", "need": 2.0}
    del game["players"][1]["need"], game["resources"][5]["capacity"]
    return game


@pytest.mark.parametrize(
    ("game", "network"),
    [
        (fleet(9)[0], {}),
        ({"firms": 6, "markets": 3, "price_slope": 9}, {}),
        (fleet(9)[0], {"kind": "ring"}),
        (uneven_fleet(), {"mean_degree": 2}),
        (fleet(20)[0], {"mean_degree": 2, "varying": False}),
    ],
)
@pytest.mark.parametrize(
    "faults", [[], [{"kind": "loss", "probability": 0.3}, {"kind": "delay", "rounds": [0, 2]}]]
)
def test_the_arrays_take_the_agents_own_steps(game, network, faults):
    plan = plan_of(game, network=network, faults=faults)
    arrays, agents = TrackingBatch([plan]), EstimatorBatch(plan)
    assert fits(plan)
    for _ in range(2):
        arrays.advance(40)
        agents.advance(40)
        assert arrays.z == pytest.approx(agents.z, abs=1e-10)
        assert arrays.last_steps(0) == pytest.approx(agents.last_steps(0))
        assert arrays.residuals() == pytest.approx(agents.residuals(), abs=1e-10)
    assert arrays.observe()[2].link_counters() == agents.observe()[2].link_counters()


def test_the_engines_agree_under_loss(launch):
    scenario = {"game": fleet(4)[0], "algorithm": TRACKING, "run": {"tol": 0, "max_rounds": 30}}
    scenario["faults"] = [{"kind": "loss", "probability": 0.3}, {"kind": "delay", "rounds": [0, 2]}]
    matrix, virtual = launch(scenario, "matrix").summary, launch.simulate(scenario).summary

    assert matrix["total"]["value"] == pytest.approx(virtual["total"]["value"], abs=1e-10)
    assert matrix["prices"]["capacity"] == pytest.approx(virtual["prices"]["capacity"], abs=1e-10)
    assert [matrix[n] - virtual[n] for n in ("messages", "payload_bytes")] == [0, 0]


def test_many_back_offs_decide_as_each_would_alone():
    generator, rounds = np.random.default_rng(0), np.arange(300)[:, None, None]
    growth, turn = generator.uniform(0.9, 1.03, (40, 1)), generator.uniform(0, 1.5, (40, 2)) ** 4
    many, each = Backoffs(40, 2, 10, largest=4), [Backoff(2, 10, largest=4) for _ in range(40)]
    for forces in growth**rounds * np.cos(turn * rounds):
        many.observe(forces, np.full(40, 1e-6))
        for backoff, force in zip(each, forces.tolist(), strict=True):
            backoff.observe(force, 1e-6)
        assert many.scale.tolist() == [backoff.scale for backoff in each]
    assert many.scale.min() < 1 < many.scale.max()


def test_many_budgets_project_as_each_would_alone():
    generator = np.random.default_rng(0)
    upper = generator.choice([0, 1, 3, np.inf], (200, 5)) + np.eye(5)[0]
    totals = generator.choice([0, 0.3, 1], 200) * np.minimum(upper.sum(axis=1), 9)
    sets = [
        Budget(Box(np.zeros(5), *own[:1]), own[1], exact=True)
        for own in zip(upper, totals, strict=True)
    ]
    budgets, steps = (
        Budgets(sets, np.ones((200, 5), dtype=bool)),
        generator.uniform(0.1, 5, (200, 5)),
    )
    for points in np.cumsum(
        [[[9]], [[0.01]], [[300]]] * generator.normal(size=(3, 200, 5)), axis=0
    ):
        expected = [*map(project_onto_budget, sets, points, steps)]
        assert budgets.project(points, steps) == pytest.approx(np.array(expected), abs=1e-10)


def test_a_crowd_reaches_the_solvers_answer_and_is_shown_by_its_total(launch):
    game, x, prices = fleet(500)
    run = launch({"game": game, "algorithm": TRACKING}, "matrix", status="converged")

    assert run.x == pytest.approx(x.ravel(), abs=1e-6)
    assert run.summary["prices"]["capacity"] == pytest.approx(prices, abs=1e-6)
    assert run.summary["total"]["value"] == pytest.approx(x.sum(axis=0), abs=1e-5)
    assert run.summary["total"]["median"] == pytest.approx(np.median(x, axis=0), abs=1e-6)
    assert run.summary["messages"] == pytest.approx(4 * 500 * run.summary["rounds"], rel=0.01)


def test_memory_grows_as_the_players_do():
    def peak(players):
        tracemalloc.start()
        TrackingBatch([plan_of({"players": players, "resources": 2, "capacity": 9.0})]).advance(2)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(10)  # which loads the libraries
    assert peak(1500) < 5.5 * peak(300)


@pytest.mark.parametrize(
    ("game", "network", "message"),
    [
        (
            {"players": 20_000, "resources": 100},
            {},
            "over the limit of 20,000 players or 1,500,000",
        ),
        ({"players": 1500, "resources": 1}, {"kind": "complete"}, "2,248,500 edges in a round"),
        ({"resources": 1}, {"mean_degree": 2, "edge_probability": 0.5}, "Remove one of them"),
    ],
)
def test_what_is_too_large_or_said_twice_is_refused(game, network, message):
    with pytest.raises(InputError, match=message):
        plan_of(game, network=network)


def test_a_degree_beyond_the_players_is_not_cut_in_silence():
    plan = plan_of({"players": 4, "resources": 1}, network={"mean_degree": 9})
    assert plan.warnings() == ["network.mean_degree is cut to 3: there are no more to hear."]
