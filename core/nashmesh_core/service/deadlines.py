"""Deadlines that leave out the time for which this process was suspended.

A process cannot see that it is stopped, but it can see the gap afterwards. So whoever waits looks
at the clock every tick, and a gap far longer than that was not spent in waiting.
"""

import asyncio
import contextlib
import time

_LONGEST_TICK_S = 0.25
_FEWEST_TICKS = 10


class Gaps:
    """Measures suspensions, as the time by which a gap between calls exceeds two ticks."""

    def __init__(self, timeout_s: float) -> None:
        self.tick_s = min(_LONGEST_TICK_S, max(timeout_s, 0) / _FEWEST_TICKS)
        self._looked_at = time.monotonic()

    def missed_s(self, now: float) -> float:
        """Return how much of the monotonic time since the last call should not count."""
        missed_s = now - self._looked_at - 2 * self.tick_s
        self._looked_at = now
        return missed_s if missed_s > 0 else 0.0


class Deadline:
    """A timeout that leaves out suspensions. It runs slow unless asked about once a `tick_s`."""

    def __init__(self, timeout_s: float) -> None:
        self._gaps = Gaps(timeout_s)
        self._at = time.monotonic() + timeout_s
        self.tick_s = self._gaps.tick_s

    def has_passed(self) -> bool:
        now = time.monotonic()
        self._at += self._gaps.missed_s(now)
        return now >= self._at

    async def wait_for(self, event: asyncio.Event) -> bool:
        """Wait for the event, and return False if the deadline comes first."""
        while not event.is_set() and not self.has_passed():
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(self.tick_s):
                    await event.wait()
        return event.is_set()
