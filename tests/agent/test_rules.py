"""Each rule against a naive implementation, and `auto` steps on hard games."""

import numpy as np
import pytest

from nashmesh.checks.replay import replay
from tests.long import hard_games, monotone_games
from tests.support import oracle
from tests.support.harness import lopsided_schedule, quadratic, slow, small
from tests.support.seeded import failures

ROUNDS = 25


def naive(scenario, rule, step_at):
    jacobian, offset, lower, upper, owner = oracle.arrays(scenario["game"])
    m = owner.max() + 1
    own = owner == np.arange(m)[:, None]
    z = last_z = np.where(own, np.clip(0, lower, upper), 0.0)
    written = np.where(own, 0, -1)
    for k in range(ROUNDS):
        heard = np.eye(m)
        for sender, receiver in oracle.edges(scenario, k):
            heard[receiver, sender] = 1
        weights = heard / heard.sum(axis=1, keepdims=True)
        v, steps, push = weights @ z, np.full((m, 1), step_at(k)), 0
        if rule == "relay":
            newest = np.where(heard[:, :, None], written, -2).argmax(axis=1)
            v = np.take_along_axis(z, newest, axis=0)
            written = np.where(own, k + 1, np.take_along_axis(written, newest, axis=0))
        elif rule == "heavy-ball":
            push = 0.4 * (z - last_z)
        elif rule == "perron":
            steps /= np.linalg.matrix_power(weights, 4096)[:1].T
        moved = np.clip(v + push - steps * (v @ jacobian.T + offset), lower, upper)
        last_z, z = z, np.where(own, moved, v)
    return z


def connected_schedule():
    ring = [[f"p{i}", f"p{(i + 1) % 4}"] for i in range(4)]
    return {"graphs": [ring + graph for graph in lopsided_schedule(4)["graphs"]]}


@pytest.mark.parametrize("rule", ["relay", "heavy-ball", "perron"])
def test_on_real_processes_a_rule_equals_its_naive_form_and_replays(launch, rule):
    algorithm = {"name": rule, "step": 0.005} | ({"momentum": 0.4} if rule == "heavy-ball" else {})
    network = connected_schedule() if rule == "perron" else lopsided_schedule(4)
    scenario = small(network=network, algorithm=algorithm, run={"tol": 0, "max_rounds": ROUNDS})
    run = launch(scenario, status="completed")

    assert np.abs(run.estimates() - naive(scenario, rule, lambda k: 0.005)).max() < 1e-11
    assert replay(run.folder)["replay"]["matches"]


@pytest.mark.parametrize(
    ("algorithm", "step_at"),
    [
        ({"step": 0.05, "decay": 0.6}, lambda k: 0.05 / (k + 1) ** 0.6),
        ({"step": [0.05, 0.001, 0.02]}, lambda k: [0.05, 0.001, 0.02][min(k, 2)]),
    ],
)
def test_diminishing_and_per_round_steps(launch, algorithm, step_at):
    scenario = small(network=lopsided_schedule(4), algorithm=algorithm)
    run = launch.simulate(scenario | {"run": {"tol": 0, "max_rounds": ROUNDS}})
    assert np.abs(run.estimates() - naive(scenario, "consensus", step_at)).max() < 1e-12


@pytest.mark.parametrize(("rule", "rounds"), [("relay", 20), ("consensus", 400)])
@pytest.mark.parametrize("seed", [1, 2])
def test_the_papers_game_is_solved_in_few_rounds(launch, rule, rounds, seed):
    scenario = {"seed": seed, "algorithm": {"name": rule, "init": "random"}}
    run = launch.simulate(scenario | {"run": {"tol": 0, "max_rounds": rounds}})
    assert run.summary["error"] < 1e-6


@pytest.mark.parametrize(
    "seeds", [range(40, 80, 3), slow(range(41, 80, 3)), slow(range(42, 80, 3))]
)
def test_auto_steps_converge_on_each_kind_of_hard_game_and_under_each_rule(seeds):
    assert failures(hard_games.check, seeds) == []


@pytest.mark.parametrize("seeds", [[1, 2], slow([4, 6, 8, 9, 10, 11])])  # others take up to minutes
def test_anchored_solves_zero_sum_games_and_monotone_ones_on_lossy_digraphs(seeds):
    assert failures(monotone_games.check, seeds) == []


def test_anchored_plays_rock_paper_scissors_whatever_constant_is_added(launch):
    payoffs = np.array([[0, -1, 1], [1, 0, -1], [-1, 1, 0]])
    game = {"payoffs": (payoffs + 5).tolist(), "column_payoffs": (50 - payoffs).tolist()}
    algorithm = {"name": "anchored", "init": "random"}
    run = launch({"game": game, "algorithm": algorithm}, status="converged")

    assert run.x == pytest.approx([1 / 3] * 6, abs=1e-7)
    assert run.summary["players"]["column"]["cost"] == pytest.approx(-50)
    assert replay(run.folder)["replay"]["matches"]


@pytest.mark.parametrize("seed", [1, slow(2), slow(3)])
def test_the_agents_stop_soon_after_the_tolerance_is_met(launch, seed):
    everything = {"seed": seed, "run": {"sample_every": 1}}
    first_met = launch(everything, "matrix", status="converged").summary["rounds"]
    assert launch.simulate({"seed": seed}, "converged").summary["rounds"] <= 1.25 * first_met


def test_auto_backs_off_where_the_natural_step_diverges(launch):
    scenario = {"game": quadratic([[1, 5], [-5, 1]], [-6, 4]), "network": {"kind": "complete"}}
    launch.simulate(scenario | {"algorithm": {"name": "relay", "step": 1.0}}, "diverged")
    run = launch.simulate(scenario | {"algorithm": {"name": "relay"}}, "converged")
    assert run.x == pytest.approx([1, 1])


def test_a_shared_constraint_gives_the_variational_equilibrium(launch):
    game = quadratic([[2, 1], [1, 2]], [-16, -16])
    game["shared"] = [{"name": "cap", "row": [1.0, 1.0], "bound": 8.0}]
    run = launch({"game": game}, status="converged")

    assert (run.x, run.summary["prices"]) == (pytest.approx([4, 4]), {"cap": pytest.approx(4)})
    assert list(run.pids()["agents"]) == ["p0", "p1", "cap"]


def test_a_keeper_finds_its_own_step_among_players_with_given_ones(launch):
    scenario = {
        "game": {"kind": "river-basin"},
        "algorithm": {"step": {"plant-1": 5, "plant-2": 2}},
    }
    run = launch.simulate(scenario, "converged")
    assert run.x == pytest.approx([21.14480, 16.02785, 2.72597], abs=1e-4)


def test_market_capacities_bind(launch):
    game = {"firms": 4, "markets": 1, "market_capacity": 1.0}
    run = launch.simulate({"game": game, "algorithm": {"name": "relay"}}, "converged")
    assert run.x.sum() == pytest.approx(1)
    assert run.summary["prices"]["market-1"] > 0


OWN_RULE = """
class Lazy:
    def __init__(self, view, share):
        self.view, self.share, self.note = view, share, [0.0]

    def update(self, z, heard):
        self.note = [1 + max([other.note[0] for other in heard], default=self.note[0])]
        v = z + self.share * (self.view.mix(z, heard) - z)
        v[self.view.own] = self.view.descend(v)
        return v
"""


def test_a_users_own_rule_runs_on_real_processes(launch, tmp_path):
    (tmp_path / "lazy.py").write_text(OWN_RULE)
    algorithm = {"file": "lazy.py", "name": "Lazy", "options": {"share": 0.5}, "step": 0.03}
    scenario = small(3, network={"kind": "ring"}, algorithm=algorithm)
    run = launch(scenario, status="converged")

    assert run.x == pytest.approx(oracle.equilibrium(scenario["game"]), abs=1e-8)
    plain = launch.simulate(scenario | {"algorithm": {"step": 0.03}})
    assert run.summary["x"] != plain.summary["x"]
    assert replay(run.folder)["replay"]["matches"]
