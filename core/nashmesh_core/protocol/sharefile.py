"""The file, or line on stdin, that a service starts from: its share and its wiring.

A service is one process of a run, and its role is "agent", "topology" or "coordinator". Its share
is the part of the scenario that it is given, and its wiring is the addresses and keys of its links.
`shares.py` defines both. The file is one line of JSON: {"format", "role", "share", "wiring"}.
"""

from dataclasses import replace
from typing import Any, TypeVar

from zmq.utils import z85

from nashmesh_core.protocol.addresses import is_loopback
from nashmesh_core.protocol.records import RecordError, from_data, parse_json, to_json
from nashmesh_core.protocol.shares import Wiring

FORMAT = 5
"""The file's version. Format 2 adds penalties, 3 sums over the players, and 5 constraints that are
functions. Formats 1 to 4 also differ in their arithmetic, which `older_formats.py` preserves."""
_READABLE = (1, 2, 3, 4, 5)

Share = TypeVar("Share")

_KEY_LENGTH = 40  # a key of CURVE, ZeroMQ's encryption, is 32 bytes written as Z85 text


def share_file_text(role: str, share: object, wiring: Wiring | None) -> str:
    return to_json({"format": FORMAT, "role": role, "share": share, "wiring": wiring}) + "\n"


def parse_share_file(
    raw: bytes, role: str, share_type: type[Share]
) -> tuple[Share, dict[str, Any]]:
    """Return the share, and the whole file as plain data."""
    data = parse_json(raw)
    if not isinstance(data, dict) or data.get("format") not in _READABLE:
        raise RecordError(
            f"not a share file of format {FORMAT} or earlier. `nashmesh deploy` writes them"
        )
    if data.get("role") != role:
        raise RecordError(f"this share is for nashmesh-{data.get('role')}")
    return from_data(share_type, data.get("share"), "share"), data


def parse_wiring(data: dict[str, Any], listen: str | None) -> Wiring:
    """Return the file's wiring. `listen`, if given, replaces the HOST:PORT to listen on.

    Every key must be well formed, unless there are none and every address is on loopback.
    """
    wiring = from_data(Wiring, data.get("wiring"), "wiring")
    wiring = replace(wiring, listen=listen or wiring.listen)
    endpoints = [*wiring.agents, wiring.topology, wiring.coordinator]
    try:
        is_local = [
            is_loopback(address) for address in [wiring.listen, *(e.address for e in endpoints)]
        ]
    except ValueError as error:
        raise RecordError(str(error)) from None
    keys = [wiring.secret_key, *(endpoint.public_key for endpoint in endpoints)]
    if (any(keys) or not all(is_local)) and not all(map(_is_key, keys)):
        raise RecordError(
            "a key is missing or damaged, and only loopback may go without. "
            "Make new shares with `nashmesh deploy`"
        )
    return wiring


def without_secret(data: dict[str, Any]) -> str:
    """Return the share file without its secret key, so that it can be kept and shown."""
    return to_json(data | {"wiring": data["wiring"] | {"secret_key": None}}) + "\n"


def _is_key(key: str | None) -> bool:
    return key is not None and len(key) == _KEY_LENGTH and set(key.encode()) <= set(z85.Z85CHARS)
