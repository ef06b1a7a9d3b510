"""Constraints of one player, and shared ones that are matrices or functions."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import nashmesh as nm
from nashmesh.checks.audit import audit
from nashmesh.checks.replay import replay
from tests.support.harness import actions, firms, nashmesh, oligopoly, oligopoly_slope

pytestmark = [
    pytest.mark.usefixtures("in_a_scratch_folder", "brief_searches"),
    pytest.mark.filterwarnings("ignore:The game is not strongly monotone"),
]

FIRMS = firms(oligopoly, gradient=oligopoly_slope)
ROWS, BOUNDS = np.array([[1.0, 1, 1], [0, 0, 0], [1, 0, 0]]), [9, 0, 8]
CAPPED = [17 / 3, 8 / 3, 2 / 3]  # at the price 16/3, by the first-order conditions


def run(game, **arguments):
    return nm.run(game, **{"rule": "anderson", "engine": "virtual"} | arguments)


def wish(x, goal):
    return np.sum((x.own - goal) ** 2)


def wishing(*constraints, goals=(3, 2)):
    pairs = zip("ab", goals, constraints, strict=True)
    return [nm.Player(n, wish, params={"goal": goal}, constraints=g) for n, goal, g in pairs]


def together(x):
    return x["a"] + x["b"] - 3


def test_a_constraint_binds_only_its_player_and_only_that_agent_is_given_it():
    result = run(wishing(None, lambda x: x["a"] + x.own - 3.14159))
    shares = [path.read_text() for path in sorted(result.folder.glob("agents/*/given.json"))]

    assert actions(result) == pytest.approx([3, 0.14159])
    assert result.summary["equilibrium"] == "generalised"
    assert "hold 'b' at no common price" in result.message
    assert ['"constraints": null' in share for share in shares] == [True, False]
    assert replay(result.folder)["replay"]["matches"]
    assert audit(result.folder)["passed"]


@pytest.mark.parametrize(
    ("game", "shared", "x", "kind"),
    [
        (wishing(None, None), [nm.Shared("s", together, 0)], [2, 1], "variational"),
        (wishing(lambda x: x.own**2 - 4, lambda x: None), [], [2, 2], "nash"),
        (wishing(lambda x: together(x) - 9, None), [], [3, 2], "nash"),
        (wishing([lambda x: [x.own[0] - 9, x.all - 8], together], None), [], [1, 2], "generalised"),
        (
            wishing(None, None, goals=(0.3, 0.4)),
            [nm.Shared("s", lambda x: x.all @ x.all + x["a"] - x["b"], 1.0, equal=True)],
            None,
            "variational",
        ),
    ],
)
def test_the_verdict_says_what_kind_of_equilibrium_it_is(game, shared, x, kind):
    result = run(game, shared=shared)
    if x is None:  # the nearest point of the circle round (−1/2, 1/2)
        away = np.array([0.8, -0.1])
        x = np.array([-0.5, 0.5]) + 1.5**0.5 * away / np.linalg.norm(away)

    assert actions(result) == pytest.approx(x, abs=1e-7)
    assert result.summary["equilibrium"] == kind
    assert ("variational" in result.message) == (kind == "variational")


@pytest.mark.parametrize("rule", ["anderson", "relay", "tracking"])
@pytest.mark.parametrize("matrix", [np.ndarray.tolist, scipy.sparse.csr_array, pd.DataFrame])
def test_a_matrix_is_its_rows_and_has_an_array_of_prices(rule, matrix):
    game = firms(None, gradient=lambda x, margin: x.own + x.total - margin)
    result = run(game, shared=[nm.Shared("lines", matrix(ROWS), BOUNDS)], rule=rule, tol=1e-6)

    assert (result.status, actions(result)) == ("converged", pytest.approx(CAPPED, abs=1e-5))
    assert nm.load(result.folder).prices["lines"] == pytest.approx([16 / 3, 0, 0], abs=1e-4)


def test_a_function_gives_what_the_same_matrix_gives():
    result = run(FIRMS, shared=[nm.Shared("lines", lambda x: ROWS @ x.all, BOUNDS)])
    assert (result.status, actions(result)) == ("converged", pytest.approx(CAPPED))
    assert result.prices["lines"] == pytest.approx([16 / 3, 0, 0])


def test_constraints_may_read_the_total_where_only_that_is_tracked():
    game = [
        nm.Player(name, wish, params={"goal": 3}, contribution=[[weight]], constraints=own)
        for name, weight, own in [("a", 1, None), ("b", 2, lambda x: x.own - x.total / 12)]
    ]
    result = run(game, shared=[nm.Shared("square", lambda x: x.total**2, 4)])
    assert (result.status, actions(result)) == ("converged", pytest.approx([5 / 3, 1 / 6]))


@pytest.mark.parametrize("engine", ["virtual", "matrix"])
def test_a_constraint_that_changes_with_the_round_is_waited_for(engine):
    def ceiling(x):
        return x.own + x["a"] - (4.5 if x.round < 150 else 4)

    result = run(wishing(None, ceiling), engine=engine)
    assert (result.status, actions(result)) == ("converged", pytest.approx([3, 1]))


def test_a_shared_function_that_keeps_moving_is_followed():
    def moving(x):
        return x.all.sum() - 1e-3 * x.round

    result = run(wishing(None, None), shared=[nm.Shared("s", moving, 3)], tol=0, max_rounds=300)
    assert (result.status, actions(result)) == ("completed", pytest.approx([2.15, 1.15], abs=0.02))


def test_with_no_rule_named_one_that_can_take_the_game_is_used_and_stored():
    with pytest.warns(UserWarning, match="uses rule=\"anderson\", since .* 'b' has constraints"):
        result = run(wishing(None, together), rule=None, network=[("a", "b"), ("b", "a")])

    assert (result.status, result.summary["rule"]) == ("converged", "anderson")
    assert "The rule was anderson" in result.message
    assert 'name = "anderson"' in (result.folder / "scenario.toml").read_text()


def test_a_sweep_picks_that_rule_too():
    with pytest.warns(UserWarning, match='uses rule="anderson"'):
        study = nm.sweep(wishing(None, together), seeds=2, workers=1)
    assert list(study["status"]) == ["converged"] * 2


@pytest.mark.parametrize("rule", ["consensus", "tracking"])
@pytest.mark.parametrize(
    ("game", "shared"),
    [(wishing(None, together), []), (wishing(None, None), [nm.Shared("s", together, 0)])],
)
def test_a_rule_that_cannot_take_the_game_refuses_it_and_names_one_that_can(rule, game, shared):
    with pytest.raises(nm.InputError, match=r'rule: this rule cannot take .* Use rule="anderson"'):
        run(game, shared=shared, rule=rule)


class Stays:
    """Claims that its start is the answer."""

    takes_constraints = keeps_prices = is_done = True

    def __init__(self, view):
        pass

    def update(self, z, heard):
        return z


def judged(game, start, shared=()):
    settings = {"algorithm.init": dict(zip("ab", start, strict=False))}
    return run(game, shared=shared, rule=Stays, settings=settings, engine="matrix")


@pytest.mark.parametrize(
    ("start", "status", "words"),
    [
        ([1.5, 1.5], "converged", "may be one of many"),
        ([2.9, 0.1], "converged", "may be one of many"),
        ([3, 2], "stalled", "A constraint of 'a' is broken by 2"),
        ([1.5, 1.5 + 1e-6], "stalled", "is broken by 1e-06"),
        ([1, 1], "not_equilibrium", "'a' gains 3 by moving from 1 to 2"),
        ([0.5, 2.5], "not_equilibrium", "'b' gains 0.25 by moving from 2.5 to "),
    ],
)
def test_a_profile_is_judged_by_its_feasibility_and_by_feasible_replies(start, status, words):
    result = judged(wishing(together, together), start)
    assert result.status == status
    assert words in result.message


def test_the_verdict_finds_the_prices_of_a_shared_function_and_refuses_unequal_ones():
    disc = [nm.Shared("disc", lambda x: x.all @ x.all, 1)]
    game = wishing(None, None, goals=(3, 4))

    assert judged(game, [0.6, 0.8], disc).prices["disc"] == pytest.approx(4)
    assert judged(game, [0.6, 0.8], disc).converged
    assert judged(game, [0.8, 0.6], disc).status == "stalled"


@pytest.mark.parametrize("is_shared", [False, True])
def test_a_better_reply_beyond_an_obstacle_is_found_by_the_verdict_and_by_anderson(is_shared):
    def outside(x):
        return 1 - x["a"] ** 2

    game = wishing(None if is_shared else outside, None, goals=(0.3, 2))
    shared = [nm.Shared("obstacle", outside, 0)] * is_shared
    solved = run(game, shared=shared, settings={"algorithm.init": -2})
    poor = judged(game, [-1, 2], shared)

    assert poor.status == "not_equilibrium"
    assert poor.summary["players"]["a"]["gain"] == pytest.approx(1.2, abs=0.02)
    assert (solved.status, actions(solved)) == ("converged", pytest.approx([1, 2]))
    assert "a constraint is not convex" in solved.message


@pytest.mark.parametrize(("entries", "narrowest"), [(2, 2.0), (8, 1.05)])
def test_a_saddle_on_a_concave_constraint_is_no_equilibrium(entries, narrowest):
    """The nearest point outside an ellipsoid is on its shortest axis. The first axis is longer."""
    weights = np.array([1, *[0.2] * (entries - 2), narrowest])
    outside = {"size": entries, "constraints": lambda x: 1 - weights @ x.own**2}
    game = [nm.Player("a", wish, params={"goal": 0}, **outside)]

    assert judged(game, np.eye(entries)[:1]).status == "not_equilibrium"
    nearest = judged(game, np.eye(entries)[-1:] / narrowest**0.5)
    assert (nearest.status, nearest.summary["players"]["a"]["scope"]) == ("converged", "local")


def test_anderson_leaves_such_a_saddle():
    outside = {"size": 2, "constraints": lambda x: 1 - x.own**2 @ [1, 2]}
    result = run([nm.Player("a", wish, params={"goal": [0.1, 0]}, **outside)])
    assert (result.status, abs(actions(result))) == ("converged", pytest.approx([0.2, 0.48**0.5]))


def test_a_start_where_a_broken_constraint_of_ones_own_is_flat_is_left():
    keys = {"actions": nm.Box(0, 10), "constraints": lambda x: 1 - x.own.prod()}
    result = run([nm.Player("a", lambda x: x.own @ [1, 4], size=2, **keys)])
    assert (result.status, actions(result)) == ("converged", pytest.approx([2, 0.5]))


@pytest.mark.slow
def test_a_cost_without_a_lowest_point_ends_by_itself():
    game = [nm.Player("a", lambda x: -x.own, constraints=lambda x: 1 - x.own)]
    result = nm.run(game, rule="anderson", engine="matrix")
    assert result.status == "not_equilibrium"
    assert "may have no lowest point" in result.message


def test_a_forgotten_return_is_warned_of():
    with pytest.warns(UserWarning, match="line .* the constraint returns nothing"):
        run(wishing(lambda x: None, None))


def test_constraints_that_cannot_be_met_are_named():
    result = run(wishing(lambda x: x.own**2 + 1, None), max_rounds=200)
    assert not result.converged
    assert "A constraint of 'a' is broken by" in result.message


def test_a_constraint_without_a_value_is_not_called_met():
    result = judged(wishing(lambda x: np.sqrt(2.5 - x.own) - 9, None), [3, 2])
    assert not result.converged
    assert "or a constraint has no value" in result.message


def sharing(*arguments, **keywords):
    return {"game": wishing(None, None), "shared": [nm.Shared("s", *arguments, **keywords)]}


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"game": wishing([[1, 1]], None)}, "player 'a': constraints should be a function"),
        ({"game": wishing(lambda x: x.own <= 3, None)}, "line .* returned true or false"),
        ({"game": wishing(lambda x: x["c"], None)}, "line .* the constraint raised KeyError"),
        ({"game": wishing(lambda x: "no", None)}, "the constraint returned 'no'"),
        ({"game": wishing(lambda x: x.own - x.random.random(), None)}, "draws at random"),
        (sharing(lambda x: x.own, 1), r"shared\[0\]: .* reads x.own, which differs"),
        (
            sharing(lambda x: x.all, [1, 2, 3]),
            r"shared\[0\].bound: has 3 values and needs one, or 2",
        ),
        (sharing([together, together], 1), "give one function that returns a list"),
        (sharing(lambda x: None, 1), "returns 0 numbers"),
        (sharing([[1, 1], [1]], 1), r"shared\[0\].rows\[1\]: has 1 numbers and needs 2"),
        (sharing([[1, 1], [0, 0]], -1), r"rows\[1\]: is all zeros, so no action meets"),
        (sharing([[1, 1]], 1, equal=[True, False]), r"equal: has 2 values"),
        (sharing([[1, 1]], np.nan), "bound: should be a finite number"),
    ],
)
def test_bad_input_is_refused_by_name(arguments, complaint):
    with pytest.raises(nm.InputError, match=complaint):
        run(**arguments)


SCENARIO = """
[game]
file = "pair.py"
players = [
    { name = "a", params = { goal = 3 } },
    { name = "b", params = { goal = 4, most = 0.6 }, constraints = "below" },
]
shared = [
    { name = "disc", function = "square", bound = 1, params = { scale = 1 } },
    { name = "box", rows = [[1, 0], [0, 1]], bound = [5, 5] },
]
"""
CODE = """
SECRET = 0.25

def cost(x, goal):
    return (x.own - goal) ** 2

def below(x, most):
    return x.own - most + SECRET - 0.25

def square(x, scale):
    return scale * x.all @ x.all
"""


def test_a_scenario_states_them_all_and_its_run_has_a_report(tmp_path):
    (tmp_path / "pair.toml").write_text(SCENARIO)
    (tmp_path / "pair.py").write_text(CODE)
    ran = nashmesh("run", "pair.toml", "--out", "run", cwd=tmp_path)
    shares = [path.read_text() for path in sorted(tmp_path.glob("run/agents/*/given.json"))]

    assert ran.returncode == 0, ran.stderr
    assert 'This run uses algorithm.name = "anderson"' in ran.stderr
    assert "disc = 2.75, box = 0 in all 2 rows" in ran.stdout
    assert actions(nm.load(tmp_path / "run")) == pytest.approx([0.8, 0.6])
    assert ["SECRET" in share for share in shares] == [False, True]
    assert nashmesh("report", "run", cwd=tmp_path).returncode == 0


NAU = [
    [[[3, 1], [0, 0]], [[0, 0], [1, 2]]],
    [[[0, 0], [2, 1]], [[1, 3], [0, 0]]],
    [[[2, 0], [0, 0]], [[0, 0], [0, 3]]],
]


@pytest.mark.parametrize("choices", [(2, 3), (2, 3, 2), (3, 2, 2, 2)])
def test_a_finite_game_takes_any_number_of_players(choices):
    payoffs = np.random.default_rng(len(choices)).normal(size=(len(choices), *choices))
    result = run("default", settings={"game": {"payoffs": payoffs}})
    strategies = list(result.x.values())

    assert result.converged, result.message
    for player, own in enumerate(payoffs):
        others = [part for j, s in enumerate(strategies) if j != player for part in (s, [j])]
        earnings = np.einsum(own, range(len(choices)), *others, [player])
        assert earnings @ strategies[player] == pytest.approx(earnings.max(), abs=1e-7)


@pytest.mark.parametrize(
    ("game", "complaint"),
    [
        ({"payoffs": NAU[:2]}, "has arrays for 2 players, so each needs 2 levels"),
        (
            {"payoffs": [*NAU[:2], [[[2, 0], [0]], NAU[2][1]]]},
            r"payoffs\[2\]\[0\]\[1\].* list of 2",
        ),
        ({"payoffs": [*NAU[:2], [[[2, "0"], [0, 0]], NAU[2][1]]]}, "should be a finite number"),
        ({"payoffs": [[1, 2], [3]]}, r"game.payoffs\[1\].* list of 2"),
        ({"payoffs": [[1, 2]], "column_payoffs": [[1, 2], [3, 4]]}, "column_payoffs.* list of 1"),
        ({"payoffs": NAU, "names": ["a", "b"]}, "has 2 names for 3 players"),
        ({"payoffs": NAU, "column_payoffs": [[1]]}, "is in game.payoffs already"),
    ],
)
def test_a_finite_game_of_the_wrong_shape_is_refused(game, complaint):
    with pytest.raises(nm.InputError, match=complaint):
        run("default", settings={"game": game})
