"""Warns of links that lose every message until the run ends.

Under push-sum a message carries part of a sum, which such a link keeps from the agents for good.
"""

from collections.abc import Callable, Iterator
from itertools import islice

from nashmesh.errors import listing
from nashmesh_core.protocol.shares import AgentShare

Link = tuple[int, int]  # (sender, receiver)

_MOST_NAMED = 3


def planned_dead_links(
    shares: list[AgentShare], round_: int, exists: Callable[[Link], bool]
) -> Iterator[Link]:
    """Yield the network's links on which a fault loses every message in that round."""
    for share in shares:
        for fault in share.faults.links:
            if (
                fault.kind == "loss"
                and fault.parameters["probability"] == 1
                and fault.covers(round_)
            ):
                links = ((share.index, to) for to in fault.recipients or range(len(shares)))
                yield from (link for link in links if link[0] != link[1] and exists(link))


def describe_dead_links(links: Iterator[Link], names: list[str]) -> str | None:
    first = [f"from {names[a]!r} to {names[b]!r}" for a, b in islice(links, _MOST_NAMED + 1)]
    named = list(dict.fromkeys(first[:_MOST_NAMED]))
    if len(first) > _MOST_NAMED:
        named.append("others")
    if not named:
        return None
    return (
        f"Nothing gets through {listing(named)}. Under this rule only a later message along the "
        "same link makes a lost one good, so the agents cannot be sure of the sum, and more rounds "
        "will not help. End the fault, take the link out of the network, or use a rule that "
        "estimates every action."
    )
