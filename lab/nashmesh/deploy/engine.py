"""The `containers` engine: runs a scenario under Docker Compose, with a container for each agent.

It writes a deployment into the run folder, builds the images, starts the containers, waits, copies
the results out and removes the rest. Two containers are not part of the game: `setup` first gives
each service its part of the scenario, and `verdict` gathers the results in `deployment/runs`.
The class `Verdict` is another thing: the status and message with which a run ends.
"""

import json
import os
import secrets
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from nashmesh.deploy import deployment
from nashmesh.deploy.collect import mirror
from nashmesh.deploy.docker import APART, compose_command, output_of, require_installable
from nashmesh.deploy.image import TARGETS, Images
from nashmesh.deploy.limits import neighbour_warnings
from nashmesh.deploy.services import services
from nashmesh.engines.watch import Handling, Watch
from nashmesh.errors import InputError
from nashmesh.plan.plan import Plan
from nashmesh.runs.folder import RunFolder
from nashmesh.runs.history import logged_seconds
from nashmesh.runs.outcome import Outcome
from nashmesh.runs.status import INTERRUPTED, Verdict
from nashmesh.wording import option
from nashmesh_agent.process.folder import AgentFolder
from nashmesh_core.service.deadlines import Deadline
from nashmesh_topology.orders import ORDERS_FOLDER

_POLL_S = 0.05
# Listing the containers starts a `docker` process, so it is done only once in this many polls.
_POLLS_PER_LISTING = 20
_GRACE_S = 30  # how long `verdict` may be the only running container without gathering anything
_QUOTED_LINES = 6
_COMMANDS = {"kill": "kill", "restart": "start", "pause": "pause", "resume": "unpause"}


class _FailedError(Exception):
    def __init__(self, verdict: Verdict) -> None:
        self.verdict = verdict


def admit(agents: int) -> None:
    """Raise an InputError if there are too many agents, or Docker or Compose is missing."""
    deployment.admit(agents)
    engine_info = output_of("docker", "info")
    if engine_info is None or compose_command() is None:
        lacking = "Docker Compose" if engine_info else "a Docker engine that answers"
        raise InputError(
            f"The containers engine needs {lacking}. Install or start it, or use "
            f"{option('engine', 'processes')}."
        )


def prepare(plan: Plan, warn: Callable[[str], None]) -> Callable[[RunFolder, Watch], Outcome]:
    """Refuse packages that the images cannot install, and return a function that runs the plan.

    That function takes a `Watch`, which updates the display and says when the user wants to stop.
    """
    images = Images.needed_by(plan)
    # The neighbours here are those of the kernel's ARP table, which many containers can overfill.
    for warning in (*neighbour_warnings(plan), *images.warnings()):
        warn(warning)
    are_built = _are_built(images)
    if not are_built and (images.needs.given or images.needs.packages):
        print("Checking that the packages can be had for Linux ...", file=sys.stderr, flush=True)
        require_installable(images)
    return partial(_run, plan, images, are_built)


def _are_built(images: Images) -> bool:
    prefix = os.environ.get("NASHMESH_IMAGE") or "nashmesh"
    names = (images.name(target, prefix) for target in TARGETS)
    return output_of("docker", "image", "inspect", *names) is not None


def _run(plan: Plan, images: Images, are_built: bool, folder: RunFolder, watch: Watch) -> Outcome:
    project, cut_short = _Project(plan, images, folder), None
    try:
        if not are_built:
            project.build(images, watch)
        project.compose("up", "--detach", "--no-build", watch=watch)
        project.await_verdict(watch)
    except _FailedError as error:
        cut_short = error.verdict
    finally:
        project.remove()
    return Outcome(logged_seconds(folder.trace_path), cut_short=cut_short)


class _Project:
    """The Compose project of one run: its files in `deployment`, and its containers."""

    def __init__(self, plan: Plan, images: Images, folder: RunFolder) -> None:
        self._folder, self._path = folder, folder.path.absolute() / "deployment"
        self._name, self._log = f"nashmesh-{secrets.token_hex(4)}", folder.path / "compose.log"
        # The log begins by naming any packages that the image installs for the players' code.
        additions = deployment.write_deployment(plan, self._path, None, [], images=images).additions
        self._log.write_text("".join(f"{line}\n" for line in additions), encoding="utf-8")
        (self._path / "runs").mkdir()
        # So that `docker compose down --volumes` works in that folder, should this be killed.
        (self._path / ".env").write_text(f"COMPOSE_PROJECT_NAME={self._name}\n", encoding="utf-8")
        self._agents = [service.name for service in services(plan) if service.role == "agent"]
        (self._path / "engine.yml").write_text(self._overrides(), encoding="utf-8")

    def _overrides(self) -> str:
        """Return what this engine changes in the Compose file. JSON is YAML too."""
        gather = ["python3", "-m", "nashmesh", "compose-verdict", "--only-gather"]
        changes: dict[str, Any] = {"verdict": {"command": gather}}
        # In a demonstration, the topology service reads from this folder which links the user has
        # cut or made lossy by hand.
        if (orders := self._folder.orders_path).is_dir():
            source = str(orders.absolute()).replace("$", "$$")
            mount = {"type": "bind", "source": source, "target": f"/data/{ORDERS_FOLDER}"}
            changes["topology"] = {"volumes": [mount | {"read_only": True}]}
        return json.dumps({"services": changes}, ensure_ascii=False)

    def compose(self, *words: str, watch: Watch | None = None) -> None:
        """Run a Compose command. Without a watch it cannot be interrupted, and may fail quietly."""
        command = [*(compose_command() or []), "--project-name", self._name]
        with self._log.open("ab") as log:
            process = subprocess.Popen(
                [*command, "--file", "docker-compose.yml", "--file", "engine.yml", *words],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=self._path,
                env={"COMPOSE_HTTP_TIMEOUT": "300", **os.environ},
                **APART,
            )
        while process.poll() is None:
            if watch is not None and not watch.should_go_on():
                process.terminate()
                process.wait()
                raise _FailedError(INTERRUPTED)
            time.sleep(_POLL_S)
        if process.returncode and watch is not None:
            self._fail(f"`docker compose {words[0]}` failed", ["setup"] if words[0] == "up" else [])

    def build(self, images: Images, watch: Watch) -> None:
        self.compose("build", watch=watch)
        if not _are_built(images):  # the Compose that pip installs exits with 0 even if it fails
            self._fail("`docker compose build` failed", [])

    def await_verdict(self, watch: Watch) -> None:
        """Wait for the `verdict` container to exit, and keep the live page's files up to date."""
        abandoned = Deadline(_GRACE_S)
        while "verdict" in (running := self._running()):
            if len(running) > 1 or self._has_gathered():
                abandoned = Deadline(_GRACE_S)
            for _ in range(_POLLS_PER_LISTING):
                if abandoned.has_passed():
                    self._fail("The containers ended without a result", self._failed())
                if not watch.should_go_on(self._handle):
                    raise _FailedError(INTERRUPTED)
                self._mirror()
                time.sleep(_POLL_S)
        if not self._has_gathered():
            self._fail("The results were not gathered", ["verdict"])

    def remove(self) -> None:
        """Remove the containers, and copy the gathered results up into the run folder."""
        # Stopping them first lets the agents write their records, and `verdict` gather those.
        if paused := self._containers("{{.ID}}", "status=paused"):
            output_of("docker", "unpause", *paused)
        if self._running():
            self.compose("stop")
        self.compose("down", "--volumes")
        for inner in self._path.glob("runs/*"):
            # The run folder has, or will get, its own versions of these.
            skipped = shutil.ignore_patterns("run.json", "scenario.toml", "summary.json")
            shutil.copytree(inner, self._folder.path, ignore=skipped, dirs_exist_ok=True)
        if not self._services():
            shutil.rmtree(self._path, ignore_errors=True)

    def _handle(self, handling: Handling, index: int) -> None:
        """Kill, restart, pause or resume the container of agent `index`, in a demonstration."""
        service = f"label=com.docker.compose.service={self._agents[index]}"
        command = ["docker", _COMMANDS[handling], *(self._containers("{{.ID}}", service) or [])]
        if output_of(*command) is None:
            raise OSError(f"`{' '.join(command)}` failed")

    def _mirror(self) -> None:
        for trace in self._path.glob("runs/*/trace.csv"):
            places = (
                agent.path.relative_to(self._folder.path) for agent in self._folder.agent_folders
            )
            mirror(trace, [AgentFolder(trace.parent / place) for place in places], self._folder)

    def _has_gathered(self) -> bool:
        """The services' logs show this: only the final gathering copies them into `runs`."""
        return any(self._path.glob("runs/*/*.log"))

    def _running(self) -> list[str]:
        return self._services("status=running", "status=restarting", "status=paused")

    def _failed(self) -> list[str]:
        return sorted({*self._services("status=exited")} - {*self._services("exited=0")})[:1]

    def _services(self, *filters: str) -> list[str]:
        names = self._containers('{{.Label "com.docker.compose.service"}}', *filters)
        # If Docker does not answer, take `verdict` to be there still, so that the wait goes on.
        return ["verdict"] if names is None else names

    def _containers(self, template: str, *filters: str) -> list[str] | None:
        conditions = [f"label=com.docker.compose.project={self._name}", *filters]
        shown = f"--format={template}"
        listed = output_of("docker", "ps", "--all", shown, *(f"--filter={c}" for c in conditions))
        return None if listed is None else listed.split()

    def _fail(self, what: str, culprits: list[str]) -> None:
        """End the run as failed, quoting the log after adding the output of the `culprits`."""
        for service in culprits:
            self.compose("logs", "--no-color", f"--tail={_QUOTED_LINES}", service)
        lines = self._log.read_text(encoding="utf-8", errors="replace").strip().splitlines()
        errors = [line.strip() for line in lines if "error" in line.lower()] or lines
        raise _FailedError(
            Verdict("failed", f"{what}: {' '.join(errors[-2:]):.600} (see {self._log}).")
        )
