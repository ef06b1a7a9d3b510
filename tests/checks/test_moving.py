"""Costs that read the round, and costs that draw at random."""

import numpy as np
import pytest

import nashmesh as nm
from nashmesh.checks.replay import replay
from nashmesh.report.series import load_series
from tests.support.harness import actions, firms, oligopoly, oligopoly_slope

pytestmark = pytest.mark.usefixtures("in_a_scratch_folder", "brief_searches")

SOLUTION = np.array([7, 4, 2])


def tide(round_):
    """Each margin rises by this, and so each action by a quarter of it."""
    return 2 * np.sin(round_ / 50)


@pytest.mark.parametrize("engine", ["processes", "virtual", "matrix"])
def test_the_error_is_measured_against_the_equilibrium_of_each_round(engine):
    game = firms(lambda x, margin: oligopoly(x, margin + tide(x.round)))
    keys = {"tol": 0, "max_rounds": 200, "settings": {"run.sample_every": 10}}
    result = nm.run(game, rule="relay", network="complete", engine=engine, **keys)
    series = load_series(result.folder, "")
    expected = np.abs(series.x - SOLUTION - tide(series.rounds)[:, None] / 4).max(axis=1)

    assert series.measures["error"] == pytest.approx(expected, abs=1e-8)
    assert result.error == pytest.approx(expected[-1], abs=1e-8)
    assert 0 < result.summary["floor"]["error"] <= expected[series.rounds >= 150].max() + 1e-8
    if engine != "matrix":
        assert replay(result.folder)["error"] == result.error


@pytest.mark.parametrize("engine", ["virtual", "matrix"])
def test_agents_do_not_stop_before_a_shock_that_their_costs_hold(engine):
    game = firms(None, gradient=lambda x, margin: oligopoly_slope(x, margin + 4 * (x.round >= 700)))
    result = nm.run(game, engine=engine)
    assert (result.status, actions(result)) == ("converged", pytest.approx(SOLUTION + 1))


def test_a_cost_that_never_rests_is_told_to_run_for_a_set_time():
    game = firms(None, gradient=lambda x, margin: oligopoly_slope(x, margin + tide(x.round)))
    result = nm.run(game, max_rounds=300, engine="virtual")

    assert (result.status, "change with the round" in result.message) == ("max_rounds", True)
    assert nm.run(game, max_rounds=300, settings=result.summary["advice"]).status == "completed"


@pytest.mark.parametrize("role", ["cost", "gradient"])
@pytest.mark.slow
def test_seeded_noise_has_a_floor_that_is_reported_and_replays(role):
    def run(noise, **arguments):
        function = {"cost": oligopoly, "gradient": oligopoly_slope}[role]
        keys = {
            "cost": None,
            role: lambda x, margin: function(x, margin + noise * x.random.normal()),
        }
        return nm.run(firms(**keys), step=0.3, max_rounds=500, **arguments)

    loud, quiet = run(1.0), run(0.01, engine="virtual")
    series = load_series(loud.folder, "")
    true_floor = np.median(np.abs(series.x - SOLUTION).max(axis=1)[series.rounds >= 375])

    assert (loud.status, "The costs are random" in loud.message) == ("max_rounds", True)
    assert loud.summary["floor"]["error"] == pytest.approx(true_floor, rel=0.15)
    assert quiet.summary["floor"]["error"] == pytest.approx(true_floor / 100, rel=0.2)
    assert replay(loud.folder)["replay"]["matches"]
    assert run(1.0, engine="matrix").summary["x"] == loud.summary["x"]
    assert run(1.0, engine="virtual", seed=2).summary["x"] != loud.summary["x"]


def test_noise_that_begins_late_is_still_averaged_out_of_the_residual():
    def slope(x, margin):
        return oligopoly_slope(x, margin) + (x.random.normal() if x.round > 20 else 0)

    keys = {"tol": 0, "max_rounds": 24, "settings": {"run.sample_every": 12}}
    result = nm.run(firms(None, gradient=slope), engine="virtual", **keys)
    assert result.error == pytest.approx(np.abs(actions(result) - SOLUTION).max(), abs=0.06)
    assert result.summary["residual_error"] > 0


@pytest.mark.slow
def test_the_matrix_engine_does_not_stop_on_a_lucky_draw():
    def slope(x, margin):
        return oligopoly_slope(x, margin) + x.random.normal(0, 0.1)

    result = nm.run(firms(None, gradient=slope), tol=0.05, max_rounds=500, engine="matrix")
    assert (result.status, "a sample of draws" in result.message) == ("converged", True)
    assert actions(result) == pytest.approx(SOLUTION, abs=0.1)


@pytest.mark.parametrize(
    ("engine", "tol", "words"),
    [
        ("virtual", 1e-4, "tried ahead with x.round = 300"),
        ("matrix", 1e-4, "tried ahead with x.round = 300"),
        ("virtual", 0, "no value at this profile in round 300"),
    ],
)
def test_a_table_that_is_one_round_short_is_named_with_the_round(engine, tol, words):
    table = [0.0] * 300
    game = firms(None, gradient=lambda x, margin: oligopoly_slope(x, margin + table[x.round]))
    assert words in nm.run(game, tol=tol, max_rounds=300, engine=engine).message
