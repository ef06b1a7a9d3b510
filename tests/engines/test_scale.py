"""Many agents. benchmarks/ has the runs with 200 and 1,000."""

import json
import resource
import subprocess
from math import comb

import numpy as np
import pytest

from nashmesh.plan.plan import make_plan
from nashmesh.scenario.keys.model import Scenario
from tests.support.harness import COMMAND

FORTY = {"game": {"firms": 40}, "algorithm": {"name": "relay"}}


def run_forty(tmp_path, soft, hard):
    return subprocess.run(
        [*COMMAND, "run", "--set=game.firms=40", "--set=algorithm.name=relay", "--json"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard)),
    )


@pytest.mark.slow
def test_the_descriptors_that_the_launcher_asks_for_are_enough(tmp_path, launch):
    real = json.loads(run_forty(tmp_path, soft=64, hard=3 * 40 + 64).stdout)
    virtual = launch.simulate(FORTY).summary

    assert real["status"] == "converged"
    assert (real["x"], real["rounds"]) == (virtual["x"], virtual["rounds"])
    records = tmp_path.glob("runs/*/agents/*/report-0.json")
    assert [json.loads(path.read_text())["round"] for path in records] == [real["rounds"]] * 40


def test_too_few_descriptors_are_refused_at_once(tmp_path):
    result = run_forty(tmp_path, soft=100, hard=100)

    assert result.returncode == 2
    assert "need 184 open files each, and the limit is 100" in result.stderr
    assert "--engine virtual" in result.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("agents", [2, 10, 16, 20, 50, 200])
def test_a_stop_notice_all_but_surely_reaches_everyone_on_a_shuffled_cycle(agents):
    # Each run of informed agents round the cycle informs one more: count the cycles with r runs.
    step = np.zeros((agents + 1, agents + 1))
    step[agents, agents] = 1
    for informed in range(1, agents):
        rest = agents - informed
        for runs in range(1, min(informed, rest) + 1):
            cycles = agents * comb(informed - 1, runs - 1) * comb(rest - 1, runs - 1) // runs
            step[informed, informed + runs] = cycles / comb(agents, informed)
    scenario = {"game": {"firms": agents}, "network": {"kind": "ring", "varying": True}}
    notice_rounds = make_plan(Scenario.model_validate(scenario)).config.notice_rounds

    assert step[1:].sum(axis=1) == pytest.approx(1)
    assert np.linalg.matrix_power(step, notice_rounds)[1, :agents].sum() < 1e-12
