"""Parses HOST:PORT addresses, and tells whether one is on loopback without looking a name up."""

import ipaddress
import re


def split_address(address: str) -> tuple[str, int]:
    match = re.fullmatch(r"(?:tcp://)?([A-Za-z0-9._-]{1,253}):([0-9]{1,5})", address)
    if match is None or not 0 < int(match[2]) < 2**16:
        raise ValueError(f"{address!r} is not HOST:PORT, with a name or an IPv4 address as HOST")
    return match[1], int(match[2])


def as_ip(host: str) -> ipaddress.IPv4Address | None:
    try:
        return ipaddress.IPv4Address("127.0.0.1" if host == "localhost" else host)
    except ValueError:
        return None


def is_loopback(address: str) -> bool:
    ip = as_ip(split_address(address)[0])
    return ip is not None and ip.is_loopback
