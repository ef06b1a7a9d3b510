"""Opens the live page, and keeps it up for as long as it is needed."""

import os
import sys
import webbrowser
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from nashmesh.plan.plan import Plan
from nashmesh.report.live import Follower
from nashmesh.report.server import Controls, LivePage

_OPENING_S = 15.0  # the longest wait for the browser to open the page
# The longest wait for the page to fetch the run's end. An open page asks several times a second.
_LAST_LOOK_S = 3.0


@contextmanager
def watching(
    folder: Path, port: int = 0, plan: Plan | None = None, controls: Controls | None = None
) -> Iterator[None]:
    """Serve the page during the block. Wait for a browser to open it, and then to show the end."""
    with closing(LivePage(Follower(folder, plan), str(folder), port, controls)) as page:
        print(f"Watch it at {page.address}", file=sys.stderr, flush=True)
        if _has_browser() and webbrowser.open(page.address):
            page.was_opened.wait(_OPENING_S)
        yield
        if page.was_opened.is_set():
            page.follower.state()  # which may take a while, and is then ready for the page
            page.has_shown_the_end.wait(_LAST_LOOK_S)


def _has_browser() -> bool:
    """Return False on Linux with no screen, where a text browser would take over the terminal."""
    signs = ("BROWSER", "DISPLAY", "WAYLAND_DISPLAY")
    return not sys.platform.startswith("linux") or any(map(os.environ.get, signs))
