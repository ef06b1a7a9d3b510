"""What the Compose file's `setup` and `verdict` containers do. Neither has a network.

`setup` deals the shares: it writes each service's part of the scenario, with new keys, into that
service's volume. `verdict` waits for the agents to end, gathers their results and checks them.
"""

import contextlib
import fcntl
import os
import shutil
import time
from collections.abc import Callable
from pathlib import Path
from typing import IO

from nashmesh.checks.summary import Summary
from nashmesh.deploy.collect import ENGINE, agent_folders_in, gather, judge, mirror
from nashmesh.deploy.services import USER_ID, services
from nashmesh.engines.watch import Watch
from nashmesh.errors import InputError
from nashmesh.plan.plan import Plan, load_plan
from nashmesh.plan.wiring import share_files
from nashmesh.runs.folder import RunFolder
from nashmesh.runs.history import Progress, count_samples, latest_progress
from nashmesh.runs.status import INTERRUPTED
from nashmesh.scenario.loading import Source
from nashmesh_agent.agent import STARTUP_TIMEOUT_S
from nashmesh_agent.process.folder import AgentFolder
from nashmesh_coordinator.trace import TRACE_FILE
from nashmesh_core.service.deadlines import Deadline

_HOST = Path("/host")
_RUNS = _HOST / "runs"
_VOLUMES = Path("/services")
# This file holds the path of the run folder. `verdict` keeps it locked while the run goes on.
_CURRENT_RUN = _VOLUMES / "verdict" / "current-run"
_DEALING = _VOLUMES / "verdict" / "dealing"  # locked, so that only one `setup` runs at a time
_JUDGED = _VOLUMES / "verdict" / "judged"  # exists once `verdict` has started on the current run
_TRACE = _VOLUMES / "coordinator" / TRACE_FILE
_POLL_S = 0.1
_GRACE_S = 3.0


def set_up(scenario: str) -> str:
    """Deal the shares and make a run folder. Return a message for the user.

    Compose may run `setup` again for each container that it starts, so a dealt run is left alone.
    """
    os.chdir(_HOST)
    with _DEALING.open("a") as dealing, _CURRENT_RUN.open("a+", encoding="utf-8") as current:
        fcntl.flock(dealing, fcntl.LOCK_EX)
        if not _try_lock(current):
            return "A run is under way, and is left as it is."
        plan = load_plan(Source(scenario))
        current.seek(0)
        if _awaits_its_verdict(current.read(), plan):
            return "A run has been dealt, and is left as it is."
        members = services(plan, _VOLUMES)
        if {path.name for path in _VOLUMES.iterdir()} != {"verdict", *(m.name for m in members)}:
            raise InputError("The scenario's players have changed. Run `nashmesh deploy` again.")
        current.truncate(0)
        texts = share_files(plan, [member.address for member in members], encrypt=True)
        for member, text in zip(members, texts, strict=True):
            _fill_volume(_VOLUMES / member.name, text)
        folder = _make_run_folder(plan, Path(scenario).stem)
        _JUDGED.unlink(missing_ok=True)
        current.write(str(folder.path))
    return f"Dealt {len(members)} shares, with new keys. The results will be in {folder.path}."


def _awaits_its_verdict(folder: str, plan: Plan) -> bool:
    """Whether this scenario has been dealt, and `verdict` has not started since."""
    stored = Path(folder, "scenario.toml")
    if (
        not folder
        or _JUDGED.exists()
        or not stored.exists()
        or stored.with_name("summary.json").exists()
    ):
        return False
    return stored.read_text(encoding="utf-8") == plan.scenario.to_toml()


def await_verdict(
    on_progress: Callable[[Progress | None], None], only_gathers: bool
) -> Summary | None:
    """Wait for the agents, gather their results, and check them unless `only_gathers` is set.

    The `containers` engine sets it, because it makes the final check itself.
    """
    os.chdir(_HOST)
    with _CURRENT_RUN.open(encoding="utf-8") as current:
        fcntl.flock(current, fcntl.LOCK_EX)
        _JUDGED.touch()
        _become_owner_of_runs()
        folder = RunFolder.open(Path(current.read()))
        plan = folder.plan()
        agent_folders = agent_folders_in(plan, _VOLUMES)

        watch = Watch(lambda: on_progress(latest_progress(_TRACE, len(agent_folders))))
        with watch.catching_signals():
            finished = _await_agents(agent_folders, folder, watch, plan.config.timeout_s)
            _await_last_words(agent_folders)
            gather(plan, _VOLUMES, folder)
            return None if only_gathers else judge(plan, folder, None if finished else INTERRUPTED)


def _become_owner_of_runs() -> None:
    """Change from root to the user who owns ./runs, which may be closed to everyone else."""
    owner = _RUNS.stat()
    with contextlib.suppress(OSError):  # a user namespace may forbid this, and then has no groups
        os.setgroups([])
    os.setgid(owner.st_gid)
    os.setuid(owner.st_uid)


def _try_lock(file: IO[str]) -> bool:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _fill_volume(volume: Path, share_text: str) -> None:
    """Empty the volume and put the share in it. The last run's results are already in ./runs."""
    for path in volume.iterdir():
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()
    (volume / "share.json").write_text(share_text, encoding="utf-8")
    os.chown(volume, USER_ID, USER_ID)


def _make_run_folder(plan: Plan, label: str) -> RunFolder:
    """Make a run folder that belongs to the host's user, and not to root."""
    folder = RunFolder.create(None, label, plan, ENGINE)
    with contextlib.suppress(OSError):  # some file sharing has no owners, and needs none
        is_dockers = _RUNS.stat().st_uid == 0  # Docker makes a missing ./runs as root
        owner = (Path("docker-compose.yml") if is_dockers else _RUNS).stat()
        for path in (_RUNS, folder.path, *folder.path.iterdir()):
            os.chown(path, owner.st_uid, owner.st_gid)
    return folder


def _await_agents(
    agent_folders: list[AgentFolder], folder: RunFolder, watch: Watch, timeout_s: float
) -> bool:
    """Wait for the agents to end for good. Return False if the wait was interrupted.

    It gives up if none starts in time, or `timeout_s` after the first ends other than by a crash.
    """
    startup = Deadline(STARTUP_TIMEOUT_S)
    stragglers: Deadline | None = None
    while watch.should_go_on():
        mirror(_TRACE, agent_folders, folder)
        if startup.has_passed() and not any(agent_folder.lives() for agent_folder in agent_folders):
            return True
        records = [agent_folder.latest_exit() for agent_folder in agent_folders]
        final = [r for r in records if r and r.reason != "interrupted" and r.resume_round is None]
        if any(record.reason != "crashed" for record in final):
            stragglers = stragglers or Deadline(timeout_s)
        if len(final) == len(agent_folders) or (stragglers and stragglers.has_passed()):
            return True
        time.sleep(_POLL_S)
    return False


def _await_last_words(agent_folders: list[AgentFolder]) -> None:
    """Give agents that are being stopped, and then the coordinator, a moment to write."""
    deadline = Deadline(_GRACE_S)
    while not deadline.has_passed():
        records = [agent_folder.latest_exit() for agent_folder in agent_folders]
        if all(records) and count_samples(_TRACE).total() >= sum(r.samples for r in records if r):
            return
        time.sleep(_POLL_S)
