"""Everything that each service is told. If it is not in here, the service does not know it."""

from dataclasses import dataclass
from typing import Any, Literal


@dataclass(frozen=True)
class Cost:
    """A quadratic cost, by its gradient in the own action: rows @ x[columns] + offset."""

    columns: list[int]
    rows: list[list[float]]
    offset: list[float]


@dataclass(frozen=True)
class Bounds:
    """A box. None is an open end."""

    lower: list[float | None]
    upper: list[float | None]


@dataclass(frozen=True)
class Terms:
    """How the run is paced and ended. The same for every agent."""

    mode: Literal["sync", "async"]
    tol: float
    min_rounds: int
    """No convergence is declared on evidence older than this, so every planned fault happens."""
    max_rounds: int
    connectivity_window: int
    """B: the edges of any B rounds in a row form a strongly connected graph."""
    horizon: int
    """Rounds within which news from any agent reaches all, if nothing is lost."""
    max_lead: int
    """Rounds by which one agent can be ahead of another. It bounds every queue."""
    patience: int | None
    """Rounds to go on without news of every other agent. None is for ever."""
    stop_at_floor: bool
    """Whether to stop once the residual no longer falls."""
    timeout_s: float
    period_ms: float
    max_staleness: int
    sample_every: int | None
    """None thins the samples out as the run goes on."""


@dataclass(frozen=True)
class Window:
    """The rounds from `start` up to, but not including, `stop`. None is for ever."""

    start: int
    stop: int | None

    def covers(self, round_: int) -> bool:
        return self.start <= round_ and (self.stop is None or round_ < self.stop)


@dataclass(frozen=True)
class LinkFault(Window):
    """A fault on what this agent sends to `recipients`, or to anyone if that is None."""

    kind: str
    parameters: dict[str, Any]
    recipients: list[int] | None
    seed: int


@dataclass(frozen=True)
class Slowdown(Window):
    round_ms: float


@dataclass(frozen=True)
class Outage(Window):
    agent: int
    kind: Literal["crash", "pause"]


@dataclass(frozen=True)
class FaultPlan:
    links: list[LinkFault]
    slowdowns: list[Slowdown]
    outages: list[Outage]
    """The agent's own. In lock-step the others' too, since it must not wait for them."""


@dataclass(frozen=True)
class AgentShare:
    index: int
    names: list[str]
    sizes: list[int]
    cost: Cost
    bounds: Bounds
    start: list[float] | None
    """The first estimate, before its own block is projected. None is zeros."""
    step: float | None
    """None lets the agent choose from its own cost."""
    edge_weight: float | None
    """The weight of each in-edge. None is 1/(in-degree + 1)."""
    terms: Terms
    faults: FaultPlan


@dataclass(frozen=True)
class Network:
    """A graph sequence on the nodes 0 to size − 1."""

    kind: Literal["ring", "star", "complete", "random", "schedule"]
    size: int
    varying: bool
    edge_probability: float
    graphs: list[list[list[int]]]
    seed: int


@dataclass(frozen=True)
class TopologyShare:
    network: Network
    crashes: list[Window]
    timeout_s: float


@dataclass(frozen=True)
class CoordinatorShare:
    sizes: list[int]
    timeout_s: float


@dataclass(frozen=True)
class Endpoint:
    address: str
    """HOST:PORT"""
    public_key: str | None = None


@dataclass(frozen=True)
class Wiring:
    """Where a service listens, and where it finds the others. The keys are CURVE's, in Z85."""

    listen: str
    agents: list[Endpoint]
    topology: Endpoint
    coordinator: Endpoint
    secret_key: str | None = None
