"""What macOS and Windows do otherwise, imitated on Linux."""

import os
import shutil
import socket
import subprocess
import sys
import sysconfig
from pathlib import Path

import psutil
import pytest

from nashmesh.engines.processes import forks, launcher
from nashmesh.errors import InputError
from nashmesh.plan.plan import load_plan
from nashmesh.scenario.loading import Source
from nashmesh.sweeps import workers
from tests.support.command import Command
from tests.support.harness import (
    ENDLESS,
    REPOSITORY,
    is_alive,
    nashmesh,
    small,
    wait_until,
)

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the imitation is made for Linux")

PARTIAL = """
import dataclasses, functools, sysconfig, sys
found = sysconfig.get_path
sysconfig.get_path = lambda name, *rest: sys.argv[1] if name == "stdlib" else found(name, *rest)
import nashmesh as nm

@dataclasses.dataclass
class Firm:
    margin: float

def cost(firm, x):
    return x.own * (x.all.sum() - firm.margin)

players = [nm.Player(name, functools.partial(cost, Firm(15))) for name in "ab"]
print(nm.run(players, engine="virtual", out=False).x["a"][0])
"""


def test_a_standard_library_behind_a_symbolic_link_is_not_the_users_code(tmp_path):
    (tmp_path / "opt").symlink_to(sysconfig.get_path("stdlib"))
    (tmp_path / "game.py").write_text(PARTIAL)
    said = subprocess.check_output([sys.executable, tmp_path / "game.py", tmp_path / "opt"])
    assert float(said) == pytest.approx(5)


def test_there_are_enough_descriptors_where_each_eventfd_is_a_pair_of_sockets(launch, monkeypatch):
    def used(agents):
        run = launch.start(small(agents, network={"kind": "complete"}, run=ENDLESS))
        run.reach_round(2)
        links = [str(fd.readlink()) for fd in Path(f"/proc/{run.all_pids()[0]}/fd").iterdir()]
        run.launcher.terminate()
        run.finish()
        return sum(not link.startswith("/") for link in links) + links.count("anon_inode:[eventfd]")

    few, more = used(2), used(6)
    monkeypatch.setattr(sys, "platform", "darwin")
    assert few + (250 - 2) * (more - few) / (6 - 2) <= launcher.descriptors_needed(250)


def test_a_network_that_needs_more_ports_than_a_mac_has_is_refused(monkeypatch):
    varying, ring = (
        load_plan(Source(overrides={"game.firms": 130, "network.kind": kind}))
        for kind in ("random", "ring")
    )
    launcher.check(varying)
    monkeypatch.setattr(sys, "platform", "darwin")
    launcher.check(ring)
    with pytest.raises(InputError, match="needs 17,160 local ports, and the system has 16,384"):
        launcher.check(varying)


def test_no_empty_list_of_descriptors_is_sent(monkeypatch):
    def refuse(*_):
        raise OSError("Invalid argument")

    monkeypatch.setattr(socket, "send_fds", refuse)
    server = forks.ForkServer()
    try:
        server.poll()
        with pytest.raises(OSError, match="The fork server is gone"):
            server.start(["x"], 0, 1, 2)
    finally:
        server.close()


def test_a_killed_sweep_ends_its_workers_unaided_and_frees_its_lock(tmp_path):
    arguments, path = (
        ["sweep", "duopoly", "--workers=1", "--out", tmp_path],
        tmp_path / "results.csv",
    )
    with Command(*arguments, "--seeds=900000") as first:
        wait_until(lambda: path.exists() and path.read_text().count("\n") > 1, "a row")
        children = [child.pid for child in psutil.Process(first.pid).children()]
        second = nashmesh(*arguments)
        first.kill()
    wait_until(lambda: not any(map(is_alive, children)), "the workers to end")

    assert (second.returncode, "another sweep is running" in second.stderr) == (2, True)
    assert nashmesh(*arguments, "--seeds=1").returncode == 0


def test_a_pool_on_windows_has_at_most_61_workers(monkeypatch):
    monkeypatch.setattr(workers, "sys", type("Windows", (), {"platform": "win32"}))
    with workers.local_workers(128) as (_, slots):
        assert slots() == 61


@pytest.mark.slow
def test_on_windows_a_run_is_virtual_and_says_so_and_all_is_written_in_utf_8(tmp_path):
    def on_windows(*arguments):
        script = [sys.executable, "-X", "warn_default_encoding", "-m", "tests.support.windows"]
        environment = os.environ | {"PYTHONIOENCODING": "cp1252", "PYTHONPATH": str(REPOSITORY)}
        done = subprocess.run(
            [*script, *arguments], capture_output=True, cwd=tmp_path, env=environment
        )
        return done.returncode, (done.stdout + done.stderr).decode("utf-8")

    names = '--set=game.names=["aux", "Łódź 東"]'
    status, said = on_windows("run", names, "--out=run")
    assert (status, "on the virtual engine" in said, "Łódź 東" in said) == (0, True, True), said
    assert on_windows("run", "--engine=processes")[0] == 2
    for command in (
        ["replay", "run"],
        ["report", "run"],
        ["deploy", names],
        ["sweep", names, "--seeds=1"],
    ):
        status, said = on_windows(*command)
        assert status == 0, said
    assert not [path for path in tmp_path.rglob("*") if path.stem.lower() == "aux"]


def test_a_clone_with_windows_line_ends_still_has_scripts_that_run(tmp_path):
    def git(*words):
        subprocess.run(["git", "-C", tmp_path, *words], check=True, capture_output=True)

    (tmp_path / "scripts").mkdir()
    for name in (".gitattributes", "with-venv", "with-venv.cmd", "scripts/with_venv.py"):
        shutil.copy(REPOSITORY / name, tmp_path / name)
    git("init")
    git("add", ".")
    git("-c", "core.autocrlf=true", "checkout-index", "--all", "--prefix=clone/")

    ran = subprocess.run([tmp_path / "clone/with-venv"], capture_output=True, text=True)
    assert (ran.returncode, ran.stderr[:6]) == (2, "usage:")
    assert b"\r\n" in (tmp_path / "clone/with-venv.cmd").read_bytes()
