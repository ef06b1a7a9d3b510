"""The innermost part of an update: the rule, with its messages turned into bytes and back.

A rule with `send` or `send_all` chooses a payload for each recipient, and any other sends its
estimate z. A rule may also have a `note`, an array of fixed length that goes with every message.
"""

from collections.abc import Callable, Mapping, Sequence
from operator import attrgetter
from typing import Any, TypeVar

import numpy as np

from nashmesh_agent.parts.part import Delivery, Part
from nashmesh_agent.rules.traits import Traits
from nashmesh_agent.rules.view import Heard, View
from nashmesh_agent.rules.weights import row
from nashmesh_core.arrays import Array, pack, unpack
from nashmesh_core.problem.usercode import UserCodeError, describe
from nashmesh_core.protocol.payloads import SILENCE, PayloadError, decode_payload, encode_payload
from nashmesh_core.protocol.shares import Method

Returned = TypeVar("Returned")

_NO_NOTE: Array = np.zeros(0)
_MESSAGE = attrgetter("z")


class Hosted(Part):
    def __init__(self, rule_class: type, view: View, method: Method, may_send: bool) -> None:
        self._view, self._edge_weight, self._code = view, method.edge_weight, method.code
        self._file = method.code.file if method.code else method.rule
        self.rule = self._blaming(lambda: rule_class(view, **method.options))
        has = {name for name in ("send", "send_all") if callable(getattr(self.rule, name, None))}
        self.sends_payloads = may_send and (bool(has) or Traits.of(rule_class).tracks_total)
        """Whether messages are encoded with their shapes, and not as bare floats.

        A rule that tracks the total needs that too, as its agents' estimates differ in length.
        """
        self._send_methods = has
        self.note_bytes = 8 * len(self.numbers("note"))
        self.note_payload_bytes = 0 if has else self.note_bytes

    def numbers(self, name: str, default: Any = ()) -> Array:
        """Return the rule's attribute of that name, or else the default, as a flat array."""
        return self._blaming(lambda: np.array(getattr(self.rule, name, default), float).ravel())

    def complaint(self, text: str) -> UserCodeError:
        return UserCodeError(f"{self._file}: {text}")

    def note(self, z: Array) -> bytes:
        return pack(self.rule.note) if self.note_bytes else b""

    def send(self, z: Array) -> dict[int, bytes]:
        if not self._send_methods:
            return dict.fromkeys(self._view.recipients, self._encode(z))
        if "send_all" not in self._send_methods:
            # Each is encoded at once, since the rule may reuse its array.
            return {to: self._encode(self._send(z, to)) for to in self._view.recipients}
        messages, payloads, last, encoded = self._send_all(z), {}, None, SILENCE
        for recipient in self._view.recipients:
            if (message := messages.get(recipient)) is not last:
                last, encoded = message, self._encode(message)
            payloads[recipient] = encoded
        return payloads

    def hear(self, deliveries: Sequence[Delivery], weights: Sequence[float]) -> list[Heard]:
        if not deliveries:
            return []
        read, end = decode_payload if self.sends_payloads else unpack, self.note_bytes
        not_silent = [*filter(_MESSAGE, deliveries)]
        each = row(len(not_silent), self._edge_weight)[1]  # the mixing weight of each sender
        heard = [
            Heard(read(d.z), unpack(d.note[:end]) if end else _NO_NOTE, d.sender, d.round, each)
            for d in not_silent
        ]
        if weights:
            given_weights = (weight for weight, d in zip(weights, deliveries, strict=False) if d.z)
            for neighbour, weight in zip(heard, given_weights, strict=False):
                neighbour.weight = weight
        return heard

    def update(self, z: Array, heard: list[Heard]) -> Array:
        updated: Array = self.rule.update(z, heard)
        return updated

    def _send(self, z: Array, recipient: int) -> Any:
        return self.rule.send(z, recipient)

    def _send_all(self, z: Array) -> Mapping[int, Any]:
        messages: Mapping[int, Any] = self.rule.send_all(z)
        return messages

    def _encode(self, message: Any) -> bytes:
        try:
            return encode_payload(message)
        except PayloadError as error:
            raise self.complaint(
                f"send should return None, an array of numbers or a tuple of them, and not {error}"
            ) from None

    def _blaming(self, action: Callable[[], Returned]) -> Returned:
        """Run the rule's code, and turn any exception into an error that names the rule's file."""
        try:
            return action()
        except Exception as error:
            raise self._blame(error) from None

    def _blame(self, error: Exception) -> UserCodeError:
        if isinstance(error, UserCodeError):
            return error
        source = self._code.source if self._code else None
        return UserCodeError(describe(error, self._file, "the rule", source))


class Guarded(Hosted):
    """Hosts a user's rule: gives it copies, checks its answers, and names its line in errors."""

    def note(self, z: Array) -> bytes:
        if not self.note_bytes and not hasattr(self.rule, "note"):
            return b""
        if len(note := pack(self.numbers("note"))) != self.note_bytes:
            raise self.complaint(f"the note should stay {self.note_bytes // 8} long")
        return note

    def update(self, z: Array, heard: list[Heard]) -> Array:
        try:  # `_blaming` written out, which spares a closure in every step
            updated: Array = np.array(self.rule.update(z.copy(), heard), float)
        except Exception as error:
            raise self._blame(error) from None
        if updated.shape != z.shape:
            raise self.complaint(f"update should return {len(z)} numbers")
        return updated

    def _send(self, z: Array, recipient: int) -> Any:
        return self._blaming(lambda: self.rule.send(z.copy(), recipient))

    def _send_all(self, z: Array) -> Mapping[int, Any]:
        messages = self._blaming(lambda: self.rule.send_all(z.copy()))
        if not (isinstance(messages, Mapping) and {*messages} <= {*self._view.recipients}):
            raise self.complaint("send_all should return a dict whose keys are in view.recipients")
        return messages
