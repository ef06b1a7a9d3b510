"""Messages to and from bytes. Nothing that a peer sends is trusted.

A message is a msgpack array: `VERSION`, its kind's index in `_KINDS`, and then its fields in order.
`messages.py` defines the fields, and docs/protocol.md describes them.
"""

import struct
import typing
from itertools import chain, takewhile

import msgpack
import numpy as np

from nashmesh_core.arrays import in_range, unpack
from nashmesh_core.protocol import recorded
from nashmesh_core.protocol.messages import (
    PAGE,
    PROJECTIONS,
    Absent,
    EdgeRequest,
    Edges,
    Estimate,
    Goodbye,
    Losses,
    Message,
    Reason,
    Sample,
)
from nashmesh_core.protocol.payloads import (
    MAX_BYTES,
    MAX_ENCODED_BYTES,
    PayloadError,
    payload_bytes,
)

VERSION = 1

_KINDS: tuple[type[Message], ...] = (Estimate, Absent, Goodbye, EdgeRequest, Edges, Sample, Losses)
_CODES = {kind: code for code, kind in enumerate(_KINDS)}
_HEADERS = {kind: (VERSION, code) for kind, code in _CODES.items()}
_FIELD_TYPES = [
    [
        str if hint == Reason else typing.get_origin(hint) or hint
        for hint in typing.get_type_hints(kind).values()
    ]
    for kind in _KINDS
]
_REASONS = frozenset(typing.get_args(Reason))
_SPARE_BYTES = 1024  # for the fixed fields, and for fields that later versions add
_MAX_EDGES_BYTES = 2**22
_MAX_COUNT = 2**53
# `Estimate.extremes` has two doubles for each projection. Push-sum adds two round numbers.
_EXTREMES_BYTES = (16 * PROJECTIONS, 16 * PROJECTIONS + 16)

_pack = msgpack.Packer().pack  # `packb` would make a new buffer for each message
_TOPIC = struct.Struct(">II")
TOPIC_BYTES = _TOPIC.size


class BadFrameError(ValueError):
    """A peer's fault, as opposed to a bug of ours: count it, drop it and go on."""


def topic(recipient: int, since: int) -> bytes:
    """Return the prefix of frames for a recipient. Its width is fixed: ZeroMQ matches by prefix.

    `since` is 0, or in lock-step the round in which the recipient is back from a planned crash.
    """
    return _TOPIC.pack(recipient, since)


def heard_bytes(agents: int) -> int:
    """Return the size of `Estimate.heard`: a bit for each agent, or a count and `PAGE` bits."""
    return (agents + 7) // 8 if agents <= PAGE else 4 + PAGE // 8


def encode(message: Message) -> bytes:
    return _pack(_HEADERS[type(message)] + message)


class Decoder:
    """Decodes the given kinds of message for a game of the given size, and refuses all else."""

    def __init__(
        self,
        kinds: set[type[Message]],
        agents: int,
        variables: int | list[int] = 0,
        note_bytes: int = 0,
        has_payloads: bool = False,
    ) -> None:
        """`variables` is the length of an estimate z, or a list of that length for each agent.

        `note_bytes` is the exact size of `Estimate.note`. With `has_payloads`, `Estimate.z` holds
        arrays that `payloads.py` has encoded, in place of an estimate.
        """
        self._has_payloads = has_payloads
        self._codes = {_CODES[kind] for kind in kinds}
        self._agents = agents
        self._z_bytes = 8 * (variables if isinstance(variables, int) else max(variables))
        self._lengths = None if isinstance(variables, int) else variables
        self._note_bytes = note_bytes
        self._heard_bytes = heard_bytes(agents)
        self._max_bytes = self._z_bytes + note_bytes + self._heard_bytes + _SPARE_BYTES
        if has_payloads:
            self._max_bytes += MAX_ENCODED_BYTES
        if Sample in kinds:
            self._max_bytes += recorded.MAX_BYTES
        if Edges in kinds:
            self._max_bytes = _MAX_EDGES_BYTES

    def decode(self, body: bytes, key_holder: int | None = None) -> Message:
        """Return the message in a frame, or raise `BadFrameError`.

        `key_holder` is the agent whose key the frame came under, where links have keys.
        """
        if len(body) > self._max_bytes:
            raise BadFrameError(f"{len(body)} bytes, over the limit of {self._max_bytes}")
        try:
            items = msgpack.unpackb(body, use_list=False)
        except Exception:  # msgpack does not promise which
            raise BadFrameError("not msgpack") from None
        if type(items) is not tuple or len(items) < 2 or items[0] != VERSION:
            raise BadFrameError(f"not a message of protocol version {VERSION}")
        code = items[1]
        if type(code) is not int or code not in self._codes:
            raise BadFrameError("a kind of message that does not belong on this socket")
        types = _FIELD_TYPES[code]
        fields = items[2 : 2 + len(types)]
        if [*map(type, fields)] != types:
            fields = _with_defaults(code, fields)
        message = _KINDS[code]._make(fields)
        is_plausible = self._is_estimate(*fields) if code == 0 else self._is_plausible(message)
        if not is_plausible:
            raise BadFrameError("a field is out of range")
        if key_holder is not None and fields[0] != key_holder:
            raise BadFrameError("the sender is not the holder of the key")
        return message

    def _is_estimate(
        self,
        sender: int,
        round_: int,
        version: int,
        sent_at: float,
        z: bytes,
        note: bytes,
        epoch: int,
        heard: bytes,
        bound: float,
        move: float,
        last_distance: float,
        stop_round: int,
        stop_reason: str,
        extremes: bytes,
        lag: int,
    ) -> bool:
        return (
            0 <= sender < self._agents
            and 0 <= version <= round_ < _MAX_COUNT
            and (_is_payload(z) if self._has_payloads else len(z) == self._z_bytes and in_range(z))
            and len(note) == self._note_bytes
            and (not note or in_range(note))
            and (not extremes or (len(extremes) in _EXTREMES_BYTES and _is_finite(extremes)))
            and 0 <= epoch < _MAX_COUNT
            and len(heard) == self._heard_bytes
            and 0.0 <= sent_at < 1e15  # false for NaN, as are the next three
            and bound >= 0.0
            and move >= 0.0
            and last_distance >= 0.0
            and stop_round >= 0
            and lag >= 0
            and stop_reason in _REASONS
        )

    def _is_plausible(self, message: Message) -> bool:
        if isinstance(message, Losses):
            return 0 <= message.probability <= 1 and self._are_agents(message.cut)
        if not 0 <= message.round < _MAX_COUNT:
            return False
        if isinstance(message, Edges):
            return self._are_neighbour_lists(message)
        if not 0 <= message.sender < self._agents:
            return False
        if isinstance(message, Absent):
            return message.stop_round >= 0 and message.stop_reason in _REASONS
        if isinstance(message, Goodbye):
            return message.reason in _REASONS
        z_bytes = 8 * self._lengths[message.sender] if self._lengths else self._z_bytes
        return not isinstance(message, Sample) or (
            len(message.z) == z_bytes and _is_recorded(message.recorded)
        )

    def _are_neighbour_lists(self, edges: Edges) -> bool:
        lists = edges.senders + edges.recipients
        if len(edges.senders) != len(edges.recipients) or set(map(type, lists)) != {tuple}:
            return False
        if not all(type(entry) is float and 0 < entry <= 1 for entry in edges.perron):
            return False
        if edges.weights and not all(map(_is_row, edges.weights, edges.senders)):
            return False
        if len(edges.weights) not in (0, len(edges.senders)):
            return False
        return self._are_agents(tuple(chain.from_iterable(lists)))

    def _are_agents(self, peers: tuple[int, ...]) -> bool:
        return set(map(type, peers)) <= {int} and all(0 <= p < self._agents for p in set(peers))


def _with_defaults(code: int, fields: tuple[object, ...]) -> tuple[object, ...]:
    """Return the fields, with defaults for any last ones that are missing or of another type.

    The last fields are optional. A peer may leave them out, or send other fields in their place.
    """
    matching = takewhile(
        lambda pair: type(pair[0]) is pair[1], zip(fields, _FIELD_TYPES[code], strict=False)
    )
    try:
        return _KINDS[code](*(field for field, _ in matching))  # type: ignore[arg-type]
    except TypeError:
        raise BadFrameError("fields missing, or of the wrong type") from None


def _is_payload(encoded: bytes) -> bool:
    try:
        return payload_bytes(encoded) <= MAX_BYTES
    except PayloadError:
        return False


def _is_recorded(encoded: bytes) -> bool:
    try:
        recorded.decode_recorded(encoded)
    except ValueError:
        return False
    return True


def _is_finite(packed: bytes) -> bool:
    return bool(np.isfinite(unpack(packed)).all())


def _is_row(weights: object, senders: tuple[int, ...]) -> bool:
    if type(weights) is not tuple or len(weights) != len(senders):
        return False
    return all(type(weight) is float and 0 < weight <= 1 for weight in weights)
