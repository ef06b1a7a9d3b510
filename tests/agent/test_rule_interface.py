"""Built-in rules and users' rules have one interface."""

import inspect
import json
import os
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

import nashmesh as nm
from nashmesh.checks.audit import audit
from nashmesh.checks.replay import replay
from nashmesh_agent.rules import RULES
from tests.support.harness import COMMAND, REPOSITORY, actions, firms, slow

pytestmark = pytest.mark.usefixtures("brief_searches")

ENGINES = ["virtual", "matrix"]
# With margins of 20, 17 and 15, a total of at most 10 takes 1 from each firm, at a price of 4.
FREE, CAPPED = [7, 4, 2], [6, 3, 1]
ROW, CAPACITY = nm.Shared("cap", [1, 1, 1], 10), nm.Capacity("cap", 10)


def cost(x, margin):
    return x.own @ (x.total - margin)


def slope(x, margin):
    return x.own + x.total - margin


FIRMS = firms(cost, gradient=slope)


def run(game=FIRMS, engine="virtual", **keys):
    return nm.run(game, engine=engine, **{"out": False, "network": "complete"} | keys)


@pytest.mark.parametrize("name", RULES)
@pytest.mark.parametrize("shared", [[], [ROW], [CAPACITY]], ids=["free", "row", "capacity"])
def test_a_built_in_rule_gives_the_same_bits_as_a_users_rule(name, shared, tmp_path):
    rule = RULES[name]
    copy = shutil.copy(inspect.getfile(rule), tmp_path / "mine.py")
    faults = [
        {"kind": "loss", "probability": 0.2},
        {"kind": "crash", "agent": "b", "start": 5, "stop": 9},
    ]
    keys = {"shared": shared, "faults": faults, "tol": 0.03, "max_rounds": 60}
    from_a_file = {"algorithm.file": str(copy), "algorithm.name": rule.__name__}

    built_in = run(rule=name, **keys)
    for own in (run(rule=rule, **keys), run(settings=from_a_file, **keys)):
        assert own.trace()["z"].tobytes() == built_in.trace()["z"].tobytes()
        for field in ("status", "rounds", "x", "prices", "bytes", "payload_bytes"):
            assert own.summary[field] == built_in.summary[field]


NEW_RULE = """
class OwnAction:
    def __init__(self, view, gain=1.0):
        self.view, self.gain = view, gain

    def send(self, z, recipient):
        return z[self.view.own]

    def update(self, z, heard):
        v = z.copy()
        for neighbour in heard:
            v[self.view.blocks[neighbour.sender]] = neighbour.message
        v[self.view.own] = self.view.descend(v, gain=self.gain)
        return v
"""


def test_a_rule_is_added_by_one_file_and_one_line_and_every_engine_runs_it(tmp_path):
    rules = shutil.copytree(REPOSITORY / "agent/nashmesh_agent", tmp_path / "nashmesh_agent")
    (rules / "rules/own_action.py").write_text(NEW_RULE)
    registry = rules / "rules/__init__.py"
    registry.write_text(registry.read_text().replace('"tracking"]', '"tracking", "own-action"]'))
    settings = ["algorithm.name=own-action", "algorithm.options.gain=0.5", "network.kind=complete"]
    settings += ["run.tol=0", "run.max_rounds=3"]

    for engine in ("processes", "virtual", "matrix"):
        words = ["run", "duopoly", "--json", "--engine", engine, *(f"--set={s}" for s in settings)]
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        summary = json.loads(
            subprocess.check_output([*COMMAND, *words], cwd=tmp_path, env=environment)
        )
        # x ← x − (2x + x' − 16)/4 from 0, where x' is the other's action of the same round.
        assert summary["x"] == {"a": [5.25], "b": [5.25]}
        assert summary["payload_bytes"] == 2 * 3 * 8


def test_a_subclass_of_a_built_in_rule_runs_as_itself_on_the_matrix_engine():
    class Halved(RULES["consensus"]):
        def update(self, z, heard):
            return (z + super().update(z, heard)) / 2

    keys = {"game": "duopoly", "tol": 0, "max_rounds": 4}
    on_matrix = actions(run(engine="matrix", rule=Halved, **keys))
    assert on_matrix == pytest.approx(actions(run(rule=Halved, **keys)), rel=1e-12)
    assert on_matrix != pytest.approx(actions(run(engine="matrix", **keys)), rel=0.01)


class OwnMultipliers:
    """Every agent hears every use, and so all work out the same prices."""

    keeps_prices = True

    def __init__(self, view, reported=1.0):
        self.view, self.reported = view, reported
        self.multipliers = np.zeros(len(view.bounds))

    @property
    def prices(self):
        return self.reported * self.multipliers

    def send(self, z, recipient):
        return z[self.view.own], self.view.rows @ z[self.view.own]

    def update(self, z, heard):
        view = self.view
        assert len(z) == view.blocks[-1].stop
        excess = view.rows @ z[view.own] + sum(h.message[1] for h in heard) - view.bounds
        moved = self.multipliers + 0.3 * excess
        self.multipliers = np.where(view.is_equality, moved, np.maximum(moved, 0))
        for neighbour in heard:
            z[view.blocks[neighbour.sender]] = neighbour.message[0]
        z[view.own] = view.project(
            z[view.own] - 0.2 * (view.gradient(z) + self.multipliers @ view.rows)
        )
        return z


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("limit", [ROW, CAPACITY], ids=["row", "capacity"])
@pytest.mark.parametrize("reported", [1, 0, slow(3)])
def test_a_rule_that_keeps_prices_has_no_keeper_and_is_judged_without_them(engine, limit, reported):
    settings = {"algorithm.options.reported": reported}
    keys = {"rule": OwnMultipliers, "shared": [limit], "settings": settings, "max_rounds": 1000}
    result = run(engine=engine, **keys)

    assert (result.status, actions(result)) == ("converged", pytest.approx(CAPPED)), result.message
    assert np.ravel(result.prices["cap"]) == pytest.approx([4 * (reported or 1)])
    assert ("The rule's prices do not fit" in result.message) == (reported == 3)
    assert {link["from"] for link in result.summary["links"]} == {*"abc"}
    assert result.error < 1e-7


@pytest.mark.parametrize("engine", ENGINES)
def test_own_prices_serve_rows_and_equalities_over_actions_of_any_size(engine, tmp_path):
    def pull(x, target):
        return x.own - target

    game = [
        nm.Player("a", gradient=pull, size=2, params={"target": [3, 5]}, actions=nm.Simplex(6)),
        nm.Player("b", gradient=pull, params={"target": [4]}),
    ]
    shared = [
        nm.Shared("cap", [0, 1, 1], 5),
        nm.Shared("slack", [1, 0, 0], 50),
        nm.Shared("fixed", [0, 0, 1], 4.5, equal=True),
    ]
    result = run(game, engine, rule=OwnMultipliers, shared=shared, out=tmp_path)

    # b is held at 4.5, which leaves a (5.5, 0.5), where its two slopes differ by 2.5 + 4.5.
    assert (result.status, actions(result)) == ("converged", pytest.approx([5.5, 0.5, 4.5]))
    assert result.prices == pytest.approx({"cap": 7, "slack": 0, "fixed": -7.5})
    if engine == "virtual":
        assert (replay(tmp_path)["replay"]["matches"], audit(tmp_path)["passed"]) == (True, True)
        given = json.loads((tmp_path / "agents/001-b/given.json").read_text())
        assert given["share"]["private"]["usage"] == [[1], [0], [1]]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("prices", [[6, 2, 4], [0, 0, 0]], ids=["uneven", "none"])
def test_a_rule_cannot_talk_the_verdict_into_a_wrong_point(engine, prices):
    class FixedPrices:
        keeps_prices = True

        def __init__(self, view):
            self.view, self.prices = view, [4.0]

        def update(self, z, heard):
            v = self.view.mix(z, heard)
            v[self.view.own] = self.view.descend(v, prices=[self.view.params["paid"]])
            return v

    game = firms(cost, gradient=slope)
    game = [
        replace(firm, params=firm.params | {"paid": p})
        for firm, p in zip(game, prices, strict=True)
    ]
    result = run(game, engine, rule=FixedPrices, shared=[ROW], max_rounds=300)

    assert result.status in ("stalled", "max_rounds", "not_equilibrium")
    assert actions(result) == pytest.approx([4, 5, 1] if any(prices) else FREE, abs=1e-6)
    assert ("'cap' is broken by 3" in result.message) == (not any(prices))


def test_a_price_that_is_zero_but_for_rounding_fits():
    class AllButFree(OwnMultipliers):
        prices = (1e-14,)

    result = run(engine="matrix", rule=AllButFree, shared=[nm.Shared("cap", [1, 1, 1], 14)])
    assert (result.status, "do not fit" in result.message) == ("converged", False)


def test_the_floor_of_a_rule_without_prices_is_measured_with_the_verdicts():
    class Penalising:
        keeps_prices = True

        def __init__(self, view):
            self.view = view

        def update(self, z, heard):
            view = self.view
            for neighbour in heard:
                z[view.blocks[neighbour.sender]] = neighbour.z[view.blocks[neighbour.sender]]
            z[view.own] -= (view.gradient(z) + 30 * max(z.sum() - 10, 0)) / 100
            return z

    result = run(engine="matrix", rule=Penalising, shared=[ROW], max_rounds=1500)

    assert result.residual < 0.5  # where the price that it leaves out is 4
    assert f"floor of about {result.residual:.1g}," in result.message


class Tracker:
    """It sends no payload of its own: the estimate of the mean goes in its note."""

    tracks_total = True

    def __init__(self, view):
        self.view, self.part = view, view.contribution(view.project(np.zeros(view.own.stop)))
        self.note = self.part.copy()

    def update(self, z, heard):
        view = self.view
        mean = sum((neighbour.note for neighbour in heard), self.note) / (len(heard) + 1)
        z[view.own] = view.descend(z[view.own], total=len(view.blocks) * mean)
        self.note = mean + view.contribution(z[view.own]) - self.part
        self.part = view.contribution(z[view.own])
        return z


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("is_capped", [False, True])
def test_a_rule_that_tracks_the_total_takes_contributions_that_differ(engine, is_capped):
    def gradient(x, target, weights):
        return x.own - target + weights * x.total / 10

    weights = {"a": np.array([1.0, 2]), "b": np.array([3.0])}
    game = [
        nm.Player(
            n, gradient=gradient, size=len(w), contribution=[w], params={"target": 5, "weights": w}
        )
        for n, w in weights.items()
    ]
    shared = [nm.Capacity("cap", 2)] * is_capped
    result = run(game, engine, rule=Tracker, shared=shared, max_rounds=1000)

    # x = 5 − w·p, so the total is 30 − 14p. Without a price, p is a tenth of the total.
    p = 2 if is_capped else 30 / 24
    assert result.converged, result.message
    assert actions(result) == pytest.approx(5 - p * np.array([1, 2, 3]))


def test_a_tracker_is_told_nobodys_name_and_a_cost_may_not_read_an_action(tmp_path):
    run(rule=Tracker, out=tmp_path)
    given = json.loads((tmp_path / "agents/000-a/given.json").read_text())
    assert given["share"]["roster"]["names"] == ["a"]
    with pytest.raises(nm.InputError, match=r"reads x\.all"):
        run(firms(lambda x, margin: x.own * (x.all.sum() - margin)), rule=Tracker)


class Inertial:
    def __init__(self, view):
        self.view, self.speed = view, np.zeros(1)
        view.record(gain=view.params["gain"])

    def update(self, z, heard):
        view = self.view
        v = view.mix(z, heard)
        self.speed = 0.3 * self.speed - view.params["gain"] * view.gradient(v)
        v[view.own] = view.project(v[view.own] + self.speed)
        view.record(speed=self.speed, round_=view.round, odd=[np.nan, 1])
        return v


GAINS = {"a": 0.1, "b": 0.2, "c": 0.15}
GAINED = [
    nm.Player(firm.name, gradient=slope, params=firm.params | {"gain": GAINS[firm.name]})
    for firm in FIRMS
]


@pytest.mark.parametrize("engine", ["processes", *ENGINES])
def test_a_rule_reads_its_own_params_and_records_its_own_state(engine, tmp_path):
    run(GAINED, engine, rule=Inertial, tol=0, max_rounds=5, out=tmp_path)
    result = nm.load(tmp_path)

    assert result.recorded("gain") == [
        {"round": 0, "agent": name, "value": gain} for name, gain in GAINS.items()
    ]
    assert result.recorded("round_")["value"].tolist() == np.repeat(range(5), 3).tolist()
    speeds = result.recorded("speed")
    assert speeds["round"].tolist() == np.repeat(range(1, 6), 3).tolist()
    assert speeds["value"][:3, 0] == pytest.approx([0.1 * 20, 0.2 * 17, 0.15 * 15])
    np.testing.assert_equal(result.recorded("odd")[0]["value"], [np.nan, 1])

    lines = result.plot(y="speed").lines
    assert [line.get_label() for line in lines] == [*"abc"]
    assert lines[1].get_ydata().tolist() == speeds["value"][1::3, 0].tolist()
    for attempt in (result.recorded, lambda name: result.plot(y=name)):
        with pytest.raises(nm.InputError, match="Did you mean 'speed'"):
            attempt("sped")


def test_a_quadratic_player_has_params_for_the_rule_and_a_built_in_rule_refuses_them(tmp_path):
    gains = {f"game.players.{name}.params.gain": 0.25 for name in "ab"}
    result = run("duopoly", rule=Inertial, settings=gains, out=tmp_path)

    assert actions(result) == pytest.approx([16 / 3] * 2)
    assert audit(tmp_path)["passed"]
    for game, settings in (("duopoly", gains), (GAINED, {})):
        with pytest.raises(nm.InputError, match="no function takes the parameter 'gain'"):
            run(game, settings=settings)


TABLE = np.array([1.0, 0.9, 0.8])


class ReadsAGlobal(OwnMultipliers):
    def update(self, z, heard):
        return z * TABLE[self.view.index]


class HasAnAttribute(OwnMultipliers):
    gains = (1.0, 0.9, 0.8)


@pytest.mark.parametrize(
    ("rule", "settings", "name"),
    [
        (ReadsAGlobal, {}, "TABLE"),
        (HasAnAttribute, {}, "gains"),
        (OwnMultipliers, {"algorithm.options.reported": [1, 2, 3]}, "reported"),
    ],
)
def test_a_rule_that_holds_everyones_data_gets_a_warning(rule, settings, name):
    with pytest.warns(UserWarning, match=f"The rule refers to '{name}', so every agent gets"):
        run(rule=rule, settings=settings, tol=0, max_rounds=1)


def responding(weight):
    class Responds:
        def __init__(self, view):
            self.view = view

        def update(self, z, heard):
            z[self.view.own] = self.view.best_response(z, weight)
            return z

    return Responds


CURVATURE = np.array([[100.0, 9, 0], [9, 1, 0.1], [0, 0.1, 2]])


def bowl(y):
    return y @ CURVATURE @ y / 2 + np.exp(y[0]) - y @ [30, 5, -1]


@pytest.mark.parametrize("weight", [0, 2])
@pytest.mark.parametrize(("money", "unit"), [(1, 1), slow(1e-9, 1e6), (1e9, 1e-6)])
@pytest.mark.parametrize("kind", ["open", "box", "simplex", "penalty"])
def test_the_best_response_is_that_of_an_outside_solver(kind, weight, money, unit):
    sets = {"box": nm.Box(0, 2 * unit), "simplex": nm.Simplex(3 * unit)}
    penalties = [nm.Hinge(0.5 * money / unit, above=-9 * unit)] * (kind == "penalty")
    player = nm.Player(
        "a",
        lambda x: money * bowl(x.own / unit),
        size=3,
        actions=sets.get(kind, nm.Box()),
        penalties=penalties,
    )
    rule = responding(weight * money / unit**2)
    found = run([player], rule=rule, tol=0, max_rounds=1, settings={"algorithm.init": unit})

    expected = minimize(
        lambda y: bowl(y) + weight / 2 * np.sum((y - 1) ** 2) + 0.5 * y.sum() * bool(penalties),
        np.ones(3),
        method="SLSQP",
        bounds={"box": [(0, 2)] * 3, "simplex": [(0, 3)] * 3}.get(kind),
        constraints=[{"type": "eq", "fun": lambda y: y.sum() - 3}] * (kind == "simplex"),
        options={"ftol": 1e-14},
    )
    assert actions(found) / unit == pytest.approx(expected.x, abs=1e-4)


@pytest.mark.filterwarnings("ignore:The game is not strongly monotone")
def test_a_best_response_that_does_not_exist_fails_the_run_in_words():
    result = run([nm.Player("a", gradient=lambda x: -1)], rule=responding(0))
    assert (result.status, "found no lowest point" in result.message) == ("failed", True)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_run_does_not_stop_while_a_rule_says_that_its_state_moves(engine):
    class Cooling(RULES["consensus"]):
        state_residual = 1.0

        def update(self, z, heard):
            self.state_residual *= 0.99
            return super().update(z, heard)

    result = run(engine=engine, rule=Cooling, tol=1e-3)
    assert result.converged
    assert np.log(1e-3) / np.log(0.99) <= result.rounds < 800


ESTIMATES = [[1, 2, 3], [4, 5, 6], [7, 8, 9]]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("init", "first"),
    [
        (np.array(ESTIMATES), ESTIMATES),
        (dict(zip("abc", ESTIMATES, strict=True)), ESTIMATES),
        ({"a": [1, 2, 3], "b": 5}, [[1, 2, 3], [1, 5, 0], [1, 5, 0]]),
    ],
)
def test_a_start_may_give_each_agent_a_whole_estimate(engine, init, first):
    result = run(engine=engine, settings={"algorithm.init": init}, tol=0, max_rounds=1)
    trace = np.sort(result.trace(), order=["round", "agent"])
    assert trace["z"][:3].tolist() == first


def misusing(use, **traits):
    def update(self, z, heard):
        use(self, z)
        return z

    return type("Misuse", (), {"__init__": OwnMultipliers.__init__, "update": update, **traits})


@pytest.mark.parametrize(
    ("use", "traits", "message"),
    [
        (lambda r, z: r.view.gradient(z, total=[1]), {}, "tracks_total = True"),
        (lambda r, z: r.view.descend(z, prices=[1]), {}, "keeps_prices = True"),
        (lambda r, z: r.view.gradient(z, total=[1]), {"tracks_total": True}, "the own action has"),
        (lambda r, z: r.view.gradient(z[:1], [1, 2]), {"tracks_total": True}, "total should have"),
        (lambda r, z: setattr(r, "prices", [1, 2]), {"keeps_prices": True}, "should have 1 numb"),
        (lambda r, z: setattr(r, "prices", [np.nan]), {"keeps_prices": True}, "prices holds NaN"),
        (lambda r, z: r.view.record(all=np.zeros(5000)), {}, "at most 32 names and 4,096"),
        (lambda r, z: r.view.record(text="warm"), {}, "could not convert"),
        (lambda r, z: r.view.best_response(z, -1), {}, "from 0 up"),
    ],
)
def test_a_misuse_of_the_view_fails_the_run_in_words(use, traits, message):
    result = run(rule=misusing(use, **traits), shared=[CAPACITY])
    assert (result.status, message in result.message) == ("failed", True), result.message


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rule": misusing(print, keeps_prices="yes")}, "keeps_prices should be True or False"),
        ({"rule": misusing(print), "shared": [ROW]}, "only its keeper knows a bound"),
        ({"rule": misusing(print, needs_perron=True), "mode": "async"}, "Misuse needs the eigen"),
        ({"settings": {"algorithm.options.momentum": 0.1}}, 'belongs to rule="heavy-ball"'),
        ({"settings": {"algorithm.init": [[1, 2, 3]]}}, "3 rows of 3 numbers"),
        ({"settings": {"algorithm.init": ESTIMATES}, "rule": Tracker}, "this rule keeps none"),
    ],
)
def test_what_a_rule_cannot_have_is_refused_before_the_run(keys, message):
    with pytest.raises(nm.InputError, match=message):
        run(**keys)
