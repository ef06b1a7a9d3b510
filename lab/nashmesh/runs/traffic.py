"""Joins what senders and receivers counted into one row for each link."""

from collections import defaultdict
from typing import Any

from nashmesh.runs.folder import Lives
from nashmesh_agent.messaging.counters import ANYONE, LinkCounters


def link_rows(names: list[str], lives: Lives) -> list[dict[str, Any]]:
    """Return the rows. An end is None where an agent counted all its peers together."""
    at_sender: defaultdict[tuple[int, int], list[LinkCounters]] = defaultdict(list)
    at_receiver: defaultdict[tuple[int, int], list[LinkCounters]] = defaultdict(list)
    for agent, records in enumerate(lives):
        for record in filter(None, records):
            for counters in record.links:
                if counters.sent:
                    at_sender[agent, counters.peer].append(counters)
                if counters.received:
                    at_receiver[counters.peer, agent].append(counters)
    return [
        {
            "from": None if link[0] == ANYONE else names[link[0]],
            "to": None if link[1] == ANYONE else names[link[1]],
            **_counts(at_sender[link], at_receiver[link]),
        }
        for link in sorted({*at_sender, *at_receiver})
    ]


def _counts(outgoing: list[LinkCounters], incoming: list[LinkCounters]) -> dict[str, Any]:
    received, mixed = sum(t.received for t in incoming), sum(t.mixed for t in incoming)
    staleness, delay_s = (
        sum(t.staleness_total for t in incoming),
        sum(t.delay_total_s for t in incoming),
    )
    return {
        "sent": sum(t.sent for t in outgoing),
        "lost": sum(t.lost for t in outgoing),
        "received": received,
        "late": sum(t.late for t in incoming),
        "duplicated": sum(t.duplicated for t in incoming),
        "bytes": sum(t.bytes for t in incoming),
        "payload_bytes": sum(t.payload_bytes for t in incoming),
        "staleness_mean": round(staleness / mixed, 3) if mixed else None,
        "staleness_max": max(t.staleness_max for t in incoming) if mixed else None,
        "delay_mean_ms": round(1000 * delay_s / received, 3) if received else None,
        "delay_max_ms": round(1000 * max(t.delay_max_s for t in incoming), 3) if received else None,
    }
