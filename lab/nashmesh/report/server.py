"""Serves the live page, on loopback and under a secret path, since it shows players' private data.

Under that path, GET gives the page, GET `state` the run's state as JSON, and POST `control` takes
a request from a demonstration's controls, such as to kill an agent or to cut a link.
"""

import json
import secrets
import sys
import threading
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any, Protocol
from urllib.parse import parse_qsl

from nashmesh.errors import InputError
from nashmesh.report.live import Follower, State
from nashmesh.report.templates import render

_OWN_HOSTS = ("127.0.0.1", "localhost")
_MOST_REQUEST_BYTES = 2**16
_SHUTDOWN_POLL_S = 0.05


class Controls(Protocol):
    """What the page can do to a run that the same command started."""

    def state(self) -> State: ...

    def request(self, body: bytes) -> None:
        """Carry out a JSON request and return, or raise an InputError that says why not."""


class _LoopbackServer(ThreadingTCPServer):
    """This avoids `HTTPServer`, whose lookup of its own name stalls some Macs for half a minute."""

    daemon_threads = True

    def __init__(self, port: int) -> None:
        self.allow_reuse_address = sys.platform != "win32"  # on Windows it would hide a port in use
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except OSError as error:
            raise InputError(f"--port {port}: {error.strerror}. Pick another, or none.") from None


def require_free_port(port: int) -> None:
    _LoopbackServer(port).server_close()


class LivePage(_LoopbackServer):
    def __init__(
        self, follower: Follower, label: str, port: int = 0, controls: Controls | None = None
    ) -> None:
        super().__init__(port)
        self.follower, self.controls = follower, controls
        self.was_opened, self.has_shown_the_end = threading.Event(), threading.Event()
        self.root = f"/{secrets.token_urlsafe(12)}/"
        self.html = render("live.html", label=label, has_controls=controls is not None).encode()
        self.address = f"http://127.0.0.1:{self.server_address[1]}{self.root}"
        threading.Thread(target=self.serve_forever, args=[_SHUTDOWN_POLL_S], daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    server: LivePage
    timeout = 30

    def do_GET(self) -> None:
        page, (path, _, query) = self.server, self.path.partition("?")
        if not self._is_from_the_page():
            self.send_error(HTTPStatus.FORBIDDEN)
        elif path == page.root:
            self._send(page.html, "text/html")
        elif path == f"{page.root}state":
            numbers = {key: int(v) for key, v in parse_qsl(query) if v.isdecimal() and len(v) < 16}
            state = page.follower.state(numbers.get("after"), numbers.get("inside", 0))
            self._send_json(state | {"controls": page.controls and page.controls.state()})
            page.was_opened.set()
            if state.get("isOver"):
                page.has_shown_the_end.set()
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def do_POST(self) -> None:
        controls, length = self.server.controls, self.headers.get("Content-Length", "")
        if not self._is_from_the_page():
            self.send_error(HTTPStatus.FORBIDDEN)
        elif controls is None or self.path != f"{self.server.root}control":
            self.send_error(HTTPStatus.NOT_FOUND)
        elif self.headers.get_content_type() != "application/json":  # which no form can send
            self.send_error(HTTPStatus.UNSUPPORTED_MEDIA_TYPE)
        elif not (length.isdecimal() and len(length) < 16 and int(length) <= _MOST_REQUEST_BYTES):
            self.send_error(HTTPStatus.REQUEST_ENTITY_TOO_LARGE)
        else:
            try:
                controls.request(self.rfile.read(int(length)))
            except InputError as error:
                self._send_json({"refusal": str(error)}, HTTPStatus.CONFLICT)
            else:
                self._send_json(controls.state())

    def _is_from_the_page(self) -> bool:
        """Another site's request has a foreign Origin, or a foreign Host after DNS rebinding."""
        host = self.headers.get("Host", "")
        origin = self.headers.get("Origin", f"http://{host}")
        return host.partition(":")[0] in _OWN_HOSTS and origin == f"http://{host}"

    def _send_json(self, value: State, status: HTTPStatus = HTTPStatus.OK) -> None:
        self._send(json.dumps(value).encode(), "application/json", status)

    def _send(self, body: bytes, kind: str, status: HTTPStatus = HTTPStatus.OK) -> None:
        self.send_response(status)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Frame-Options", "DENY")
        self.end_headers()
        self.wfile.write(body)

    def handle(self) -> None:
        with suppress(ConnectionError):  # the page was closed
            super().handle()

    def log_message(self, format: str, *arguments: Any) -> None:
        pass
