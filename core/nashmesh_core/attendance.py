"""How a service that only serves the agents knows that the run is over."""

import asyncio
import contextlib


class Attendance:
    def __init__(self, agents: int, timeout_s: float) -> None:
        self._present = set(range(agents))
        self._timeout_s = timeout_s
        self._heard_lately = False
        self._anyone_left = False
        self._over = asyncio.Event()

    def heard(self) -> None:
        self._heard_lately = True

    def left(self, agent: int) -> None:
        self._anyone_left = True
        self._present.discard(agent)
        if not self._present:
            self.end()

    def end(self) -> None:
        self._over.set()

    async def wait(self) -> None:
        """Return when every agent has left, or some have and the rest have fallen silent."""
        while True:
            self._heard_lately = False
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._over.wait(), self._timeout_s)
            if self._over.is_set() or (self._anyone_left and not self._heard_lately):
                return
