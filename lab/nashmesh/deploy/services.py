"""The services of a deployment, by the names that they have in files and on the network."""

import re
from dataclasses import dataclass
from pathlib import Path

from nashmesh.paths import folder_name, slug
from nashmesh.plan.plan import Plan
from nashmesh.plan.wiring import roles

PORT = 7000
USER_ID = 65532

_RESERVED = re.compile(r"topology|coordinator|setup|verdict|localhost|[0-9].*")
# Windows has no files of these names, and some versions of Compose pass over a key with x-.
_UNPORTABLE = re.compile(r"aux|con|nul|prn|(com|lpt)[0-9]|x-.*")
_UNPLANNED_RESTARTS = 3


@dataclass(frozen=True)
class Service:
    name: str
    """Lower-case letters, digits and hyphens: safe in YAML, in paths and in DNS."""
    role: str
    restarts: int
    """How often it may be restarted: once for each planned crash, and a few times more."""

    @property
    def address(self) -> str:
        return f"{self.name}:{PORT}"


def services(plan: Plan, existing: Path | None = None) -> list[Service]:
    """Return the topology service, the coordinator, and then a service for each agent.

    Agents are named after their players, or all numbered if any name is repeated, reserved or
    unportable. An unportable name is kept if the deployment already has folders in `existing`.
    """
    names = [slug(name) for name in plan.game.names]
    unportable = [name for name in names if _UNPORTABLE.fullmatch(name)]
    if existing is not None and any((existing / name).exists() for name in names):
        unportable = []
    if len(set(names)) < len(names) or any(map(_RESERVED.fullmatch, names)) or unportable:
        names = [f"agent-{folder_name(*player)}" for player in enumerate(plan.game.names)]
    crashes = [len(plan.topology.crashes), 0] + [
        sum(o.agent == share.index and o.kind == "crash" for o in share.faults.outages)
        for share in plan.agents
    ]
    return [
        Service(name, role, planned + _UNPLANNED_RESTARTS)
        for name, role, planned in zip(
            ["topology", "coordinator", *names], roles(plan), crashes, strict=True
        )
    ]
