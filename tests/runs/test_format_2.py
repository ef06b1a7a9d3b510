"""What users stored and wrote against the release that had run folders of format 2 still works."""

import runpy
import shutil
import sys

import pandas as pd
import pytest

import nashmesh as nm
from nashmesh.checks.audit import audit
from nashmesh.checks.replay import replay
from nashmesh.report.page import write_report
from tests.support.harness import REPOSITORY, actions, nashmesh, slow
from tests.support.surface import surface

pytestmark = pytest.mark.usefixtures("brief_searches")

STORED = REPOSITORY / "tests/fixtures/format-2"
PROGRAM = runpy.run_path(STORED / "program.py")

# By hand, from the first-order conditions of J_i = x_i (x_a + x_b + x_c - m_i) with m = 16, 14, 12.
FREE, CAPPED, CAPPED_ONE_APART = [5.5, 3.5, 1.5], [4.5, 2.5, 0.5], [4, 3, 0.5]
SOLUTIONS = {
    "anchored": [0.4, 0.6, 0.4, 0.6],
    "capacity": CAPPED,
    "capacity-own-rule": CAPPED,
    "cost-alone": [4.407796, 3.276873, 1.964670],  # the root of x_i + x_i²/10 + Σx = m_i
    "delay-in-rounds": FREE,
    "heavy-ball": FREE,
    "keeper-consensus": CAPPED,
    "keepers-relay": CAPPED_ONE_APART,
    "penalties": [4, 4, 1.5],
    "perron": FREE,
    "pickled": FREE,
    "random-cost": FREE,
    "send": FREE,
    "tracking": FREE,
    "tracking-limits": CAPPED_ONE_APART,
}

needs_its_python = pytest.mark.skipif(
    sys.version_info[:2] != (3, 11), reason="its functions were pickled by Python 3.11"
)
RUNS = [pytest.param(n, marks=needs_its_python) if n == "pickled" else n for n in SOLUTIONS]
REPORTED = [name for name in SOLUTIONS if name != "pickled"]


def solution(name):
    return pytest.approx(SOLUTIONS[name], abs=0.05 if name == "random-cost" else 1e-3)


def copied(part, folder):
    return shutil.copytree(STORED / part, folder / part)


@pytest.mark.parametrize("name", RUNS)
def test_a_stored_run_opens_replays_bit_for_bit_and_passes_its_audit(name):
    result, replayed = nm.load(STORED / "runs" / name), replay(STORED / "runs" / name)

    assert actions(result) == solution(name)
    assert len(result.trace()) == result.summary["log"]["samples"]
    assert replayed["replay"]["matches"]
    for field in ("status", "rounds", "x", "prices"):
        assert replayed[field] == result.summary[field]
    assert audit(result.folder)["passed"]


@pytest.mark.parametrize(
    "names",
    [
        REPORTED[-1:],
        slow(REPORTED[:7]),
        slow(REPORTED[7:-1]),
        pytest.param(["pickled", "matrix"], marks=[needs_its_python, pytest.mark.slow]),
    ],
)
def test_stored_runs_give_a_report(names, tmp_path):
    write_report([STORED / "runs" / name for name in names], tmp_path / "report.html", None)

    page = (tmp_path / "report.html").read_text()
    assert all(nm.load(STORED / "runs" / name).message[:30] in page for name in names)


@pytest.mark.parametrize("name", RUNS)
def test_the_scenario_of_a_stored_run_gives_its_solution_again(name):
    result = nm.run(STORED / "runs" / name / "scenario.toml", engine="virtual", out=False)
    assert actions(result) == solution(name)


def rows_after(before, folder):
    """The stored rows must stay as they are."""
    assert (folder / "results.csv").read_text().startswith(before)
    return pd.read_csv(folder / "results.csv")


@pytest.mark.parametrize(
    ("engine", "scenario", "grid"),
    [
        ("matrix", "delay-in-rounds", "algorithm.name=consensus,relay"),
        ("virtual", "tracking", "faults.0.probability=0.1,0.3"),
    ],
)
def test_a_stored_sweep_is_extended(engine, scenario, grid, tmp_path):
    folder = copied(f"sweeps/{engine}", tmp_path)
    before, path = (folder / "results.csv").read_text(), STORED / f"scenarios/{scenario}.toml"

    ran = nashmesh("sweep", path, "--grid", grid, "--seeds=3", "--workers=1", "--out", folder)

    assert ran.returncode == 0, ran.stderr
    assert rows_after(before, folder)["status"].tolist() == ["converged"] * 6


@needs_its_python
@pytest.mark.usefixtures("in_a_scratch_folder")
def test_a_sweep_that_was_stored_from_python_is_found_and_extended(tmp_path):
    (stored,) = STORED.glob("sweeps/sweep-*")
    folder = shutil.copytree(stored, tmp_path / "runs" / stored.name)
    before, study = (folder / "results.csv").read_text(), {"__name__": "__main__"}
    exec(compile((STORED / "study.py").read_text(), "study.py", "exec"), study)

    table = study["sweep"](seeds=3)

    assert (table.folder, len(table.curves()) > 100) == (folder, True)
    assert rows_after(before, folder)["status"].tolist() == ["converged"] * 6


def forked_command(line):
    ran = nashmesh(*line.split())
    assert ran.returncode == 0, ran.stderr
    return ran.stdout


@pytest.mark.usefixtures("in_a_scratch_folder")
@pytest.mark.parametrize(
    "part", [slow(p) if p is PROGRAM["the_papers_tables"] else p for p in PROGRAM["PARTS"]]
)
def test_a_program_that_uses_everything_public_passes_its_own_assertions(part, monkeypatch):
    if part is PROGRAM["commands"]:  # nine of them, which would each load the libraries
        monkeypatch.setitem(part.__globals__, "command", forked_command)
    part()


def test_no_released_name_argument_flag_key_or_field_is_gone():
    released = (STORED / "surface.txt").read_text().splitlines()
    assert sorted({*released} - {*surface()}) == []
