"""How the topology service and the coordinator tell from agents' messages that a run is over."""

import asyncio

from nashmesh_core.protocol.messages import EdgeRequest, Goodbye, Sample
from nashmesh_core.service.deadlines import Deadline


class Liveness:
    def __init__(self, agents: int, timeout_s: float) -> None:
        self._present = set(range(agents))
        self._timeout_s = timeout_s
        self._heard_lately = False
        self._run_is_ending = False
        self._over = asyncio.Event()

    def note(self, message: EdgeRequest | Sample | Goodbye) -> None:
        self._heard_lately = True
        if not isinstance(message, Goodbye):
            self._present.add(message.sender)
            return
        self._present.discard(message.sender)
        self._run_is_ending |= message.reason not in ("crashed", "interrupted")
        if not self._present:
            self.end()

    def end(self) -> None:
        self._over.set()

    async def wait(self) -> None:
        """Return when every agent has said goodbye, or `end` is called.

        Once any agent has finished (not crashed or been interrupted), a whole `timeout_s` with no
        message also ends the wait.
        """
        while True:
            self._heard_lately = False
            await Deadline(self._timeout_s).wait_for(self._over)
            if self._over.is_set() or (self._run_is_ending and not self._heard_lately):
                return
