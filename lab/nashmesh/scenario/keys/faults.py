"""The keys of `[[faults]]`: the failures that a run acts out, with a class for each kind.

A fault lasts from round `start` up to, but not including, round `stop`. docs/faults.md says what
each kind does.
"""

import math
from typing import Annotated, Any, Literal, Self, TypeGuard

from pydantic import Field, model_validator

from nashmesh.limits import MAX_LAG_ROUNDS
from nashmesh.scenario.keys.fields import (
    Columns,
    Count,
    Decimal,
    Edge,
    Format,
    Milliseconds,
    Name,
    NonNegative,
    Number,
    Positive,
    Probability,
    Round,
    Table,
)


class Fault(Table):
    kind: str
    start: Round = 0
    stop: Round | None = None

    @model_validator(mode="after")
    def _check_rounds(self) -> Self:
        if self.stop is not None and self.stop <= self.start:
            raise ValueError(f"stop ({self.stop}) should be after start ({self.start})")
        return self


class LinkFault(Fault):
    """A fault on the messages of `links`, or of the links to and from `agent`, or of all links."""

    links: Annotated[list[Edge], Field(min_length=1)] | None = None
    agent: Name | None = None

    @model_validator(mode="after")
    def _check_place(self) -> Self:
        if self.links is not None and self.agent is not None:
            raise ValueError("give links or agent, not both")
        return self

    def parameters(self) -> dict[str, Any]:
        """Return the keys of this kind of fault alone, without `rounds` and `per_link`."""
        return self.model_dump(exclude={*LinkFault.model_fields, "rounds", "per_link"})

    def _values(self, key: str, per_link: "PerLink | None", units: tuple[str, ...]) -> list[float]:
        """Check and return the key's values: one for all links, one each, or none with a file."""
        value = getattr(self, key)
        if (value is None) == (per_link is None):
            raise ValueError(f"give {key}, or per_link to read it from a file, and not both")
        if per_link is not None and per_link.unit not in units:
            raise ValueError(f"per_link.unit should be {' or '.join(map(repr, units))}")
        if isinstance(value, list) and not (
            self.links and len(value) == len(self.links) == len({*map(tuple, self.links)})
        ):
            raise ValueError(f"a list in {key} needs as many different links, in links")
        return value if isinstance(value, list) else [] if value is None else [value]


class PerLink(Table):
    """Where to read a fault's value for each link. Keys from `format` on are as in `[network]`."""

    unit: Literal["s", "ms", "us", "km", "fraction", "percent"]
    path: str | None = None  # by default, the network's own file
    column: str | None = None
    round_trip: bool = False  # whether the times are there and back, and so are halved
    missing: NonNegative | None = None  # the value of a link that the file lacks
    format: Format = "auto"
    encoding: str | None = None
    decimal: Decimal | None = None
    directed: bool | None = None
    columns: Columns | None = None
    rows: Literal["send", "hear"] | None = None

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        of_a_file = self.model_fields_set - {"unit", "path", "column", "round_trip", "missing"}
        if self.path is None and of_a_file:
            raise ValueError(f"{min(of_a_file)} is for a file of its own. Give path, or remove it")
        if self.round_trip and self.unit not in ("s", "ms", "us"):
            raise ValueError("round_trip is only for times. Remove it")
        return self


class Loss(LinkFault):
    kind: Literal["loss"]
    probability: Probability | list[Probability] | None = None
    burst: Annotated[Positive, Field(ge=1)] | None = None  # the mean number lost in a row
    per_link: PerLink | None = None

    @model_validator(mode="after")
    def _check_burst(self) -> Self:
        highest = max(
            self._values("probability", self.per_link, ("fraction", "percent")), default=0
        )
        # Bursts are separated by at least one message that gets through.
        if self.burst is not None and highest > (most := self.burst / (self.burst + 1)):
            raise ValueError(
                f"bursts of {self.burst:g} can lose a share of at most {most:.3g}. "
                "Raise burst or lower probability"
            )
        return self


_Lag = Annotated[Round, Field(le=MAX_LAG_ROUNDS)]


class Delay(LinkFault):
    kind: Literal["delay"]
    ms: Milliseconds | list[Milliseconds] | None = None
    rounds: _Lag | Annotated[list[_Lag], Field(min_length=2, max_length=2)] | None = None
    jitter_ms: Milliseconds = 0.0
    distribution: Literal["uniform", "exponential", "pareto"] = "uniform"
    per_link: PerLink | None = None

    @model_validator(mode="after")
    def _check_length(self) -> Self:
        if (self.ms is None and self.per_link is None) == (self.rounds is None):
            raise ValueError("give its length as ms, or as rounds, and not as both")
        if self.rounds is not None:
            if self.jitter_ms or self.distribution != "uniform" or self.lags[0] > self.lags[1]:
                raise ValueError("to draw a delay in rounds, give only rounds = [least, most]")
            return self
        if self.jitter_ms and self.distribution != "uniform":
            raise ValueError(f"jitter_ms has no meaning for {self.distribution} delays. Remove it")
        if self.jitter_ms > min(
            self._values("ms", self.per_link, ("s", "ms", "us", "km")), default=math.inf
        ):
            raise ValueError("jitter_ms should be at most ms, since a delay cannot be negative")
        return self

    @property
    def lags(self) -> list[int]:
        """The least and the most rounds by which a message is delayed."""
        return self.rounds if isinstance(self.rounds, list) else [self.rounds or 0] * 2


class Duplicate(LinkFault):
    kind: Literal["duplicate"]
    probability: Probability


class Bandwidth(LinkFault):
    kind: Literal["bandwidth"]
    bytes_per_second: Annotated[Positive, Field(ge=1)]
    queue: Count = 2  # in async mode, a message is lost if this many are waiting


class Quantise(LinkFault):
    kind: Literal["quantise"]
    resolution: Positive


class Noise(LinkFault):
    kind: Literal["noise"]
    std: NonNegative


class Lie(Fault):
    kind: Literal["lie"]
    agent: Name
    how: Literal["constant", "flip", "random"] = "constant"
    value: Number | None = None  # the constant, or the standard deviation of a random lie

    @model_validator(mode="after")
    def _check_value(self) -> Self:
        if self.how == "flip" and self.value is not None:
            raise ValueError("value has no meaning for a flip of the sign. Remove it")
        if self.how == "random" and self.value is not None and self.value < 0:
            raise ValueError("value is the deviation of a random lie. Make it 0 or more")
        return self


class Partition(Fault):
    kind: Literal["partition"]
    groups: Annotated[list[Annotated[list[Name], Field(min_length=1)]], Field(min_length=1)]
    one_way: bool = False  # if true, a group still hears the groups after it


class Slow(Fault):
    kind: Literal["slow"]
    ms: Milliseconds  # the least time that a round takes the agent
    agent: Name | None = None


class Pause(Fault):
    kind: Literal["pause"]
    stop: Round
    agent: Name | None = None


class Crash(Fault):
    kind: Literal["crash"]
    agent: Name | None = None
    service: Literal["topology"] | None = None

    @model_validator(mode="after")
    def _check_victim(self) -> Self:
        if self.agent is not None and self.service is not None:
            raise ValueError("give agent or service, not both")
        return self


FaultTable = Annotated[
    Loss
    | Delay
    | Duplicate
    | Bandwidth
    | Quantise
    | Noise
    | Lie
    | Partition
    | Slow
    | Pause
    | Crash,
    Field(discriminator="kind"),
]


def is_absence(fault: Fault) -> TypeGuard[Pause | Crash]:
    """Return whether the fault takes an agent away."""
    return isinstance(fault, Pause) or (isinstance(fault, Crash) and not fault.service)
