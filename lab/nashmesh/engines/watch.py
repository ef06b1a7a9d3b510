"""Connects a running engine to the person who waits for it: progress, Ctrl-C and controls."""

import contextlib
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Literal

_TICK_S = 0.2


Handling = Literal["kill", "restart", "pause", "resume"]
Handle = Callable[[Handling, int], None]
"""A function that kills, restarts, pauses or resumes an agent's process, or raises OSError."""
Presenter = Callable[[Handle], bool]
"""A function that carries out a demonstration's requests, and returns whether to go on."""


class Interruption(BaseException):
    """A request to stop. Like KeyboardInterrupt, it passes through a user's `except Exception`."""


class Watch:
    def __init__(
        self, on_tick: Callable[[], None] = lambda: None, presenter: Presenter | None = None
    ) -> None:
        self._on_tick, self._presenter = on_tick, presenter
        self.before_tick: Callable[[], None] = lambda: None
        """An engine's chance to write what the display will read."""
        self._started = self._ticked = time.monotonic()
        self.is_interrupted = self._raises = False

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    def should_go_on(self, handle: Handle | None = None) -> bool:
        """Return False once a stop is requested. Call it often: it also updates the display."""
        if self._presenter and handle and not self._presenter(handle):
            self.is_interrupted = True
        now = time.monotonic()
        if now - self._ticked >= _TICK_S:
            self._ticked = now
            self.before_tick()
            self._on_tick()
        return not self.is_interrupted

    @contextlib.contextmanager
    def catching_signals(self) -> Iterator[None]:
        """Turn Ctrl-C and the like into a request that the engine answers when that is safe."""

        def interrupt(*_: object) -> None:
            self.is_interrupted = True
            self._raise_if_due()

        with contextlib.ExitStack() as restore:
            if threading.current_thread() is threading.main_thread():
                for number in _stop_signals():
                    restore.callback(signal.signal, number, signal.signal(number, interrupt))
            yield

    @contextlib.contextmanager
    def raising_at_once(self, raises: bool = True) -> Iterator[None]:
        """Make a request to stop raise `Interruption` at once, or with False, hold it back."""
        before, self._raises = self._raises, raises
        try:
            self._raise_if_due()
            yield
        finally:
            self._raises = before
        self._raise_if_due()

    def _raise_if_due(self) -> None:
        if self._raises and self.is_interrupted:
            raise Interruption


def _stop_signals() -> Iterator[signal.Signals]:
    yield from (signal.SIGINT, signal.SIGTERM)
    hang_up = getattr(signal, "SIGHUP", None)
    if hang_up is not None and signal.getsignal(hang_up) != signal.SIG_IGN:  # as under nohup
        yield hang_up
