"""Runs with shares of format 4, and a sweep with witnesses, stay as they were stored."""

import shutil

import pandas as pd
import pytest

import nashmesh as nm
from nashmesh.checks.audit import audit
from nashmesh.checks.replay import replay
from tests.runs.test_format_2 import CAPPED, FREE
from tests.support.harness import REPOSITORY, actions, nashmesh

pytestmark = pytest.mark.usefixtures("brief_searches")

STORED = REPOSITORY / "tests/fixtures/format-4"
SOLUTIONS = {
    "best-response": FREE,
    "cancelling": FREE,
    "capacity-own-rule": CAPPED,
    "own-prices": CAPPED,
    "own-tracker": FREE,
}


@pytest.mark.parametrize("name", SOLUTIONS)
def test_a_stored_run_opens_replays_bit_for_bit_and_passes_its_audit(name):
    result = nm.load(STORED / "runs" / name)

    assert actions(result) == pytest.approx(SOLUTIONS[name], abs=1e-3)
    assert replay(result.folder)["replay"]["matches"]
    assert audit(result.folder)["passed"]


def test_what_a_rule_recorded_is_read_back():
    prices = nm.load(STORED / "runs/own-prices").recorded("prices")
    assert [row["value"][0] for row in prices[-3:]] == pytest.approx([4] * 3, abs=1e-3)


def test_a_sweep_with_witnesses_is_extended(tmp_path):
    folder = shutil.copytree(STORED / "sweep", tmp_path / "sweep")
    before = (folder / "results.csv").read_text()

    ran = nashmesh(
        *("sweep", STORED / "scenarios/cancelling.toml", "--out", folder),
        *("--grid", "algorithm.name=consensus,relay", "--seeds=3", "--workers=1"),
    )

    assert ran.returncode == 0, ran.stderr
    assert (folder / "results.csv").read_text().startswith(before)
    assert pd.read_csv(folder / "results.csv")["status"].tolist() == ["converged"] * 6
