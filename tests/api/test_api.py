"""The Python API, and players written in Python."""

import base64
import json
import math
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest

import nashmesh as nm
from nashmesh.checks.audit import audit
from tests.support.harness import nashmesh

pytestmark = pytest.mark.usefixtures("in_a_scratch_folder", "brief_searches")


def profit_lost(x, margin):
    return x.own[0] * (x.all.sum() - margin)


def duopoly(**second):
    first = nm.Player("a", profit_lost, params={"margin": 16})
    return [first, nm.Player("b", **(second or {"cost": profit_lost, "params": {"margin": 10}}))]


SCRIPT = """
import nashmesh as nm
import agent

def cost_of_b(x):
    return x.own * (x["a"] + x.own - 10.123456789)

result = nm.run([nm.Player("a", agent.cost), nm.Player("b", cost_of_b)], out="run")
print(result.status, *result.x["a"], *result.x["b"])
"""
USERS_AGENT_PY = """
SECRET_OF_NOBODY = 4.87654321

def cost(x):
    return x.own * (x.own + x["b"] - 16.987654321)
"""


def test_a_script_needs_no_main_guard_and_each_player_gets_only_its_own_code(tmp_path):
    (tmp_path / "agent.py").write_text(USERS_AGENT_PY)
    (tmp_path / "script.py").write_text(SCRIPT)
    output = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)

    status, *x = output.stdout.split()
    assert status == "converged", output.stderr
    expected = np.linalg.solve([[2, 1], [1, 2]], [16.987654321, 10.123456789])
    assert list(map(float, x)) == pytest.approx(expected)

    def holds(path, number):
        code = json.loads(path.read_text())["share"]["private"]["cost"]["code"]
        payload, packed = base64.b64decode(code["pickle"]), np.float64(number).tobytes()
        return packed in payload or packed[::-1] in payload

    shares = sorted(tmp_path.glob("run/agents/*/given.json"))
    found = [[holds(path, n) for n in (16.987654321, 10.123456789, 4.87654321)] for path in shares]
    assert found == [[True, False, False], [False, True, False]]
    assert audit(tmp_path / "run")["passed"]
    assert nashmesh("replay", "run").returncode == 0


async def test_it_runs_inside_a_running_loop_and_loads_again():
    result = nm.run(duopoly(), shared=[nm.Shared("cap", np.ones(2), 6)], rule="relay")
    loaded = nm.load(result.folder)

    assert result.converged
    assert (result.x["a"], result.x["b"]) == (
        pytest.approx([6], abs=1e-7),
        pytest.approx([0], abs=1e-7),
    )
    assert loaded.prices == {"cap": pytest.approx(4)}
    assert loaded.x["a"].tobytes() == result.x["a"].tobytes()
    trace = loaded.trace()
    assert trace["z"].shape == (len(trace), 3)
    assert trace["round"].max() == result.rounds


def alternate(k):
    return nx.DiGraph([("a", "b")] if k % 2 == 0 else [(1, 0)])


@pytest.mark.parametrize(
    ("network", "engine", "messages"),
    [
        (nx.path_graph(2), "virtual", 1200),
        (nx.DiGraph([("a", "b"), ("b", "a")]), "virtual", 1200),
        ([alternate(0), alternate(1)], "virtual", 600),
        (alternate, "virtual", 600),
        (alternate, "processes", 600),
    ],
)
def test_a_network_is_a_graph_a_list_or_a_function_of_k(network, engine, messages):
    result = nm.run("duopoly", network=network, engine=engine, tol=0, max_rounds=600)
    assert result.summary["messages"] == messages
    assert result.x["a"] == pytest.approx([16 / 3])


@pytest.mark.parametrize(
    ("actions", "expected"),
    [
        (nm.Box(upper=[1, np.inf]), [1, 4]),
        (nm.Ball(radius=2.5), [1.5, 2]),
        (nm.Simplex(2), [0.5, 1.5]),
        (nm.Budget(4, upper=2), [2, 2]),
        (nm.Polyhedron([[-1, 1]], [0]), [3.5, 3.5]),
        (lambda point: np.array([point[0], 0]), [3, 0]),
    ],
)
def test_every_kind_of_action_set(actions, expected):
    player = nm.Player("solo", gradient=lambda x: x.own - [3, 4], size=2, actions=actions)
    result = nm.run([player], engine="virtual")
    assert result.x["solo"] == pytest.approx(expected, abs=1e-8)
    assert result.summary["players"]["solo"]["gain"] < 1e-12


def test_a_cost_that_is_undefined_where_estimates_start_is_handled():
    # A Tullock contest: 0/0 at the first estimate, and the square root fails below zero.
    def contest(x, prize):
        return math.sqrt(x.own[0]) ** 2 - prize * x.own[0] / x.all.sum()

    players = [nm.Player(name, contest, actions=nm.Box(0), params={"prize": 9}) for name in "abc"]
    result = nm.run(players, engine="virtual", tol=1e-7)
    assert result.converged
    assert result.x["a"] == pytest.approx([2], abs=1e-5)


def wrong_sign(x):
    return -x.own


def too_long(x):
    return np.zeros(3)


def raises(x):
    return x["nobody"]


def not_a_number(x):
    return np.sqrt(-1 - x.own**2)


def fails_later(x):
    if x.own[0] > 3:
        raise RuntimeError("too far")
    return x.own - 5


def strays_for_good(x):
    return x.own - 5 + 0 * np.sqrt(3 - x["a"])


def line_of(function, offset):
    return f"test_api.py, line {function.__code__.co_firstlineno + offset}"


@pytest.mark.parametrize(
    ("gradient", "offset", "complaint"),
    [
        (wrong_sign, 0, "disagrees with the cost"),
        (too_long, 0, "should return 1 number"),
        (raises, 1, "KeyError: 'nobody'"),
        (not_a_number, 1, "invalid value"),
    ],
)
def test_a_bad_gradient_is_refused_with_the_player_and_the_line(
    tmp_path, gradient, offset, complaint
):
    with pytest.raises(nm.InputError) as caught:
        nm.run(duopoly(cost=lambda x: x.own**2, gradient=gradient))
    for part in ("player 'b'", line_of(gradient, offset), complaint):
        assert part in str(caught.value)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("gradient", "offset", "engine"),
    [(fails_later, 2, "processes"), (fails_later, 2, "virtual"), (strays_for_good, 1, "virtual")],
)
def test_a_gradient_that_fails_mid_run_fails_the_run_with_the_line(gradient, offset, engine):
    result = nm.run(duopoly(gradient=gradient), engine=engine)
    assert result.status == "failed"
    assert result.message.startswith("Player 'b'")
    assert line_of(gradient, offset) in result.message


def test_warnings_for_a_table_that_every_agent_would_get_and_for_a_game_that_is_not_monotone():
    margins = np.array([16.0, 10.0])
    players = [nm.Player(f"p{i}", lambda x, i=i: profit_lost(x, margins[i])) for i in range(2)]
    with pytest.warns(UserWarning, match="refers to 'margins'"):
        nm.run(players, engine="virtual")
    with pytest.warns(UserWarning, match="not strongly monotone"):
        nm.run(duopoly(gradient=lambda x: x.own - 9 * x["a"]), engine="virtual", max_rounds=5)


FIRMS_PY = """
'''Both firms.'''
import numpy as np

A_MARGIN = 16.25
B_MARGIN = 10.75

def cost_a(x):
    print("a is thinking")
    return x.own * (np.sum(x.all) - A_MARGIN)

def gradient_b(x, slope):  # b's own remark
    return slope @ x.all - B_MARGIN
"""
FIRMS_TOML = """
[game]
file = "firms.py"
players = [
    { name = "a", cost = "cost_a" },
    { name = "b", gradient = "gradient_b", params = { slope = [1, 2] } },
]
"""


def test_from_one_file_each_player_gets_only_what_it_needs(tmp_path):
    (tmp_path / "firms.py").write_text(FIRMS_PY)
    (tmp_path / "firms.toml").write_text(FIRMS_TOML)
    summary = json.loads(nashmesh("run", "firms.toml", "--out", "run", "--json").stdout)

    assert summary["x"] == {"a": pytest.approx([7.25]), "b": pytest.approx([1.75])}
    a, b = (path.read_text() for path in sorted(tmp_path.glob("run/agents/*/given.json")))
    assert [word in a for word in ("16.25", "10.75", "slope", "remark")] == [
        True,
        False,
        False,
        False,
    ]
    assert [word in b for word in ("16.25", "10.75", "cost_a")] == [False, True, False]

    (tmp_path / "firms.py").write_text(FIRMS_PY.replace("slope @ x.all", "slope @ x.al"))
    refused = nashmesh("run", "firms.toml")
    assert refused.returncode == 2
    assert "player 'b': firms.py, line 13 (`return slope @ x.al - B_MARGIN`)" in refused.stderr
    assert nm.run("run/scenario.toml", engine="virtual").summary["x"] == summary["x"]


@pytest.mark.filterwarnings("ignore:The game is not strongly monotone")
def test_a_coupling_that_is_weak_only_at_the_start_causes_no_early_stop():
    players = [
        nm.Player("a", gradient=lambda x: x.own - 1),
        nm.Player("b", gradient=lambda x: x.own - 1e4 * x["a"] ** 9, actions=nm.Box(9999.9)),
    ]
    result = nm.run(players, engine="virtual", step={"a": 0.5}, tol=1e-5)

    assert result.converged, result.message
    assert result.x["b"] == pytest.approx([1e4], abs=1e-3)


@pytest.mark.filterwarnings("ignore:The game is not strongly monotone")
def test_moves_whose_products_overflow_end_as_diverged():
    def gradient(x, rows, offset):
        return x.own - np.array(rows) @ x.others[0] ** 3 - offset

    data = {"a": ([[0, 3], [1, 2]], [-3, -1]), "b": ([[3, -2], [0, 3]], [1, 3])}
    players = [
        nm.Player(name, gradient=gradient, size=2, params={"rows": rows, "offset": offset})
        for name, (rows, offset) in data.items()
    ]
    assert nm.run(players, engine="virtual", max_rounds=100).status == "diverged"


def test_a_players_exit_handlers_are_run(tmp_path):
    source = "import atexit, os\nlog = open(f'calls-{os.getpid()}', 'w')\n"
    source += "atexit.register(log.close)\n"
    source += "def gradient(x):\n    log.write('.')\n    return x.own - 1\n"
    (tmp_path / "mine.py").write_text(source)
    (tmp_path / "mine.toml").write_text('[game]\nfile = "mine.py"\nplayers = [{ name = "a" }]')
    assert nashmesh("run", "mine.toml", "--out=run").returncode == 0

    pid = json.loads((tmp_path / "run/pids.json").read_text())["agents"]["a"]
    assert (tmp_path / f"calls-{pid}").read_text().startswith(".")


@pytest.mark.parametrize(
    "arguments",
    [{"game": duopoly()[0]}, {"shared": nm.Shared("c", [1, 1], 3)}, {"faults": {"kind": "loss"}}],
)
def test_one_thing_in_place_of_a_list_is_refused(arguments):
    with pytest.raises(nm.InputError, match="should be a list"):
        nm.run(**{"game": duopoly()} | arguments)
