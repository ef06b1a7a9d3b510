"""What users stored with format 1 opens whole."""

import json
import shutil
import sys

import pandas as pd
import pytest

import nashmesh as nm
from tests.support.harness import REPOSITORY, nashmesh

# The solution of the players' first-order conditions, with the budget and the cap binding.
SOLUTION = {"a": [1.549254], "Müller & Söhne": [1.965672, 0.534328], "c": [1.450746]}


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(REPOSITORY / "tests/fixtures/format-1", tmp_path / "stored")


def is_the_solution(x):
    return x == {name: pytest.approx(action, abs=1e-4) for name, action in SOLUTION.items()}


@pytest.mark.parametrize("scenario", ["scenario.toml", "run/scenario.toml"])
def test_a_stored_scenario_runs(stored, launch, scenario):
    assert is_the_solution(launch(stored / scenario, "virtual", status="converged").summary["x"])


def test_a_stored_run_loads_replays_passes_its_audit_and_gives_a_report(stored):
    result = nm.load(stored / "run")
    replayed = json.loads(nashmesh("replay", stored / "run", "--json").stdout)

    assert is_the_solution(result.x)
    assert len(result.trace()) == result.summary["log"]["samples"]
    assert (replayed["x"], replayed["replay"]["matches"]) == (result.summary["x"], True)
    assert nashmesh("audit", stored / "run").returncode == 0
    assert nashmesh("report", stored / "run").returncode == 0
    assert "Müller &amp; Söhne" in (stored / "run/report.html").read_text()


@pytest.mark.parametrize("run", ["costs-run", "pickled-run"])
def test_a_stored_run_with_numerical_gradients_and_automatic_steps_replays(stored, run):
    if run == "pickled-run" and sys.version_info[:2] != (3, 11):
        pytest.skip("its functions were pickled by Python 3.11")
    replayed = json.loads(nashmesh("replay", stored / run, "--json").stdout)

    assert replayed["x"] == nm.load(stored / run).summary["x"]
    assert (replayed["status"], replayed["replay"]["matches"]) == ("converged", True)
    assert nashmesh("audit", stored / run).returncode == 0


def test_a_stored_sweep_is_extended(stored):
    before = (stored / "sweep/results.csv").read_text()
    arguments = ["duopoly", "--grid=algorithm.step=0.3,0.4", "--seeds=3"]

    assert nashmesh("sweep", *arguments, "--out", stored / "sweep").returncode == 0
    assert (stored / "sweep/results.csv").read_text().startswith(before)
    assert len(pd.read_csv(stored / "sweep/results.csv")) == 6


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("run.json", '"format": 1', '"format": 3', "Upgrade nashmesh"),
        ("summary.json", '"rounds": ', '"rounds": "many", "was": ', "rounds cannot be 'many'"),
        ("trace.csv", "\n0,", "\nzero,", "trace.csv: line 2 is damaged"),
    ],
)
def test_a_damaged_or_newer_run_is_refused_by_name(stored, file, old, new, message):
    path = stored / "run" / file
    path.write_text(path.read_text().replace(old, new, 1))

    with pytest.raises(nm.InputError, match=message):
        nm.load(stored / "run").trace()
