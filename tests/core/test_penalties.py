"""Non-smooth terms, against their optimality conditions and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import nashmesh as nm
from nashmesh.checks.audit import audit
from nashmesh.checks.replay import replay
from nashmesh.engines.processes.launcher import can_run
from nashmesh_core.problem.penalties import PiecewiseLinear
from nashmesh_core.problem.sets import Box, Budget, Polyhedron
from nashmesh_core.protocol.shares import Hinges
from tests.support.harness import actions, firms, oligopoly, quadratic

pytestmark = pytest.mark.usefixtures("in_a_scratch_folder")

needs_fork = pytest.mark.skipif(not can_run(), reason="this system cannot fork")
ENGINES = [pytest.param("processes", marks=needs_fork), "virtual", "matrix"]


@given(
    st.integers(0, 10**6), st.integers(1, 5), st.sampled_from(["box", "at most", "exact", "faces"])
)
def test_a_proximal_point_cannot_be_improved_on(seed, size, kind):
    dice = np.random.default_rng(seed)
    inside = dice.integers(-2, 3, size).astype(float)
    below, above = dice.choice([0, 1, 2.5, np.inf], (2, size))
    box = Box(inside - below, inside + above)
    rows = {"box": np.zeros((1, size)), "faces": dice.integers(-2, 3, (2, size))}.get(
        kind, np.outer([1, -1][: 1 + (kind == "exact")], np.ones(size))
    )
    sets = {"box": box, "faces": Polyhedron(box, rows * 1.0, rows @ inside)}
    own_set = sets.get(kind) or Budget(box, inside.sum(), kind == "exact")
    terms = [
        Hinges(dice.integers(-2, 3, size) * 1.0, *dice.choice([0, 0.5, 2], (2, size))) for _ in "12"
    ]
    point, step = dice.normal(0, 4, size), dice.choice([0.1, 1, 3], size)
    if kind == "faces":  # which cannot weigh the entries
        step[:] = step[0]

    found = PiecewiseLinear(terms).within(own_set)(point, step)

    # It minimises the penalty plus the slope of the distance there, which is a linear programme.
    epigraph = [
        (
            np.hstack([np.diag(slopes), -np.eye(2 * size)[k * size : (k + 1) * size]]),
            slopes * term.at,
        )
        for k, term in enumerate(terms)
        for slopes in (term.above, -term.below)
    ]
    matrix = np.vstack([np.pad(rows, [(0, 0), (0, 2 * size)]), *(part for part, _ in epigraph)])
    limits = np.concatenate([rows @ inside, *(limit for _, limit in epigraph)])
    near = [*zip(np.maximum(box.lower, found - 1), np.minimum(box.upper, found + 1), strict=True)]
    costs = [*(found - point) / step, *[1] * 2 * size]
    least = linprog(costs, matrix, limits + 1e-10, bounds=near + [(None, None)] * 2 * size).fun
    penalty = sum(
        np.maximum(t.above * (found - t.at), t.below * (t.at - found)).sum() for t in terms
    )
    assert (rows @ found <= rows @ inside + 1e-9).all()
    assert (found - point) / step @ found + penalty <= least + 1e-6


@pytest.mark.parametrize("engine", ENGINES)
def test_firms_that_pay_to_change_their_output_stay_exactly_where_it_does_not_pay(engine):
    penalties = [nm.Absolute(1, center=4), nm.Hinge(9, above=9, below=1)]
    result = nm.run(firms(oligopoly, penalties=penalties), engine=engine, tol=1e-11)

    assert result.converged, result.message
    assert actions(result) == pytest.approx([6, 4, 3], abs=1e-10)
    assert result.x["b"][0] == 4
    assert result.summary["players"]["a"]["cost"] == pytest.approx(6 * (13 - 20) + 2)
    assert result.error < 1e-10
    if engine != "matrix":
        assert (replay(result.folder)["replay"]["matches"], audit(result.folder)["passed"]) == (
            True,
            True,
        )


def shrink(point, step, weight):
    return point * max(0, 1 - step * weight / max(np.hypot.reduce(point), 1e-300))


@pytest.mark.filterwarnings("ignore:The game is not strongly monotone")
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("weight", "own_set", "expected"),
    [(1, nm.Box(), [2.4, 3.2]), (6, nm.Box(), [0, 0]), (1, nm.Ball(0, 2), [1.2, 1.6])],
)
def test_a_users_own_proximal_map(engine, weight, own_set, expected):
    penalty = nm.Proximal(shrink, lambda action, weight: weight * np.hypot.reduce(action))
    keys = {"size": 2, "actions": own_set, "params": {"weight": weight}, "penalties": penalty}
    game = [
        nm.Player("leader", lambda x: (x.own - 1) ** 2),
        nm.Player("sparse", lambda x: np.sum((x.own - x["leader"] * [3, 4]) ** 2) / 2, **keys),
    ]
    result = nm.run(game, engine=engine, tol=1e-10)
    assert (result.status, result.x["sparse"]) == ("converged", pytest.approx(expected, abs=1e-9))


def test_a_proximal_map_that_does_not_belong_to_its_penalty_is_found_out():
    forgets_the_step = nm.Proximal(lambda point, step: shrink(point, 1, 1), abs)
    game = [nm.Player("a", lambda x: 5 * (x.own - 3) ** 2, penalties=forgets_the_step)]
    assert not nm.run(game, engine="virtual", max_rounds=300).converged


FILE = """
def cost(x):
    return (x.own - 3) ** 2 / 2

def soft(point, step):
    return point - max(-step, min(step, point[0]))

def size(action):
    return abs(action[0])
"""


def test_penalties_in_a_scenario(launch, tmp_path):
    game = quadratic([[2, 1], [1, 2]], [-16, -16])
    game["players"][0]["penalties"] = [{"kind": "hinge", "weight": 5, "above": 4}]
    assert launch({"game": game, "algorithm": {"step": 0.3}}, "matrix").x == pytest.approx([4, 6])

    (tmp_path / "mine.py").write_text(FILE)
    player = {"name": "a", "penalties": [{"kind": "proximal", "map": "soft", "value": "size"}]}
    game, engine = {"file": "mine.py", "players": [player]}, "processes" if can_run() else "virtual"
    assert launch({"game": game}, engine).x == pytest.approx([2])


@pytest.mark.parametrize(
    ("penalties", "complaint"),
    [
        (nm.Absolute(-1), r"game\[0\].penalties\[0\].weight: should be at least 0"),
        (nm.Absolute([1, 2]), "has 2 numbers here and needs 1"),
        (nm.Hinge(1), "Give above, below or both"),
        ([nm.Absolute(), nm.Proximal(shrink, abs)], "Write one map for their sum"),
        (nm.Proximal(lambda point: point, abs), "the proximal map raised TypeError"),
        (abs, "should be nashmesh.Absolute, Hinge or Proximal"),
    ],
)
def test_a_bad_penalty_is_refused(penalties, complaint):
    with pytest.raises(nm.InputError, match=complaint):
        nm.run(firms(oligopoly, penalties=penalties))
