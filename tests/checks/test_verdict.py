"""What the final check says of users' own games, and what it costs."""

import signal

import numpy as np
import pytest

import nashmesh as nm
from nashmesh.checks.replay import replay
from nashmesh_core.protocol.records import RecordError
from tests.support.harness import (
    actions,
    firms,
    nashmesh,
    oligopoly,
    oligopoly_slope,
    quadratic,
)

pytestmark = [
    pytest.mark.usefixtures("in_a_scratch_folder"),
    pytest.mark.filterwarnings("ignore:The game is not strongly monotone"),
]


def run(game, **arguments):
    return nm.run(game, **{"engine": "virtual"} | arguments)


@pytest.mark.parametrize(
    ("lower", "engine"), [(1e-6, "processes"), (0, "virtual"), (1e-12, "matrix")]
)
def test_a_contest_that_starts_at_its_pole_is_solved_from_the_cost_alone(lower, engine):
    def bid(x, margin):
        return x.own - margin * x.own / x.all.sum()

    result = run(firms(bid, (12, 6, 6), actions=nm.Box(lower)), engine=engine)

    assert result.converged, result.message
    assert actions(result) == pytest.approx([2.88, 0.96, 0.96], abs=1e-7)


@pytest.mark.parametrize("engine", ["virtual", "matrix"])
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("money", [1e-9, 1, 1e9])
@pytest.mark.parametrize("kind", ["cost", "quadratic"])
def test_units_change_neither_the_equilibrium_nor_the_verdict(kind, money, unit, engine):
    margins = np.array([20.3, 17.1, 15.4])
    if kind == "cost":

        def cost(x, margin):
            return money * x.own / unit * (x.all.sum() / unit - margin)

        result = run(firms(cost, margins, actions=nm.Box(0, 12 * unit)), engine=engine)
    else:
        rows, offset = (np.eye(3) + 1) * money / unit**2, -margins * money / unit
        game = quadratic(rows, offset, lower=[0] * 3, upper=[12 * unit] * 3)
        result = run("default", settings={"game": game}, engine=engine)

    assert result.converged, result.message
    assert actions(result) / unit == pytest.approx(margins - margins.sum() / 4, rel=1e-6)
    assert result.residual <= 1e-8 or "rounding puts tol = 1e-08 out of reach" in result.message


def test_a_tol_that_can_be_reached_is_waited_for():
    result = run(firms(None, (20.3, 17.1, 15.4), gradient=oligopoly_slope), tol=1e-13)
    assert (result.status, result.residual <= 1e-13) == ("converged", True)


def test_an_equilibrium_at_zero_is_reached_though_it_has_no_scale():
    game = firms(lambda x, margin: np.expm1(x.own) - x.own + x.own * x.all.sum(), actions=nm.Box())
    result = run(game, settings={"algorithm.init": "random"})
    assert (result.status, actions(result)) == ("converged", pytest.approx([0] * 3, abs=1e-8))


def two_valleys(x):
    return (x.own * (x.own - 2)) ** 2 - 0.5 * x.own**2 * (3 - x.own)


def two_valleys_slope(x):
    return x.own * (x.own - 2) * (4 * x.own - 2.5)


@pytest.mark.parametrize(
    ("keys", "gain", "better"),
    [
        ({"cost": two_valleys}, 2, [2]),
        ({"gradient": two_valleys_slope}, 2, [2]),
        ({"cost": two_valleys, "gradient": two_valleys_slope, "actions": nm.Box(-9, 1e4)}, 2, [2]),
        (
            {
                "cost": lambda x: np.cos(x.own),
                "gradient": lambda x: -np.sin(x.own),
                "actions": nm.Box(-1, 4),
            },
            2,
            [np.pi],
        ),
        ({"gradient": lambda x: -2 * x.own, "actions": nm.Box(-1, 3)}, 9, [3]),
        # The way down is along no axis.
        (
            {
                "cost": lambda x: x.own @ x.own - 0.6 * x.own.sum() ** 2,
                "size": 2,
                "actions": nm.Box(0, 5),
            },
            10,
            [5, 5],
        ),
    ],
)
def test_a_stationary_point_that_can_be_beaten_is_not_an_equilibrium(keys, gain, better):
    result = run([nm.Player("calm", lambda x: (x.own - 1) ** 2), nm.Player("tempted", **keys)])
    player = result.summary["players"]["tempted"]

    assert (result.status, result.error) == ("not_equilibrium", None)
    assert (player["gain"], player["best_response"]) == (
        pytest.approx(gain),
        pytest.approx(better, abs=1e-3),
    )
    assert f"'tempted' gains {gain} by moving from" in result.message
    assert "calm'" not in result.message


@pytest.mark.parametrize("centre", [1e4, 1e6])
def test_a_hill_is_seen_however_far_from_zero_it_stands(centre):
    game = [nm.Player("a", lambda x: ((x.own - centre) ** 2 - 1) ** 2 + 0.25 * (x.own - centre))]
    result = run(game, settings={"algorithm.init": centre + 1})
    assert result.status == "not_equilibrium"
    assert result.summary["players"]["a"]["gain"] == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("role", ["cost", "gradient"])
def test_entries_of_very_different_sizes_are_each_solved(role):
    unit = np.array([1e6, 1e-6])
    functions = {
        "cost": lambda x: np.cosh(x.own / unit - 3).sum(),
        "gradient": lambda x: np.sinh(x.own / unit - 3) / unit,
    }
    result = run([nm.Player("a", size=2, actions=nm.Box(0, 10 * unit), **{role: functions[role]})])
    assert (result.status, result.x["a"] / unit) == ("converged", pytest.approx([3, 3]))


@pytest.mark.parametrize(
    "keys", [{"cost": lambda x: (x.own - 1) ** 4}, {"gradient": lambda x: (x.own - 1) ** 3}]
)
def test_a_flat_minimum_is_found_and_no_error_is_claimed_for_it(keys):
    result = run([nm.Player("a", **keys)])
    assert (result.status, result.x["a"], result.error) == ("converged", pytest.approx([1]), None)


def test_a_function_may_raise_anything_where_its_own_estimate_has_strayed():
    def cost(x, margin):
        assert x.own[0] >= 1
        return oligopoly(x, margin)

    assert actions(run(firms(cost, actions=nm.Box(1, 12)))) == pytest.approx([7, 4, 2])


def test_a_concave_quadratic_exits_with_3(launch):
    game = quadratic([[-2, 0], [0, 2]], [0, -2], lower=[-1, -9], upper=[2, 9])
    ended = launch({"game": game}, status="not_equilibrium")
    assert (ended.launcher.returncode, ended.summary["players"]["p0"]["gain"]) == (
        3,
        pytest.approx(4),
    )


def test_a_gradient_that_is_wrong_only_near_the_end_is_caught_by_the_cost():
    def slope(x, margin):
        return oligopoly_slope(x, margin) + (x.own > 3)

    assert run(firms(oligopoly, gradient=slope)).status == "not_equilibrium"


@pytest.mark.parametrize(
    ("keys", "scope"),
    [
        ({"cost": lambda x: (x.own - 1) ** 2}, "searched"),
        ({"gradient": lambda x: x.own - 1}, "local"),
        ({"cost": lambda x: np.log(1 + (x.own - 1) ** 2)}, "local"),
    ],
)
def test_a_claim_says_how_far_it_reaches(keys, scope):
    result = run([nm.Player("solo", **keys)])
    assert (result.status, result.summary["players"]["solo"]["scope"]) == ("converged", scope)
    assert ("only local" in result.message) == (scope == "local")


def test_the_error_of_a_run_that_is_cut_short_is_its_true_error():
    def cost(x, margin):
        return x.own**4 / 4 + x.own * (x.all.sum() - margin)

    solution = np.array([3.0, 2.0, 1.0])
    result = run(firms(cost, solution**3 + solution + 6), tol=0, max_rounds=12)
    assert result.error == pytest.approx(np.abs(actions(result) - solution).max(), abs=1e-9)
    assert result.error > 1e-4


@pytest.mark.parametrize("has_gradient", [False, True])
@pytest.mark.slow
def test_the_checks_take_fewer_calls_than_200_rounds(has_gradient, tmp_path):
    log = tmp_path / "calls"

    def counted(function):
        def wrapper(x):
            with log.open("a") as file:
                file.write(".")
            return function(x)

        return wrapper

    def calls(rounds):
        log.write_text("")
        bill = counted(lambda x: x.own @ (x.all.reshape(-1, 6).mean(axis=0) + x.own + np.arange(6)))
        slope = counted(
            lambda x: x.all.reshape(-1, 6).mean(axis=0) + x.own * 61 / 30 + np.arange(6)
        )
        keys = {"size": 6, "actions": nm.Simplex(20), "gradient": slope if has_gradient else None}
        run([nm.Player(f"p{i}", bill, **keys) for i in range(30)], tol=0, max_rounds=rounds)
        return log.stat().st_size

    checks = calls(0)
    # Searches go on for a third of a second if there is time, for 1,200 calls each at the most.
    assert checks <= 200 * (calls(20) - checks) / 20 + 30 * 1200
    assert checks < 30 * 3000, "a Jacobian of the whole game would take more"


SLOW_WHEN_CHECKED = """
import pathlib, time

def cost(x):
    has_ended = list(pathlib.Path({run!r}).glob("agents/*/report-0.json"))
    if has_ended and pathlib.Path({flag!r}).exists():
        time.sleep(0.2)
    return (x.own[0] - 1) ** 2
"""


def test_a_long_check_shows_progress_and_can_be_stopped_and_done_later(launch, tmp_path):
    flag = tmp_path / "slow"
    flag.touch()
    source = SLOW_WHEN_CHECKED.format(flag=str(flag), run=str(tmp_path / "run-0"))
    started = launch.start(
        {"game": {"kind": "python", "players": [{"name": "a", "source": source}]}}
    )

    assert "checking each player's best response: 1 of 1" in started.launcher.stderr.readline()
    started.launcher.send_signal(signal.SIGTERM)
    summary = started.finish("interrupted").summary
    assert (summary["x"], summary["residual"]) == ({"a": [pytest.approx(1)]}, None)
    flag.unlink()
    assert replay(started.folder)["status"] == "converged"


def test_a_game_over_the_limit_is_refused_with_its_counts_before_its_code_is_touched():
    class Unsendable:
        def __call__(self, x): ...
        def __reduce__(self):
            raise AssertionError

    players = [nm.Player(f"p{i}", Unsendable(), size=24) for i in range(200)]
    with pytest.raises(
        nm.InputError, match=r"200 players and 1 shared .* 201 agents and 4,801 var"
    ):
        nm.run(players, shared=[nm.Shared("cap", np.ones(4800), 1)])
    with pytest.raises(nm.InputError, match=r'260 agents .* Use engine="virtual"'):
        nm.run([nm.Player(f"p{i}", lambda x: 1 / 0) for i in range(260)])


def test_an_agent_whose_function_gives_other_values_says_so(monkeypatch):
    def cost(x, margin):
        precision = getattr(np, "chosen_precision", np.float32)
        return precision(oligopoly(x, margin))

    monkeypatch.setattr(np, "chosen_precision", np.float64, raising=False)
    result = nm.run(firms(cost))

    assert result.status == "failed"
    assert "gives other values in its agent than in the launcher" in result.message
    assert run(firms(cost)).converged


def test_a_replay_that_differs_blames_the_arithmetic_if_the_files_are_whole(monkeypatch):
    monkeypatch.setattr(np, "last_digit", 0.0, raising=False)
    game = firms(None, gradient=lambda x, margin: oligopoly_slope(x, margin) + np.last_digit)
    folder = run(game, tol=0, max_rounds=10).folder
    monkeypatch.setattr(np, "last_digit", 1e-14)

    with pytest.raises(
        RecordError, match="files are whole, so the arithmetic differs: another BLAS"
    ):
        replay(folder)


@pytest.mark.slow
def test_a_random_function_is_named_before_the_run_after_it_and_in_a_replay():
    def slope(x, margin):
        return oligopoly_slope(x, margin) + np.random.default_rng().normal(0, 0.01)

    with pytest.warns(UserWarning, match="gives different values for the same point"):
        result = run(firms(None, gradient=slope), settings={"run.patience": 200})

    assert (result.status, result.error) == ("stalled", None)
    assert "gives different values for the same point" in result.message
    assert "gives different values for the same point" in nashmesh("replay", result.folder).stderr


@pytest.mark.parametrize("loss", [1e11, 1e16, 1e30])
@pytest.mark.parametrize("engine", ["virtual", "matrix"])
def test_a_huge_loss_on_an_unused_move_does_not_pass_for_convergence(launch, engine, loss):
    payoffs = [[3, -1, loss], [-2, 1, loss], [-loss, -loss, 0]]
    scenario = {"game": {"payoffs": payoffs}, "algorithm": {"name": "anchored"}}
    summary = launch(scenario | {"run": {"max_rounds": 150}}, engine).summary

    assert summary["status"] in ("max_rounds", "stalled")
    # Against (½, ½), the first two rows win 1 and −½, and so an even mix of them gives up ¾.
    assert summary["players"]["row"]["gain"] == pytest.approx(0.75)
    assert "It is there" not in summary["message"]


def test_a_huge_slope_that_defeats_a_projection_does_not_pass_for_convergence():
    def slope(x):
        return np.append(2 * (x.own[:3] - [0.27, 0.31, 0.42]), 1e17)

    actions = nm.Polyhedron(np.ones((1, 4)), [1], lower=0)
    result = run([nm.Player("a", size=4, actions=actions, gradient=slope)], max_rounds=200)
    assert not result.converged or result.x["a"] == pytest.approx([0.27, 0.31, 0.42, 0])


def test_a_liar_who_has_stopped_lying_is_judged_like_anyone():
    on_a_hill = nm.Player("a", lambda x: -(x.own**2), actions=nm.Box(-1, 1))
    game = [on_a_hill, nm.Player("b", lambda x: (x.own - 1) ** 2)]
    result = run(game, step=0.2, faults=[{"kind": "lie", "agent": "a", "stop": 1}])
    assert (result.status, result.summary["liars"]) == ("not_equilibrium", [])


@pytest.mark.parametrize(("large", "small"), [(1e9, 1e-9), (1e8, 1e-8), (1e9, 1e-6)])
@pytest.mark.parametrize("rule", ["tracking", "relay"])
def test_a_tiny_entry_beside_a_huge_one_is_never_called_settled_short_of_its_best(
    large, small, rule
):
    def cost(x):
        return (x.own[0] / large - 5) ** 2 + (x.own[1] / small - 5) ** 2

    players = [nm.Player(name, cost, size=2, actions=nm.Box(0)) for name in "abc"]
    result = nm.run(players, rule=rule, engine="matrix", max_rounds=100)

    assert not result.converged or actions(result)[1::2] / small == pytest.approx(5, rel=1e-4)
