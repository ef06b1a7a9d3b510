"""Everything that each service is told. If it is not in here, the service does not know it.

A service is one process of a run, and its share is the part of the scenario that it is given. An
agent, which plays for one player, gets an `AgentShare`. The topology service, which tells agents
their neighbours, gets a `TopologyShare`. The coordinator, which logs the run, gets a
`CoordinatorShare`. Each also gets a `Wiring`. The other records are parts of these four.
"""

from dataclasses import dataclass
from typing import Any, Literal

ARITHMETIC = 4
"""The newest format of share file (see `sharefile.py`) to change the arithmetic of a step."""


@dataclass(frozen=True)
class Roster:
    """Who takes part, and so what an agent's estimate z is made of.

    The players come first, then one keeper for each shared constraint: an extra agent whose action
    is that constraint's price (its multiplier). z has a block for each, and then the price of each
    limit. A rule that tracks the total estimates only sums over the players. An agent is then told
    of nobody else: the lists hold its own name and size, and z is its own action, the others' sums
    and the limits' prices.
    """

    names: list[str]
    sizes: list[int]
    players: int
    limits: int = 0
    """Constraints that have no keeper: the players price them among themselves."""
    sums: int | None = None
    """How many sums are tracked, if the rule tracks the total."""
    groups: dict[str, int] | None = None
    """The shared constraints that have several rows, with their counts. Row k is NAME[k]."""

    @property
    def agents(self) -> int:
        return len(self.names) if self.sums is None else self.players

    @property
    def constraints(self) -> int:
        return self.agents - self.players + self.limits

    @property
    def variables(self) -> int:
        """The length of z."""
        return sum(self.sizes) + (self.sums or 0) + self.limits

    def place(self, index: int) -> int:
        """Return where that agent is in the lists, if this roster is its own."""
        return index if self.sums is None else 0


@dataclass(frozen=True)
class Code:
    """A user's code: the part of a file that is needed, or else objects from a running Python."""

    file: str
    source: str | None = None
    pickle: str | None = None
    python: str | None = None
    modules: dict[str, str] | None = None
    """The files beside it that it imports, such as "tools/maths.py", with their text."""


@dataclass(frozen=True)
class Affine:
    """A quadratic cost, by its gradient in the own action: rows @ x[columns] + offset."""

    columns: list[int]
    rows: list[list[float]]
    offset: list[float]
    kind: Literal["affine"] = "affine"


@dataclass(frozen=True)
class Aggregative:
    """A cost: Σ quadratic·x² + linear·x over the own entries, plus slope·total for each unit that
    they contribute to the total."""

    quadratic: list[float]
    linear: list[float]
    slope: list[float]
    kind: Literal["aggregative"] = "aggregative"


@dataclass(frozen=True)
class Functions:
    """A cost in the user's code, by the names of its functions."""

    code: Code
    cost: str | None
    gradient: str | None
    projection: str | None
    parameters: dict[str, Any]
    kind: Literal["functions"] = "functions"
    penalty: str | None = None
    """The value of a non-smooth term, which comes with its `proximal` map."""
    proximal: str | None = None
    constraints: list[str] | None = None
    """Functions that bind this player alone: each of their values must be at most 0."""


@dataclass(frozen=True)
class SharedFunction:
    """The left sides of `count` shared rows, from row `first` on, as a function of the profile."""

    code: Code
    function: str
    parameters: dict[str, Any]
    first: int
    count: int


@dataclass(frozen=True)
class Hinges:
    """A penalty: Σ below·max(at − x, 0) + above·max(x − at, 0), over the own entries."""

    at: list[float]
    below: list[float]
    above: list[float]


@dataclass(frozen=True)
class Actions:
    """An action set within `lower` and `upper`, in which None is an open end.

    A ball has a `center` and a `radius`. A budget's entries sum to at most `total`, or to that if
    it is `exact`. A polyhedron has rows @ x ≤ bounds, with equality in the rows marked `equal`.
    """

    kind: Literal["box", "ball", "budget", "polyhedron"]
    lower: list[float | None]
    upper: list[float | None]
    center: list[float] | None = None
    radius: float = 0.0
    total: float = 0.0
    exact: bool = False
    rows: list[list[float]] | None = None
    bounds: list[float] | None = None
    equal: list[bool] | None = None


@dataclass(frozen=True)
class Limit:
    """A bound on the sum over all players that has the index `entry`. Every player is told it."""

    name: str
    entry: int
    bound: float
    equal: bool = False


@dataclass(frozen=True)
class Total:
    """A player's part in the sums over all players. The first `entries` of them are x.total."""

    entries: int
    contribution: list[list[float]] | None
    """The matrix that turns its action into its part of x.total. None is the identity."""
    limits: list[Limit]
    names: list[str] | None = None
    """The names of the entries of x.total, if they have any."""


@dataclass(frozen=True)
class Private:
    """A player's part of the game."""

    cost: Affine | Aggregative | Functions
    actions: Actions
    usage: list[list[float]]
    """Its own coefficients in the shared constraints: a row for each constraint."""
    penalties: list[Hinges] | None = None
    total: Total | None = None
    parameters: dict[str, Any] | None = None
    """Parameters for the rule to read, where the cost has no functions to carry them."""
    shared_functions: list[SharedFunction] | None = None
    """The shared rows that are not linear. In `usage` they are zeros."""


@dataclass(frozen=True)
class Method:
    """The rule by which an agent updates its estimate, and that rule's settings."""

    rule: str
    code: Code | None
    """Where a rule that is not built in is defined."""
    options: dict[str, Any]
    steps: list[float] | None
    """The step size of each round. The last one repeats. None lets the agent choose."""
    decay: float
    """The step of round k is divided by (k + 1)^decay."""
    start: list[float] | None
    """The first estimate, before its own block is projected. None is zeros."""
    edge_weight: float | None
    """The weight of each in-edge. None is 1/(in-degree + 1)."""
    is_told_weights: bool = False
    """Whether the topology service tells the agent its weights, in place of `edge_weight`."""


@dataclass(frozen=True)
class RunConfig:
    """How the run is timed and ended. It is the same for every agent.

    In "sync" mode, or lock-step, an agent waits for each round's messages. In "async" mode it steps
    every `period_ms`, and drops a message that is more than `max_staleness` rounds old.
    """

    mode: Literal["sync", "async"]
    tol: float
    min_rounds: int
    """The round before which no evidence of convergence counts, so every planned fault happens."""
    max_rounds: int
    connectivity_interval: int
    """B: the edges of any B rounds in a row form a strongly connected graph."""
    flooding_rounds: int
    """Rounds within which news from any agent reaches all, if nothing is lost. With many agents
    on random graphs, that is very likely but not certain."""
    notice_rounds: int
    """Rounds allowed for a notice to stop to reach everyone. On random graphs it may miss someone
    with a chance below 1e-12, which makes it far fewer than `flooding_rounds`."""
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
    """The rounds between two samples. None thins the samples out as the run goes on."""
    is_reliable: bool = False
    """Whether every announced message arrives as it was sent, or else the run times out."""
    distorted_until: int = 0
    """The round before which a fault may have changed the numbers in a message."""
    longest_lag: int = 0
    """In lock-step, the most rounds for which a message is held before it is used."""
    is_lopsided: bool = False
    """Whether push-sum averaging on these graphs usually leaves some agent with little weight."""
    pools_counters: bool = False
    """Whether an agent has so many peers that it counts their traffic together, not by link."""


@dataclass(frozen=True)
class RoundRange:
    """The rounds from `start` up to, but not including, `stop`. None is for ever."""

    start: int
    stop: int | None

    def covers(self, round_: int) -> bool:
        return self.start <= round_ and (self.stop is None or round_ < self.stop)


@dataclass(frozen=True)
class LinkFault(RoundRange):
    """A fault on what this agent sends to `recipients`, or to anyone if that is None."""

    kind: str
    parameters: dict[str, Any]
    recipients: list[int] | None
    seed: int


@dataclass(frozen=True)
class Slowdown(RoundRange):
    round_ms: float


@dataclass(frozen=True)
class Outage(RoundRange):
    agent: int
    kind: Literal["crash", "pause"]


@dataclass(frozen=True)
class FaultPlan:
    links: list[LinkFault]
    slowdowns: list[Slowdown]
    outages: list[Outage]
    """The agent's own outages, and in lock-step the others' too, so as not to wait for them."""


@dataclass(frozen=True)
class AgentShare:
    index: int
    roster: Roster
    private: Private
    method: Method
    config: RunConfig
    faults: FaultPlan
    arithmetic: int = 1
    """The format whose derivatives and automatic steps it uses, so that its run can be replayed."""
    spot_check: list[float] | None = None
    """What its own functions gave the launcher at one point, to compare with its agent's."""
    seed: int = 0
    """The agent's own seed, for its rule and functions. It does not reveal the scenario's."""

    @property
    def has_code(self) -> bool:
        """Whether any of it is a user's Python."""
        is_function = isinstance(self.private.cost, Functions)
        return bool(is_function or self.private.shared_functions or self.method.code)


@dataclass(frozen=True)
class Network:
    """A graph sequence on the nodes 0 to size − 1."""

    kind: Literal["ring", "star", "complete", "random", "schedule", "function"]
    size: int
    varying: bool
    edge_probability: float
    graphs: list[list[list[int]]]
    """A schedule's graphs, each as a list of [sender, recipient] edges."""
    seed: int
    code: Code | None = None
    """The code that defines `graph`, a function of k whose nodes are the `names`."""
    names: list[str] | None = None
    weights: Literal["metropolis", "given"] | None = None
    """The kind of weights, if the agents must be told their rows."""
    edge_weights: list[list[float]] | None = None
    """For given weights: one for each edge of each of the `graphs`."""
    mean_degree: float | None = None
    """The mean degree of a random graph drawn edge by edge, in place of `edge_probability`."""
    packed: str | None = None
    """A long schedule, in place of `graphs` and `edge_weights`."""
    is_undirected: bool = False
    """Whether each edge of a built-in family goes both ways."""


@dataclass(frozen=True)
class TopologyShare:
    network: Network
    crashes: list[RoundRange]
    """The planned crashes of the topology service itself."""
    timeout_s: float
    perron: bool
    """Whether to tell each agent its entry of the Perron vector, which is global knowledge."""
    edge_weight: float | None


@dataclass(frozen=True)
class CoordinatorShare:
    sizes: list[int]
    timeout_s: float
    estimates: list[int] | None = None
    """The length of each agent's z, unless that is the sum of the sizes."""


@dataclass(frozen=True)
class Endpoint:
    address: str
    """The address, as HOST:PORT."""
    public_key: str | None = None


@dataclass(frozen=True)
class Wiring:
    """Where a service listens, and where it finds the others.

    The keys are for CURVE, ZeroMQ's encryption, and are written as Z85 text.
    """

    listen: str
    agents: list[Endpoint]
    topology: Endpoint
    coordinator: Endpoint
    secret_key: str | None = None
