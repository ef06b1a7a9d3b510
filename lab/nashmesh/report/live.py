"""`nashmesh watch`: a page that follows a run. It reads the run folder, and nothing else."""

import json
import secrets
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

from nashmesh.errors import InputError
from nashmesh.plan.plan import Plan
from nashmesh.report.frames import frames
from nashmesh.report.series import series_of
from nashmesh.report.templates import render
from nashmesh.runs.folder import RunFolder
from nashmesh.runs.history import evenly, latest_progress, thinned_trace
from nashmesh.runs.status import EXIT_CODES
from nashmesh_core.protocol.records import RecordError

_SAMPLES_UNDER_WAY = 48
_REST = 3  # times as long as a reading took, so that it leaves the run most of a core


class Follower:
    def __init__(self, path: Path) -> None:
        """The path is a run's, or one that holds runs, of which it takes the newest."""
        self.path, self.is_over = path, False
        self._run: tuple[RunFolder, Plan] | None = None
        self._lock, self._state, self._read_again_at = threading.Lock(), b"", 0.0

    def state(self) -> bytes:
        with self._lock:
            if not self.is_over and (started := time.monotonic()) >= self._read_again_at:
                try:
                    state = self._read()
                except (InputError, RecordError, OSError) as error:
                    state = {"status": "cannot be read", "message": str(error)}
                self.is_over = bool(state.get("isOver"))
                self._state = json.dumps(state).encode()
                self._read_again_at = time.monotonic() + _REST * (time.monotonic() - started)
            return self._state

    def hurry(self) -> None:
        """The run has ended, so there is nothing to leave time for."""
        with self._lock:
            self._read_again_at = 0.0

    def _read(self) -> dict[str, Any]:
        if self._run is None:
            started = [*self.path.glob("run.json")] or [*self.path.glob("*/run.json")]
            newest = max(started, key=lambda path: path.stat().st_mtime, default=None)
            if newest is None or not newest.with_name("scenario.toml").exists():
                return {"status": "waiting", "message": "No run has started here yet."}
            folder = RunFolder.open(newest.parent)
            self._run = folder, folder.plan()
        folder, plan = self._run
        summary = folder.stored_summary()
        state: dict[str, Any] = {
            "status": "starting",
            "message": "The agents have logged nothing yet.",
        }
        if progress := latest_progress(folder.trace_path, len(plan.agents)):
            state = {
                "status": "running",
                "message": f"{len(plan.agents):,} agents, round {progress.round:,}.",
            }
            samples = thinned_trace(
                folder.trace_path, plan.game, summary.get("rounds", progress.round)
            )
            samples = samples if summary else evenly(samples, _SAMPLES_UNDER_WAY)
            state["run"] = frames(series_of("", plan, summary, samples))
        if summary:
            state |= {key: summary[key] for key in ("status", "message")}
            state |= {"exit": EXIT_CODES[summary["status"]], "isOver": True}
        if progress and not state["run"] and len(samples):
            state["message"] += " There are too many agents to draw."
        return state


class LivePage:
    """On loopback, under a secret path, since the page shows every player's share."""

    def __init__(self, path: Path, port: int = 0) -> None:
        self.follower = follower = Follower(path)
        self.was_opened, self.has_shown_the_end = opened, ended = (
            threading.Event(),
            threading.Event(),
        )
        root, page = f"/{secrets.token_urlsafe(12)}/", render("live.html", label=str(path)).encode()

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self) -> None:
                if self.path == root:
                    self._send(page, "text/html")
                elif self.path == f"{root}state":
                    state, is_last = follower.state(), follower.is_over
                    self._send(state, "application/json")
                    opened.set()
                    if is_last and state is follower.state():
                        ended.set()
                else:
                    self.send_error(404)

            def _send(self, body: bytes, kind: str) -> None:
                self.send_response(200)
                self.send_header("Content-Type", f"{kind}; charset=utf-8")
                self.send_header("Content-Length", str(len(body)))
                self.send_header("Cache-Control", "no-store")
                self.end_headers()
                self.wfile.write(body)

            def handle(self) -> None:
                with suppress(ConnectionError):  # the page was closed
                    super().handle()

            def log_message(self, format: str, *arguments: Any) -> None:
                pass

        try:
            self._server = ThreadingHTTPServer(("127.0.0.1", port), Handler)
        except OSError as error:
            raise InputError(f"--port {port}: {error.strerror}. Pick another, or none.") from None
        self.address = f"http://127.0.0.1:{self._server.server_port}{root}"
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()
