"""Limits of Linux and of Swarm that a deployment may meet, and that nashmesh cannot lift."""

from collections.abc import Iterator

from nashmesh.deploy.services import Service
from nashmesh.errors import listing
from nashmesh.plan.plan import Plan
from nashmesh_topology.graphs import GraphSequence

_STOCK_NEIGHBOURS = 1024
_SECRET_BYTES = 500 * 1024
_SERVICE_NAME = 63
_USUAL_STACK_NAME = 30


def neighbour_warnings(plan: Plan) -> Iterator[str]:
    """Warn if the containers would overfill the kernel's neighbour (ARP) table.

    A host has one table, with an entry at each end of a link. Besides its links in the graph, each
    agent has one to the topology service and one to the coordinator, which make four entries.
    """
    entries = GraphSequence(plan.topology.network).links_ever(both_ways=True) + 4 * len(plan.agents)
    if entries > _STOCK_NEIGHBOURS:
        yield (
            f"On one host these containers need {entries:,} entries in the kernel's neighbour "
            f"table, which by default holds {_STOCK_NEIGHBOURS:,}, and links beyond that stay "
            f"down. First run there: sysctl -w net.ipv4.neigh.default.gc_thresh3={2 * entries} "
            f"net.ipv4.neigh.default.gc_thresh2={2 * entries}"
        )


def swarm_warnings(services: list[Service], shares: list[str]) -> Iterator[str]:
    """Warn of names and shares (the texts of the services' input files) too long for Swarm."""
    sizes = {s.name: len(share.encode()) for s, share in zip(services, shares, strict=True)}
    if large := [f"{n} ({size >> 10:,} KiB)" for n, size in sizes.items() if size >= _SECRET_BYTES]:
        yield (
            f"Swarm will refuse stack.yml: a secret holds at most {_SECRET_BYTES >> 10} KiB, and "
            f"the share of {listing(large, most=3)} is larger. Use Compose, or --address."
        )
    longest = max(sizes, key=len)
    if (room := _SERVICE_NAME - 1 - len(longest)) < _USUAL_STACK_NAME:
        yield (
            f"In Swarm, give the stack a name of at most {room} characters: with {longest!r} it "
            f"makes a service's name, which can have {_SERVICE_NAME}."
        )
