"""Packs a set of agents into bytes whose length is bounded, however many agents there are.

The set is an integer with bit i for agent i, and says whom the stopping survey has counted. Up to
`PAGE` agents, all the bits are sent. Beyond that, a message has the count of leading agents that
are all in the set, and then the next `PAGE` bits. Later bits follow once the gap has closed.
"""

from nashmesh_core.protocol.messages import PAGE
from nashmesh_core.protocol.wire import heard_bytes

# The width of the count before the page. The protocol fixes it: see `heard_bytes`.
_COUNT_BYTES = 4


def pack_bitset(members: int, agents: int) -> bytes:
    if agents <= PAGE:
        return members.to_bytes(heard_bytes(agents), "little")
    leading = (~members & (members + 1)).bit_length() - 1
    page = members >> leading & ((1 << PAGE) - 1)
    return leading.to_bytes(_COUNT_BYTES, "little") + page.to_bytes(PAGE // 8, "little")


def unpack_bitset(packed: bytes, agents: int) -> int:
    if agents <= PAGE:
        return int.from_bytes(packed, "little")
    leading = min(int.from_bytes(packed[:_COUNT_BYTES], "little"), agents)
    return ((int.from_bytes(packed[_COUNT_BYTES:], "little") + 1) << leading) - 1
