"""Gathers the folders that a deployment's services wrote into one run folder, and checks the run.

The services are the topology service, the coordinator and the agents. Each writes `results/NAME`,
which may also hold its share: the file with its part of the scenario and its secret key.
"""

import contextlib
import shutil
from pathlib import Path

from nashmesh.checks.summary import Summary, write_summary
from nashmesh.deploy.services import services
from nashmesh.errors import InputError
from nashmesh.plan.plan import Plan, load_plan
from nashmesh.runs.folder import RunFolder
from nashmesh.runs.history import logged_seconds
from nashmesh.runs.outcome import Outcome
from nashmesh.runs.status import Verdict
from nashmesh.scenario.loading import Source
from nashmesh_agent.process.folder import AgentFolder

ENGINE = "deployment"

_SERVICE_RESULTS = ("*.log", "trace.csv", "recorded.jsonl")
_AGENT_RESULTS = ("*.log", "given.json", "journal-*.bin", "report-*.json")  # never share.json


def collect_deployment(deployment: Path, out: Path | None) -> Summary:
    if not (deployment / "scenario.toml").is_file():
        raise InputError(f"{deployment}: is not a folder from `nashmesh deploy`: no scenario.toml.")
    plan, results = load_plan(Source(str(deployment / "scenario.toml"))), deployment / "results"
    if not any(agent_folder.lives() for agent_folder in agent_folders_in(plan, results)):
        raise InputError(
            f"{results}: holds no agent's folder. Copy each service's --out folder there, under "
            f"the name of its share, as in {results / services(plan)[-1].name}."
        )
    folder = RunFolder.create(out, "deployment", plan, ENGINE)
    gather(plan, results, folder)
    return judge(plan, folder, cut_short=None)


def agent_folders_in(plan: Plan, results: Path) -> list[AgentFolder]:
    return [
        AgentFolder(results / service.name)
        for service in services(plan, results)
        if service.role == "agent"
    ]


def mirror(trace: Path, agent_folders: list[AgentFolder], folder: RunFolder) -> None:
    """Append to `folder` what is new in the trace and the agents' journals, for the live page.

    An agent has a journal for each life (start of its process). `gather` copies all again later.
    """
    _append_new_part(trace, folder.trace_path)
    for source, destination in zip(agent_folders, folder.agent_folders, strict=True):
        for life in range(max(destination.lives() - 1, 0), source.lives()):
            _append_new_part(source.journal_path(life), destination.journal_path(life))


def _append_new_part(source: Path, destination: Path) -> None:
    with contextlib.suppress(OSError):
        if not source.is_symlink():
            destination.parent.mkdir(exist_ok=True)
            with source.open("rb") as original, destination.open("ab") as copy:
                original.seek(copy.tell())
                shutil.copyfileobj(original, copy)


def gather(plan: Plan, results: Path, folder: RunFolder) -> None:
    """Copy the agents' results to their subfolders of `folder`, and the others' to its top."""
    destinations = [
        folder.path,
        folder.path,
        *(agent_folder.path for agent_folder in folder.agent_folders),
    ]
    for service, destination in zip(services(plan, results), destinations, strict=True):
        destination.mkdir(exist_ok=True)
        for pattern in _AGENT_RESULTS if service.role == "agent" else _SERVICE_RESULTS:
            for path in (results / service.name).glob(pattern):
                if not path.is_symlink():  # which could point at another service's share
                    # Copy and then rename, since the live page may be reading the trace.
                    shutil.copyfile(path, destination / "copying").replace(destination / path.name)


def judge(plan: Plan, folder: RunFolder, cut_short: Verdict | None) -> Summary:
    """Check the run and write its summary. `cut_short` says why it ended early, if it did."""
    cut_short = cut_short or _other_game(plan, folder)
    outcome = Outcome(logged_seconds(folder.trace_path), cut_short=cut_short)
    return write_summary(plan, outcome, folder)


def _other_game(plan: Plan, folder: RunFolder) -> Verdict | None:
    """Return a failure if an agent ran with a cost or set that is not the one in the plan."""
    for name, planned, agent_folder in zip(
        plan.game.names, plan.agents, folder.agent_folders, strict=True
    ):
        if (
            agent_folder.share_path.exists()
            and agent_folder.read_given()[0].private != planned.private
        ):
            return Verdict(
                "failed",
                f"{name!r} ran with a cost or set that is not the scenario's, so the result cannot "
                "be checked. Make the same change in scenario.toml.",
            )
    return None
