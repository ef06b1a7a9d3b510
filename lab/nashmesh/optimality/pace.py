"""Prints the progress of a long check of the result, and lets the user interrupt it."""

import math
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

Item = TypeVar("Item")

# Seconds between lines of progress: a quick check stays silent, and a long one does not seem hung.
_LINE_EVERY_S = 2.0
# Seconds for which a check goes on after an interruption. Most checks end within this, and an
# interrupted run is better for having one.
_GRACE_S = 0.5


class CheckAbandonedError(Exception):
    pass


class Pace:
    def __init__(self, is_interrupted: Callable[[], bool] = lambda: False) -> None:
        self._is_interrupted = is_interrupted
        self._next_line_at = time.monotonic() + _LINE_EVERY_S
        self._give_up_at = math.inf
        self._doing = "checking"

    def through(self, items: Sequence[Item], doing: str) -> Iterator[Item]:
        """Yield the items, while the line of progress says what is being done and counts them."""
        for number, item in enumerate(items, 1):
            self._doing = f"{doing}: {number:,} of {len(items):,}"
            self.tick()
            yield item

    def tick(self) -> None:
        """Print progress or abandon the check, if that is due. Call it before user code."""
        now = time.monotonic()
        if self._is_interrupted():
            self._give_up_at = min(self._give_up_at, now + _GRACE_S)
            if now >= self._give_up_at:
                raise CheckAbandonedError
        if now >= self._next_line_at and sys.stderr is not None:
            self._next_line_at = now + _LINE_EVERY_S
            print(self._doing, file=sys.stderr, flush=True)
