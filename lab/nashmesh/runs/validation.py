"""Checks what is read back from a run folder, which may have been edited or damaged."""

from dataclasses import dataclass
from typing import Any

from nashmesh.runs.status import Status
from nashmesh_agent.messaging.counters import ANYONE
from nashmesh_agent.records.exit_record import ExitRecord
from nashmesh_core.protocol.records import RecordError, from_data


@dataclass(frozen=True)
class _Log:
    missing: int


@dataclass(frozen=True)
class _Link:
    to: str | None
    sent: int
    lost: int
    staleness_mean: float | None


@dataclass(frozen=True)
class _Summary:
    """The fields that readers rely on."""

    status: Status
    message: str
    rounds: int
    x: dict[str, list[float | None] | None]
    prices: dict[str, Any]
    residual: float | None
    error: float | None
    messages: int
    simulated_seconds: float | None
    engine: str
    log: _Log
    links: list[_Link]


def check_summary(data: Any, names: list[str]) -> None:
    summary, known = from_data(_Summary, data), set(names)
    ends = {
        str(link.get(end))
        for link in data["links"]
        for end in ("from", "to")
        if link.get(end, 0) is not None
    }
    prices = [group if isinstance(group, list) else [group] for group in summary.prices.values()]
    if not {type(price) for group in prices for price in group} <= {int, float, type(None)}:
        raise RecordError("prices should be numbers")
    if summary.rounds < 0 or not known.issuperset([*summary.x, *ends]):
        raise RecordError("it does not fit the agents in run.json")


def record_fits(record: ExitRecord, agents: int, length: int) -> bool:
    peers = [*(record.waiting_for or []), *(end.peer for end in record.links if end.peer != ANYONE)]
    has_whole_estimate = record.z is None or len(record.z) == length
    return record.round >= 0 and has_whole_estimate and all(0 <= p < agents for p in peers)
