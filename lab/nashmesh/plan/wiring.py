"""Makes the file that starts each service: its part of the plan, with addresses and CURVE keys."""

import zmq

from nashmesh.plan.plan import Plan
from nashmesh_core.protocol.addresses import is_loopback, split_address
from nashmesh_core.protocol.sharefile import share_file_text
from nashmesh_core.protocol.shares import Endpoint, Wiring


def roles(plan: Plan) -> list[str]:
    """Return the role of each service, in the order in which the services always come."""
    return ["topology", "coordinator", *["agent"] * len(plan.agents)]


def share_files(plan: Plan, addresses: list[str], encrypt: bool) -> list[str]:
    """Return the text of each service's file. Keys are new each time, and not from the seed."""
    pairs = [_key_pair() if encrypt else (None, None) for _ in addresses]
    topology, coordinator, *agents = (
        Endpoint(address, public) for address, (public, _) in zip(addresses, pairs, strict=True)
    )
    shares = [plan.topology, plan.coordinator, *plan.agents]
    return [
        share_file_text(
            role, share, Wiring(_listen(address), agents, topology, coordinator, secret)
        )
        for role, share, address, (_, secret) in zip(
            roles(plan), shares, addresses, pairs, strict=True
        )
    ]


def _key_pair() -> tuple[str, str]:
    public, secret = zmq.curve_keypair()
    return public.decode(), secret.decode()


def _listen(address: str) -> str:
    return address if is_loopback(address) else f"0.0.0.0:{split_address(address)[1]}"
