"""A user's own rule, held to what the agent relies on."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nashmesh_agent.rules.view import Heard, View
from nashmesh_core.arrays import Array
from nashmesh_core.problem.usercode import UserCodeError, describe, load
from nashmesh_core.protocol.payloads import PayloadError, encode_payload
from nashmesh_core.protocol.shares import Code


class Custom:
    def __init__(self, view: View, name: str, code: Code, options: dict[str, Any]) -> None:
        self._code, self._view = code, view
        rule_class = load(code).get(name)
        if not hasattr(rule_class, "update"):
            raise UserCodeError(f"{code.file}: defines no class {name!r} with an update method")
        self._rule = self._guarded(lambda: rule_class(view, **options))  # type: ignore[misc]
        self.note = self._read_note()
        self.has_send = callable(getattr(self._rule, "send", None))

    def publish(self, z: Array) -> dict[int, bytes]:
        return {recipient: self._send(z, recipient) for recipient in [*self._view.recipients]}

    def _send(self, z: Array, recipient: int) -> bytes:
        payload = self._guarded(lambda: self._rule.send(z.copy(), recipient))
        try:
            return encode_payload(payload)
        except PayloadError as error:
            raise UserCodeError(
                f"{self._code.file}: send should return None, an array of numbers or a tuple of "
                f"them, and not {error}"
            ) from None

    def update(self, z: Array, heard: list[Heard]) -> Array:
        updated: Array = self._guarded(lambda: np.array(self._rule.update(z.copy(), heard), float))
        note = self._read_note()
        if updated.shape != z.shape:
            raise UserCodeError(f"{self._code.file}: update should return {len(z)} numbers")
        if note.shape != self.note.shape:
            raise UserCodeError(f"{self._code.file}: the note should stay {len(self.note)} long")
        self.note = note
        return updated

    def _read_note(self) -> Array:
        note: Array = self._guarded(
            lambda: np.array(getattr(self._rule, "note", ()), float).ravel()
        )
        return note

    def _guarded(self, action: Callable[[], Any]) -> Any:
        try:
            return action()
        except UserCodeError:
            raise
        except Exception as error:
            code = self._code
            raise UserCodeError(describe(error, code.file, "the rule", code.source)) from None
