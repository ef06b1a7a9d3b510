"""Real processes compute Algorithm 1, on exactly the announced edges."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest

from nashmesh_agent.process.folder import AgentFolder
from tests.support import oracle
from tests.support.harness import lopsided_game, lopsided_schedule, quadratic, small


def fixed_rounds(players, rounds, weights="uniform"):
    steps = [0.01 + 0.002 * index for index in range(players)]
    scenario = {
        "game": lopsided_game(players),
        "network": lopsided_schedule(players) | {"weights": weights},
        "algorithm": {"step": {f"p{index}": step for index, step in enumerate(steps)}},
        "run": {"tol": 0, "max_rounds": rounds},
    }
    return scenario, steps


@pytest.mark.parametrize("weights", ["uniform", "paper"])
def test_every_estimate_equals_the_matrix_implementation(launch, weights):
    scenario, steps = fixed_rounds(5, rounds=150, weights=weights)
    expected = oracle.algorithm_1(scenario, steps, 150)
    _, _, lower, upper, _ = oracle.arrays(scenario["game"])

    run = launch(scenario, status="completed")

    assert np.abs(run.estimates() - expected).max() < 1e-12
    assert np.ptp(expected, axis=0).max() > 1e-3, "the agents must still disagree"
    assert ((run.x == lower) | (run.x == upper)).any(), "a bound must bind"
    assert (run.summary["rounds"], run.launcher.returncode) == (150, 0)


def test_each_socket_receives_exactly_its_in_edges_round_by_round(launch):
    scenario, _ = fixed_rounds(12, rounds=300)
    announced = sorted((r, s, k) for k in range(300) for s, r in oracle.edges(scenario, k))

    run = launch(scenario, status="completed")

    received = []
    for agent, journal in enumerate(sorted(run.folder.glob("agents/*/journal-0.bin"))):
        for chunk in AgentFolder(journal.parent).read_journal(0):
            pairs = zip(chunk.receipts[::2], chunk.receipts[1::2], strict=True)
            received += [(agent, sender, round_) for sender, round_ in pairs]
    assert sorted(received) == announced
    assert run.summary["messages"] == len(announced)


def test_two_runs_at_once_give_the_same_bits_and_another_seed_does_not(launch):
    scenario = {"game": {"firms": 4}, "algorithm": {"init": "random"}}
    first, second = (run.finish("converged") for run in [launch.start(scenario) for _ in "12"])
    other = launch.simulate(scenario | {"seed": 2})

    for field in ("x", "rounds", "messages", "bytes"):
        assert first.summary[field] == second.summary[field]
    assert first.estimates().tobytes() == second.estimates().tobytes()
    assert other.summary["x"] != first.summary["x"]


def test_a_run_that_stopped_itself_is_the_run_of_that_many_rounds(launch):
    scenario = small(5, network=lopsided_schedule(5), algorithm={"step": 0.04})
    run = launch(scenario, status="converged")

    expected = oracle.algorithm_1(scenario, [0.04] * 5, run.summary["rounds"])
    assert np.abs(run.estimates() - expected).max() < 1e-12
    error = np.abs(run.x - oracle.equilibrium(scenario["game"])).max()
    assert error < 1e-8
    assert run.summary["error"] == pytest.approx(error, abs=1e-11)


def test_the_default_run_solves_the_papers_game_and_leaves_a_whole_folder(launch):
    run = launch("default", status="converged")
    summary = run.summary

    assert (len(summary["x"]), len(run.x), len(set(run.all_pids()))) == (20, 32, 22)
    assert summary["residual"] <= 1e-8
    assert summary["error"] < 1e-8
    assert all(0 <= player["gain"] < 1e-12 for player in summary["players"].values())
    assert json.loads((run.folder / "summary.json").read_text()) == summary
    assert tomllib.loads((run.folder / "scenario.toml").read_text())["network"]["varying"]
    assert len(list(run.folder.rglob("*.log"))) == 22

    trace = pd.read_csv(run.folder / "trace.csv")
    assert summary["log"] == {"samples": len(trace), "missing": 0}
    last = trace[trace["round"] == summary["rounds"]].sort_values("agent")
    assert last.filter(regex="^z").to_numpy() == pytest.approx(run.estimates(), rel=1e-15)
    assert np.loadtxt(run.folder / "trace.csv", delimiter=",", skiprows=1).shape == trace.shape


def test_one_player_minimises_its_cost(launch):
    run = launch({"game": quadratic([[2, 0], [0, 4]], [-6, 8], [2], [0, -1], [9, 9])})
    assert run.summary["status"] == "converged"
    assert run.x == pytest.approx([3, -1], abs=1e-8)
    assert run.summary["players"]["p0"]["cost"] == pytest.approx(9 - 18 + 2 - 8)


def test_two_players_reach_the_published_duopoly_solution(launch):
    assert launch("duopoly", status="converged").x == pytest.approx([16 / 3] * 2, abs=1e-8)


@pytest.mark.parametrize(("bound", "status"), [(np.inf, "diverged"), (50.0, "max_rounds")])
def test_too_large_a_step_is_never_called_converged(launch, bound, status):
    game = quadratic([[2, 1], [1, 2]], [-16, -16], lower=[-bound] * 2, upper=[bound] * 2)
    run = launch({"game": game, "algorithm": {"step": 5}, "run": {"max_rounds": 500}})

    assert (run.summary["status"], run.launcher.returncode) == (status, 3)
    assert "step is probably too large" in run.summary["message"]


def test_a_tiny_step_is_no_evidence_of_convergence(launch):
    scenario = small(algorithm={"step": 1e-13}, run={"max_rounds": 500})
    assert launch.simulate(scenario).summary["status"] == "max_rounds"


def test_a_slow_run_is_told_about_how_many_rounds_it_needs(launch):
    scenario = small(algorithm={"step": 0.015})
    needed = launch.simulate(scenario, status="converged").summary["rounds"]
    cut = launch.simulate(scenario | {"run": {"max_rounds": needed // 2}}, status="max_rounds")

    forecast = int(cut.summary["message"].split("about ")[1].split()[0].replace(",", ""))
    assert forecast == pytest.approx(needed, rel=0.35)


@pytest.mark.parametrize("kind", ["ring", "star", "complete", "random"])
@pytest.mark.parametrize("varying", [False, True])
def test_every_graph_family_converges(launch, kind, varying):
    scenario = small(5, network={"kind": kind, "varying": varying})
    run = launch.simulate(scenario, status="converged")
    assert run.x == pytest.approx(oracle.equilibrium(scenario["game"]), abs=1e-8)
