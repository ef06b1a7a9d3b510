"""Creates and opens the folder that holds one run. docs/run-folder.md describes its files.

Each agent has a folder in it, with its *share* (the part of the scenario that it was given). For
each *life* (one start of its process), that has a journal of the messages used and an exit record.
"""

import platform
import time
from dataclasses import dataclass
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import zmq

from nashmesh import __version__
from nashmesh.errors import InputError
from nashmesh.limits import MAX_TRACKED_NUMBERS, MAX_VARIABLES
from nashmesh.paths import claim_default_path, claim_empty, clear, folder_name
from nashmesh.plan.plan import Plan, load_plan
from nashmesh.runs.validation import check_summary, record_fits
from nashmesh.scenario.keys.faults import FaultTable
from nashmesh.scenario.loading import Source
from nashmesh_agent.process.folder import AgentFolder
from nashmesh_agent.records.exit_record import ExitRecord
from nashmesh_coordinator.trace import RECORDED_FILE, TRACE_FILE
from nashmesh_core.protocol.records import RecordError, parse_json, to_json
from nashmesh_core.protocol.shares import AgentShare, Roster
from nashmesh_core.service.files import read_record, write_atomically
from nashmesh_topology.orders import ORDERS_FOLDER

FORMAT = 2
"""The newest format. A run that does not need `estimates` is still written as format 1."""
# What a run may write in its folder, and so what overwriting the run may remove.
_OURS = (
    *("run.json", "scenario.toml", "summary.json", TRACE_FILE, "report.html", "agents"),
    *("pids.json", "topology-state.json", "topology.log", "coordinator.log", "compose.log"),
    *(RECORDED_FILE, ORDERS_FOLDER, "by-hand.toml", "repeat.toml"),
)
_STILL_RUNNING_S = 10

Lives = list[list[ExitRecord | None]]
"""For each agent, the exit record of each of its lives. None where a life was cut short."""


@dataclass(frozen=True)
class Manifest:
    """The contents of run.json. `sizes` has the length of each agent's action."""

    format: int
    engine: str
    started: str
    agents: list[str]
    sizes: list[int]
    versions: dict[str, str]
    estimates: list[int] | None = None
    """The length of each agent's z, unless that is the sum of the sizes."""

    @property
    def lengths(self) -> list[int]:
        return self.estimates or [sum(self.sizes)] * len(self.sizes)


class RunFolder:
    def __init__(self, path: Path, manifest: Manifest) -> None:
        self.path = path
        self.manifest = manifest
        self.scenario_path = path / "scenario.toml"
        self.summary_path = path / "summary.json"
        self.trace_path = path / TRACE_FILE
        self.recorded_path = path / RECORDED_FILE
        self.by_hand_path = path / "by-hand.toml"
        self.repeat_path = path / "repeat.toml"
        self.orders_path = path / ORDERS_FOLDER
        self.agent_folders = [
            AgentFolder(path / "agents" / folder_name(index, name))
            for index, name in enumerate(manifest.agents)
        ]

    @classmethod
    def create(
        cls, path: Path | None, label: str, plan: Plan, engine: str, overwrite: bool = False
    ) -> Self:
        """Create a run folder. Without a path it is a new one in ./runs, named after the label."""
        path = claim_default_path(label) if path is None else path
        if overwrite:
            _clear(path)
        claim_empty(path, first="agents", replaceable="run" if (path / "run.json").exists() else "")
        started = datetime.now().astimezone().isoformat(timespec="seconds")
        game = plan.game
        format_, estimates = FORMAT if game.unusual_estimates else 1, game.unusual_estimates
        described = (game.names, game.sizes, versions(), estimates)
        folder = cls(path, Manifest(format_, engine, started, *described))
        write_atomically(path / "run.json", to_json(folder.manifest))
        write_atomically(folder.scenario_path, plan.scenario.to_toml())
        return folder

    @classmethod
    def open(cls, path: Path) -> Self:
        try:
            manifest = read_record(Manifest, path / "run.json")
        except OSError:
            raise InputError(f"{path}: is not a run folder: it has no run.json.") from None
        if not 1 <= manifest.format <= FORMAT:
            raise InputError(
                f"{path}: has format {manifest.format}, and this release reads up to {FORMAT}. "
                "Upgrade nashmesh."
            )
        sizes, lengths = manifest.sizes, manifest.lengths
        most = MAX_TRACKED_NUMBERS // len(lengths) if manifest.estimates else MAX_VARIABLES
        if not (
            len(manifest.agents) == len(sizes) == len(lengths) > 0
            and all(
                0 < size <= length <= max(most, MAX_VARIABLES)
                for size, length in zip(sizes, lengths, strict=True)
            )
        ):
            raise RecordError(f"{path / 'run.json'}: its agents and sizes do not fit together")
        return cls(path, manifest)

    def plan(self) -> Plan:
        plan = load_plan(Source(str(self.scenario_path)))
        self._require_players(plan.game.roster, self.scenario_path)
        if plan.game.estimates != self.manifest.lengths:
            raise RecordError(f"{self.scenario_path}: does not have the rule or limits of run.json")
        return plan

    @property
    def is_demonstration(self) -> bool:
        return self.by_hand_path.exists()

    def faults_by_hand(self) -> list[FaultTable]:
        """Return the faults that a demonstration's presenter caused, stored as a scenario."""
        return Source(str(self.by_hand_path)).load().faults if self.is_demonstration else []

    def stored_summary(self) -> dict[str, Any]:
        """Return the stored summary, or {} if the launcher did not live to write one."""
        if not self.summary_path.exists():
            return {}
        try:
            summary: dict[str, Any] = parse_json(self.summary_path.read_bytes())
            check_summary(summary, self.manifest.agents)
        except RecordError as error:
            raise RecordError(f"{self.summary_path}: {error}") from None
        return summary

    def require_summary(self) -> dict[str, Any]:
        if not (summary := self.stored_summary()):
            raise InputError(
                f"{self.path}: has no summary.json: the run has not finished, or was killed."
            )
        return summary

    @classmethod
    def open_with_journals(cls, path: Path) -> Self:
        folder = cls.open(path)
        if folder.manifest.engine == "matrix":
            raise InputError(f"{path}: the matrix engine keeps no journals. Run it with another.")
        return folder

    def lives(self) -> Lives:
        lives = [
            [agent_folder.read_exit(life) for life in range(agent_folder.lives())]
            for agent_folder in self.agent_folders
        ]
        lengths = self.manifest.lengths
        for agent_folder, records, length in zip(self.agent_folders, lives, lengths, strict=True):
            if not all(record_fits(record, len(lives), length) for record in records if record):
                raise RecordError(f"{agent_folder.path}: an exit record does not fit run.json")
        return lives

    def shares(self) -> list[AgentShare]:
        """Return the share that each agent recorded as given to it."""
        shares = [agent_folder.read_share() for agent_folder in self.agent_folders]
        for index, (agent_folder, share) in enumerate(zip(self.agent_folders, shares, strict=True)):
            roster, first = share.roster, shares[0].roster
            # If the rule tracks only sums, a share's roster (its list of agents) names only itself.
            own = slice(None) if roster.sums is None else slice(index, index + 1)
            self._require_players(roster, agent_folder.share_path, own)
            is_alike = (roster.agents, roster.limits, roster.sums) == (
                len(shares),
                first.limits,
                first.sums,
            )
            if share.index != index or share.method.rule != shares[0].method.rule or not is_alike:
                raise RecordError(
                    f"{agent_folder.share_path}: is another agent's, or another run's"
                )
        return shares

    def _require_players(self, roster: Roster, source: Path, listed: slice = slice(None)) -> None:
        if (roster.names, roster.sizes) != (
            self.manifest.agents[listed],
            self.manifest.sizes[listed],
        ):
            raise RecordError(f"{source}: does not have the agents in run.json")


def _clear(path: Path) -> None:
    trace, is_over = path / TRACE_FILE, (path / "summary.json").exists()
    if trace.exists() and not is_over and time.time() - trace.stat().st_mtime < _STILL_RUNNING_S:
        raise InputError(f"{path}: a run is under way in it. Stop that, or wait for it to end.")
    clear(path, "run.json", _OURS)


def versions() -> dict[str, str]:
    packages = {name: version(name) for name in ("numpy", "pyzmq", "msgpack", "networkx", "daqp")}
    return packages | {
        "nashmesh": __version__,
        "libzmq": zmq.zmq_version(),
        "python": platform.python_version(),
        "system": f"{platform.system()} {platform.machine()}",
    }
