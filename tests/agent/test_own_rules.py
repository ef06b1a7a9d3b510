"""Rules that choose what to send: the interface, the accounting, and the examples."""

import msgpack
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import nashmesh as nm
from nashmesh.checks.audit import audit
from nashmesh.checks.replay import replay
from nashmesh.plan.plan import load_plan
from nashmesh.scenario.loading import Source
from nashmesh_agent.node import Life, Node
from nashmesh_core.protocol.messages import Estimate
from nashmesh_core.protocol.payloads import decode_payload, encode_payload
from nashmesh_core.protocol.wire import encode
from tests.support import oracle
from tests.support.harness import (
    REPOSITORY,
    actions,
    firms,
    lopsided_schedule,
    oligopoly,
    oligopoly_slope,
    slow,
    small,
)

pytestmark = pytest.mark.usefixtures("in_a_scratch_folder", "brief_searches")

EXAMPLES = REPOSITORY / "examples/rules"
FIRMS = firms(None, gradient=oligopoly_slope)
LOSS = {"kind": "loss", "probability": 0.25}


def example(file, name, **options):
    return {"file": str(EXAMPLES / f"{file}.py"), "name": name, "options": options}


def test_each_example_is_short_and_uses_nothing_private():
    for path in EXAMPLES.glob("*.py"):
        text = path.read_text()
        assert (len(text.splitlines()) < 40, "nashmesh" in text, "._" in text) == (
            True,
            False,
            False,
        )


@pytest.mark.parametrize(
    "algorithm",
    [
        example("triggered", "Triggered", shrink=0.9),
        example("top_k", "TopK"),
        example("payoff_only", "PayoffOnly", step=0.1),
        example("private", "Private"),
    ],
    ids=lambda algorithm: algorithm["name"],
)
def test_an_example_converges_on_real_processes_as_on_the_other_engines(launch, algorithm):
    scenario = small(algorithm=algorithm, faults=[LOSS], run={"tol": 1e-6, "encrypt": True})
    real = launch(scenario, status="converged")
    virtual = launch.simulate(scenario)
    scenario["run"] = {"tol": 0, "max_rounds": real.summary["rounds"]}
    matrix = launch(scenario, "matrix")

    assert real.x == pytest.approx(oracle.equilibrium(scenario["game"]), abs=1e-6)
    for field in ("x", "messages", "payload_bytes", "gradient_evaluations", "cost_evaluations"):
        assert real.summary[field] == virtual.summary[field] == matrix.summary[field], field
    assert replay(real.folder)["replay"]["matches"]
    assert audit(real.folder)["passed"]


def test_extragradient_solves_a_zero_sum_game_on_real_processes(launch):
    game = {"payoffs": [[2, -1], [-1, 1]]}
    algorithm = example("extragradient", "Extragradient", step=0.25)
    run = launch({"game": game, "algorithm": algorithm}, status="converged")
    assert run.x == pytest.approx([0.4, 0.6, 0.4, 0.6], abs=1e-7)


@pytest.mark.parametrize("how", ["constant", slow("flip"), slow("random")])
def test_a_trimmed_mean_withstands_a_liar_who_defeats_averaging(launch, how):
    edges = [[f"p{i}", f"p{(i + hop) % 7}"] for i in range(7) for hop in (1, 2, 3)]
    lie = {"kind": "lie", "agent": "p3", "how": how}
    scenario = small(7, network={"graphs": [edges]}, faults=[lie], run={"max_rounds": 600})
    fooled = launch.simulate(scenario).summary
    trimmed = launch(scenario | {"algorithm": example("trimmed", "Trimmed")}, status="converged")

    assert (fooled["status"], fooled["floor"]["error"] > 1e-3) == ("max_rounds", True)
    assert trimmed.x == pytest.approx(oracle.equilibrium(scenario["game"]), abs=1e-7)
    assert (trimmed.summary["liars"], "'p3' lied" in trimmed.summary["message"]) == (["p3"], True)
    assert replay(trimmed.folder)["replay"]["matches"]


def test_a_lie_spares_the_liars_own_action_and_the_verdict_leaves_the_liar_out():
    class Listener:
        def __init__(self, view):
            self.view = view

        def update(self, z, heard):
            return heard[0].z if self.view.index else np.array([7.0, 2.0])

    game = firms(None, (1000, 25), gradient=oligopoly_slope)
    lie = {"kind": "lie", "agent": "a", "value": 9}
    result = nm.run(game, rule=Listener, faults=[lie], tol=0, max_rounds=2, engine="virtual")

    assert result.trace()["z"][-2:].tolist() in ([[7, 2], [7, 9]], [[7, 9], [7, 2]])
    assert (result.residual, result.summary["players"]["a"]["gain"] > 1000) == (0, True)


@pytest.mark.parametrize(
    ("algorithm", "share"),
    [(example("triggered", "Triggered"), 0.75), (example("top_k", "TopK", k=4), 0.6)],
    ids=["triggered", "top-k"],
)
@pytest.mark.slow
def test_saying_less_takes_fewer_payload_bytes_than_consensus(launch, algorithm, share):
    scenario = {"network": {"varying": False, "edge_probability": 0.3}, "run": {"tol": 1e-6}}
    plain = launch(scenario, "matrix", status="converged").summary
    sparing = launch(scenario | {"algorithm": algorithm}, "matrix", status="converged").summary

    assert plain["payload_bytes"] == 8 * 32 * plain["messages"]
    assert sparing["payload_bytes"] < share * plain["payload_bytes"]
    assert sparing["error"] < 1e-6


@pytest.mark.parametrize("engine", ["processes", "virtual"])
def test_without_lock_step_a_rule_with_send_outlives_faults_and_replays(launch, engine):
    faults = [
        LOSS,
        {"kind": "delay", "ms": 6, "jitter_ms": 6},
        {"kind": "duplicate", "probability": 0.3},
        {"kind": "noise", "std": 0.1, "stop": 30},
        {"kind": "slow", "agent": "p0", "ms": 12},
        {"kind": "crash", "agent": "p1", "start": 20, "stop": 40},
    ]
    network = lopsided_schedule(3, 2) | {"weights": "metropolis"}
    run = {"mode": "async", "tol": 1e-4}
    scenario = small(3, algorithm=example("top_k", "TopK"), faults=faults, network=network, run=run)
    ended = launch(scenario, engine, status="converged")

    assert ended.x == pytest.approx(oracle.equilibrium(scenario["game"]), abs=1e-4)
    assert replay(ended.folder)["replay"]["matches"]
    assert audit(ended.folder)["passed"]


class Roll:
    """Each tells its higher neighbours who it is, in even rounds, and notes what it hears."""

    def __init__(self, view):
        self.view = view

    def send(self, z, recipient):
        view = self.view
        assert recipient in view.recipients
        if view.round % 2 == 0 and recipient > view.index:
            return np.array([view.index, recipient], np.int8), np.full((2, 2), view.round, "f4")
        return None

    def update(self, z, heard):
        view = self.view
        assert [h.sender for h in heard] == [*range(view.index * (view.round % 2 == 0))]
        for neighbour in heard:
            ends, rounds = neighbour.message
            assert (ends.tolist(), ends.dtype) == ([neighbour.sender, view.index], np.int8)
            assert (rounds.shape, rounds[1, 1], neighbour.round) == ((2, 2), view.round, view.round)
        view.cost(z)
        return z


@pytest.mark.parametrize("engine", ["processes", "virtual", "matrix"])
def test_each_recipient_gets_its_own_arrays_and_silence_is_not_counted(engine):
    game = firms(oligopoly)
    result = nm.run(game, rule=Roll, network="complete", tol=0, max_rounds=10, engine=engine)
    summary, trace = result.summary, pd.read_csv(result.folder / "trace.csv")

    assert result.status == "completed", result.message
    assert (summary["messages"], summary["payload_bytes"]) == (15, 15 * 18)
    assert (summary["gradient_evaluations"], summary["cost_evaluations"]) == (0, 30)
    assert summary["notices"]["messages"] == (0 if engine == "matrix" else 45)
    assert trace.columns[5:10].tolist() == ["change", "z0", "z1", "z2", "payload_bytes"]
    by_round = trace.groupby("round")[["payload_bytes", "cost_evaluations"]].sum()
    assert by_round.loc[[0, 1, 2, 3, 10]].to_numpy().tolist() == [
        [0, 0],
        [54, 3],
        [54, 6],
        [108, 9],
        [270, 30],
    ]


@pytest.mark.parametrize("role", ["cost", "gradient"])
def test_the_evaluations_counted_are_those_that_the_steps_made(role):
    functions = {"cost": None} | {role: {"cost": oligopoly, "gradient": oligopoly_slope}[role]}
    result = nm.run(firms(**functions), step=0.1, tol=0, max_rounds=400, engine="virtual")

    assert result.summary["gradient_evaluations"] == 1200
    assert result.summary["cost_evaluations"] / 1200 == pytest.approx(5 * (role == "cost"), abs=1)
    assert result.trace()["gradient_evaluations"].max() == 400


def test_a_rules_generator_follows_the_seed_and_differs_between_agents():
    class Dice:
        def __init__(self, view):
            self.view = view

        def update(self, z, heard):
            return self.view.random.random(3)

    def draws(seed):
        result = nm.run(FIRMS, rule=Dice, tol=0, max_rounds=3, seed=seed, engine="virtual")
        return result.trace()["z"][result.trace()["round"] > 0].ravel().tolist()

    assert draws(1) == draws(1)
    assert len({*draws(1), *draws(2)}) == 2 * 27


class PushSum:
    """It tracks the total alone, so the agents' z never agree."""

    def __init__(self, view):
        self.view, self.mass = view, np.array([0.0, 1.0])

    def send(self, z, recipient):
        return self.mass / (len(self.view.recipients) + 1)

    def update(self, z, heard):
        view, own = self.view, self.view.own
        self.mass = self.send(z, None) + sum(neighbour.message for neighbour in heard)
        v = np.full(3, (3 * self.mass[0] / self.mass[1] - z[own][0]) / 2)
        v[own] = z[own]
        v[own] = view.descend(v)
        self.mass[0] += (v - z)[own][0]
        return v


@pytest.mark.parametrize("engine", ["virtual", "matrix"])
def test_a_rule_whose_estimates_never_agree_still_stops(engine):
    result = nm.run(FIRMS, rule=PushSum, step=0.1, max_rounds=5000, engine=engine)
    assert (result.status, actions(result)) == ("converged", pytest.approx([7, 4, 2], abs=1e-8))


def test_a_rule_that_comes_to_rest_in_the_wrong_place_is_not_converged():
    class Idle(PushSum):
        def update(self, z, heard):
            return z

    result = nm.run(FIRMS, rule=Idle, engine="virtual")
    assert result.status == "not_equilibrium"


@pytest.mark.parametrize(
    ("payload", "complaint"),
    [
        ("hello", "send should return None, an array"),
        ({1: 2}, "and not"),
        ([np.zeros(2), 1], "a tuple of them, and not a ragged list"),
        (np.zeros(2**18), "1,048,576"),
    ],
)
def test_a_message_that_is_not_data_or_too_large_fails_the_run_in_words(payload, complaint):
    class Chatty(PushSum):
        def send(self, z, recipient):
            return payload

    result = nm.run(FIRMS, rule=Chatty, engine="virtual")
    assert (result.status, complaint in result.message) == ("failed", True)


def test_a_message_of_another_shape_is_not_spread_over_the_estimate():
    class Terse:
        def __init__(self, view):
            self.view = view

        def send(self, z, recipient):
            return z[self.view.own]

        def update(self, z, heard):
            return self.view.mix(z, heard)

    result = nm.run(FIRMS, rule=Terse, engine="virtual")
    assert (result.status, "a message of shape (1,)" in result.message) == ("failed", True)


numbers = arrays.arrays(
    arrays.boolean_dtypes()
    | arrays.integer_dtypes()
    | arrays.floating_dtypes()
    | arrays.complex_number_dtypes(),
    arrays.array_shapes(min_dims=0, min_side=0),
)


@given(numbers | st.lists(numbers, max_size=3).map(tuple))
def test_any_arrays_survive_the_wire(payload):
    decoded = decode_payload(encode_payload(payload))
    assert isinstance(decoded, tuple) == isinstance(payload, tuple)
    pairs = (
        zip(decoded, payload, strict=True) if isinstance(payload, tuple) else [(decoded, payload)]
    )
    for got, sent in pairs:
        np.testing.assert_array_equal(got, sent.astype(sent.dtype.newbyteorder("<")), strict=True)


@pytest.mark.parametrize(
    "payload",
    [
        ["f8", [2], bytes(8)],
        ["O8", [1], bytes(8)],
        ["f8", [-1], b""],
        [["f8", 1, bytes(8)]],
        7,
        [[]] * 17,
    ],
)
def test_a_message_of_the_wrong_shape_is_counted_and_dropped(payload):
    overrides = {f"algorithm.{key}": value for key, value in example("top_k", "TopK").items()}
    node = Node(load_plan(Source("duopoly", overrides)).agents[0], Life(), 0.0)

    def frame(z):
        return encode(Estimate(1, 0, 0, 0.0, z, b"", 0, b"\x02", 1.0, 1.0, 1.0, 9, "max_rounds"))

    assert node.receive(frame(msgpack.packb(payload)), 0.0) is None
    assert node.receive(frame(encode_payload(np.ones(2))), 0.0) is not None
    assert node.bad_frames == 1
