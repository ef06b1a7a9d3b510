"""The services of a deployment, by the names that they have in files and on the network."""

from dataclasses import dataclass

from nashmesh.paths import folder_name, slug
from nashmesh.plan.plan import Plan
from nashmesh.plan.wiring import roles

PORT = 7000
USER_ID = 65532

_RESERVED = {"topology", "coordinator", "setup", "verdict", "localhost"}
_UNPLANNED_RESTARTS = 3


@dataclass(frozen=True)
class Service:
    name: str
    """Lower-case letters, digits and hyphens: safe in YAML, in paths and in DNS."""
    role: str
    restarts: int

    @property
    def address(self) -> str:
        return f"{self.name}:{PORT}"


def services(plan: Plan) -> list[Service]:
    names = [slug(name) for name in plan.game.names]
    if len(set(names) - _RESERVED) < len(names) or not all(name[0].isalpha() for name in names):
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
