"""The `tracking` rule: exact under faults, with messages and shares that do not grow."""

import json

import numpy as np
import pytest

import nashmesh as nm
from nashmesh.checks.audit import audit
from nashmesh.checks.replay import replay
from nashmesh.plan.plan import make_plan
from nashmesh.scenario.keys.model import Scenario
from nashmesh_agent.rules.tracking import Tracking
from nashmesh_agent.stopping.bitset import pack_bitset, unpack_bitset
from nashmesh_agent.stopping.missing import NONE_OWED, MissingMessages
from nashmesh_core.protocol.records import to_json
from tests.support.aggregative import TRACKING, Mass, fleet, planted_game
from tests.support.converging import converged_ending

FAULTS = [
    {"kind": "loss", "probability": 0.3},
    {"kind": "duplicate", "probability": 0.3},
    {"kind": "partition", "groups": [["p0", "p1"]], "start": 10, "stop": 40},
    {"kind": "crash", "agent": "p2", "start": 60, "stop": 70},
]


def plan_of(scenario):
    return make_plan(Scenario.model_validate({"algorithm": TRACKING} | scenario))


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_real_processes_reach_the_solvers_answer_through_every_fault_and_replay(launch, mode):
    game, x, prices = fleet(5)
    scenario = {"game": game, "algorithm": TRACKING, "faults": FAULTS}
    run = launch(scenario | {"run": {"mode": mode, "tol": 1e-7}}, status="converged")

    assert run.x == pytest.approx(x.ravel(), abs=1e-6)
    assert run.summary["prices"]["capacity"] == pytest.approx(prices, abs=1e-6)
    assert prices.max() > 0.1
    assert (
        min(run.total("lost"), run.total("duplicated"), run.summary["players"]["p2"]["restarts"])
        > 0
    )
    assert replay(run.folder)["replay"]["matches"]
    assert audit(run.folder)["passed"]


def test_the_papers_game_has_the_same_equilibrium_from_seven_totals(launch):
    tracked = launch.simulate({"algorithm": TRACKING}, status="converged")
    relayed = launch.simulate({"algorithm": {"name": "relay"}}, status="converged")

    assert tracked.x == pytest.approx(relayed.x, abs=1e-8)
    assert tracked.summary["payload_bytes"] == 8 * (7 + 1) * tracked.summary["messages"]


def test_a_market_capacity_has_the_same_price_with_a_keeper_and_without(launch):
    game = {"firms": 5, "markets": 2, "market_capacity": 1.5}
    tracked = launch.simulate({"game": game, "algorithm": TRACKING}, status="converged")
    kept = launch.simulate({"game": game, "algorithm": {"name": "relay"}}, status="converged")

    assert min(kept.summary["prices"].values()) > 1
    assert tracked.summary["prices"] == pytest.approx(kept.summary["prices"], abs=1e-6)
    assert [len(list((run.folder / "agents").iterdir())) for run in (tracked, kept)] == [5, 7]


@pytest.mark.parametrize("faults", [[], FAULTS])
def test_an_agent_that_the_graph_leaves_little_weight_does_not_hold_up_the_rest(faults):
    # Each passes half of what it sends back to the first, so the last has a weight of about 1/80.
    edges = [[f"p{n}", f"p{to}"] for n in range(10) for to in {(n + 1) % 10, 0} - {n}]
    game, x, _ = planted_game(10)
    plan = plan_of(
        {"game": game, "network": {"graphs": [edges]}, "faults": faults, "run": {"tol": 1e-5}}
    )
    ending = converged_ending(plan, Mass())

    assert ending.x[plan.game.actions] == pytest.approx(x, abs=1e-5)
    assert ending.rounds < 800


def hidden_loss():
    """The edge from p0 to p2 comes up in rounds 0 and 300, and loses the first message."""
    ring = [["p0", "p1"], ["p1", "p2"], ["p2", "p0"]]
    return {
        "game": planted_game(3, is_limited=False)[0],
        "network": {"graphs": [[*ring, ["p0", "p2"]], *[ring] * 299]},
        "algorithm": TRACKING | {"init": {"p0": [-1, -1]}},
        "faults": [{"kind": "loss", "probability": 1, "links": [["p0", "p2"]], "stop": 1}],
        "run": {"tol": 1e-6},
    }


def test_agents_that_agree_on_a_wrong_sum_go_on_until_the_lost_mass_is_back(launch):
    run = launch.simulate(hidden_loss(), status="converged")

    assert run.summary["rounds"] > 300
    assert run.x == pytest.approx(planted_game(3, is_limited=False)[1], abs=1e-6)


def test_without_the_account_of_missed_messages_they_would_stop_on_it(launch, monkeypatch):
    monkeypatch.setattr(MissingMessages, "oldest", lambda *_: NONE_OWED)
    summary = launch.simulate(hidden_loss(), status="not_equilibrium").summary

    assert summary["rounds"] < 300


def test_the_watch_on_mass_notices_a_message_that_is_not_made_good(monkeypatch):
    plan = plan_of({"game": planted_game(4)[0], "faults": FAULTS, "run": {"tol": 1e-3}})
    converged_ending(plan, mass := Mass())
    assert mass.checks > 500

    def credit_half(self, mass, neighbour):
        mass += (neighbour.message - self.credited.get(neighbour.sender, 0)) / 2

    monkeypatch.setattr(Tracking, "_credit", credit_half)
    with pytest.raises(AssertionError, match="mass is not conserved"):
        converged_ending(plan, Mass())


def test_a_player_that_is_gone_for_good_is_named_and_nothing_is_called_converged(launch):
    faults = [{"kind": "crash", "agent": "p1", "start": 5}]
    scenario = {"game": fleet(3)[0], "algorithm": TRACKING, "run": {"patience": 40}}
    summary = launch.simulate(scenario | {"faults": faults}, status="stalled").summary

    assert summary["lost"] == [{"name": "p1", "round": 5}]


def test_a_share_tells_of_no_other_player_and_does_not_grow_with_their_number():
    def share(players):
        game = {"resources": 24, "players": players, "capacity": 5.0}
        return to_json(plan_of({"game": game}).agents[0])

    small, large = share(100), share(999)
    assert json.loads(large)["roster"]["names"] == ["player-001"]
    assert len(large) < len(small) + 20


def test_neither_frames_nor_the_table_of_links_grow_with_the_crowd(launch):
    def run(players, **more):
        scenario = {"game": {"resources": 1, "players": players, "price_slope": 0.001}}
        return launch.simulate(scenario | {"algorithm": TRACKING} | more).summary

    few, many = (run(players, run={"tol": 0, "max_rounds": 2}) for players in (270, 700))
    assert many["bytes"] / many["messages"] < few["bytes"] / few["messages"] + 2
    assert many["payload_bytes"] == 16 * many["messages"]
    assert len(many["links"]) == 2 * 700
    assert sum(link["sent"] for link in many["links"]) == many["messages"]


@pytest.mark.parametrize("agents", [5, 256, 257, 1000])
def test_a_bitset_never_claims_an_agent_that_it_lacks_and_is_whole_in_the_end(agents):
    generator, members = np.random.default_rng(agents), 0
    for agent in generator.permutation(agents).tolist():
        assert members != 2**agents - 1
        members |= 1 << agent
        sent = unpack_bitset(pack_bitset(members, agents), agents)
        assert sent & ~members == 0
        assert sent % 2**256 == members % 2**256
    assert sent == 2**agents - 1


@pytest.mark.usefixtures("in_a_scratch_folder")
@pytest.mark.parametrize(
    ("reading", "named"),
    [
        (lambda x: x["a"].sum(), r"x\['a'\]"),
        (lambda x: x.all.sum(), "x.all"),
        (lambda x: sum(x.others).sum(), "x.others"),
    ],
)
def test_a_cost_that_reads_another_action_is_refused_by_name(reading, named):
    players = [
        nm.Player("a", lambda x: x.own @ (x.total + x["a"])),
        nm.Player("b", lambda x: x.own @ x.own + reading(x)),
    ]
    with pytest.raises(nm.InputError, match=f"player 'b': .*line.* reads {named}, .*x.total"):
        nm.run(players, rule="tracking")


def test_rows_that_weigh_the_others_unequally_are_refused_by_name():
    game = planted_game(3)[0]
    game["players"][1]["rows"][0][0] += 0.1
    with pytest.raises(nm.InputError, match="player 'p1' reads other players' actions"):
        plan_of({"game": game})
