"""A disk that fills up, and a folder that cannot be written."""

import json
import resource
import shlex
import subprocess

import pandas as pd
import pytest

from nashmesh_agent.process.folder import AgentFolder
from tests.support.containers import succeeds
from tests.support.harness import COMMAND, is_alive

ENDLESS = ["duopoly", "--set=run.tol=0", "--set=run.max_rounds=100000000"]
UNSHARE = ["unshare", "--map-root-user", "--mount"]


def on_own_disk(tmp_path, options, *arguments):
    """Runs with ./disk a file system of its own, and leaves a copy of that in ./kept."""
    if not succeeds(*UNSHARE, "mount", "-t", "tmpfs", "tmpfs", tmp_path):
        pytest.skip("this user cannot mount a file system in a namespace")
    (tmp_path / "disk").mkdir()
    command = shlex.join([*COMMAND, *arguments])
    script = f"mount -t tmpfs -o {options} tmpfs disk && {command}; s=$?; cp -r disk kept; exit $s"
    result = subprocess.run(
        [*UNSHARE, "sh", "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert "Traceback" not in result.stderr, result.stderr
    return result


@pytest.mark.parametrize("engine", ["processes", "virtual", "matrix"])
def test_a_full_disk_fails_the_run_and_keeps_what_was_written(tmp_path, engine):
    arguments = [*ENDLESS, "--set=run.sample_every=1", f"--engine={engine}", "--json"]
    result = on_own_disk(tmp_path, "size=200k", "run", *arguments, "--out=disk/run")
    summary, kept = json.loads(result.stdout), tmp_path / "kept/run"

    assert (result.returncode, summary["status"]) == (4, "failed")
    assert "disk/run" in summary["message"]
    assert "Make room" in summary["message"]
    assert (kept / "trace.csv").read_bytes().endswith(b"\n")
    assert not pd.read_csv(kept / "trace.csv").isna().any(axis=None)
    assert not list(kept.rglob("*.tmp"))
    if engine != "matrix":
        assert len(list(AgentFolder(kept / "agents/000-a").read_journal(0))) > 0
    if engine == "processes":
        assert not any(
            map(is_alive, json.loads((kept / "pids.json").read_text())["agents"].values())
        )


@pytest.mark.slow
def test_a_sweep_on_a_full_disk_keeps_whole_rows(tmp_path):
    arguments = ["duopoly", "--set=algorithm.step=0.4", "--seeds=10000", "--out=disk/sweep"]
    result = on_own_disk(tmp_path, "size=600k", "sweep", *arguments)

    assert result.returncode == 4
    assert ".csv: No space left on device. What was written is kept." in result.stderr
    assert set(pd.read_csv(tmp_path / "kept/sweep/results.csv")["status"]) == {"converged"}
    assert pd.read_csv(tmp_path / "kept/sweep/curves.csv").notna().all(axis=None)


@pytest.mark.parametrize("command", ["run", "sweep", "deploy"])
def test_an_unwritable_folder_is_named(tmp_path, command):
    result = on_own_disk(tmp_path, "ro", command, "duopoly", "--out=disk/new")

    assert result.returncode == 4
    assert "error: disk/new: Read-only file system. Change" in result.stderr


def test_a_result_that_cannot_be_saved_is_still_printed(tmp_path):
    def limit_files():  # to less than this summary, and more than any other file
        resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, 40_000))

    arguments = ["--engine=matrix", "--set=run.sample_every=1000", "--out=run", "--json"]
    result = subprocess.run(
        [*COMMAND, "run", *arguments], cwd=tmp_path, capture_output=True, preexec_fn=limit_files
    )
    summary = json.loads(result.stdout)

    assert (result.returncode, summary["status"]) == (4, "failed")
    assert "could not be saved" in summary["message"]
    assert summary["residual"] < 1e-8
    assert not (tmp_path / "run/summary.json").exists()
