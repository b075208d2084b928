"""Serves the live page. Telemetry only comes in; the one thing that goes out is a stop."""

import secrets
import threading
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.parse import urlsplit

import msgspec

from dbs_protocol.errors import DbsloopError, InputError
from dbs_protocol.transport.link import LinkSettings
from dbsloop.session import remote
from dbsloop.session.subscriber import subscribe
from dbsloop.watch.live import Live
from dbsloop.watch.page import render

_LOCAL_NAMES = ("127.0.0.1", "localhost", "::1")
# How soon a signal is noticed when no telemetry comes.
_POLL_MS = 200
# A slow page should drop batches, and not fall behind.
_BACKLOG = 4


class _Server(ThreadingHTTPServer):
    def __init__(self, address: tuple[str, int], link: LinkSettings) -> None:
        self.link, self.live, self.lock = link, Live(), threading.Lock()
        self.token = secrets.token_urlsafe()
        self.page = render(self.token).encode()
        super().__init__(address, _Handler)

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A browser that goes away in the middle of an answer is no news."""


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10  # seconds for which an idle client may hold a thread

    def do_GET(self) -> None:
        if not self._is_ours():
            self._send(HTTPStatus.FORBIDDEN, b"Open this page as localhost.")
        elif self.path == "/":
            self._send(HTTPStatus.OK, self.server.page, "text/html")
        elif self.path == "/state":
            with self.server.lock:
                state = self.server.live.snapshot()
            self._send(HTTPStatus.OK, msgspec.json.encode(state), "application/json")
        else:
            self._send(HTTPStatus.NOT_FOUND, b"")

    def do_POST(self) -> None:
        # Another site can neither read the token from our page nor add the header.
        token = self.headers.get("X-Token", "").encode()
        if not (self._is_ours() and secrets.compare_digest(token, self.server.token.encode())):
            self._send(HTTPStatus.FORBIDDEN, b"NOT STOPPED: reload the page, or run dbsloop stop.")
        elif self.path != "/stop":
            self._send(HTTPStatus.NOT_FOUND, b"")
        else:
            try:
                remote.stop(self.server.link)
            except DbsloopError as error:
                self._send(HTTPStatus.BAD_GATEWAY, f"NOT STOPPED: {error}".encode())
            else:
                self._send(HTTPStatus.OK, b"Stopped. To resume, run dbsloop arm.")

    def _is_ours(self) -> bool:
        """A site can point its own name at this address, but the browser still sends that name."""
        host = self.headers.get("Host", "")
        same_origin = self.headers.get("Origin", f"http://{host}") == f"http://{host}"
        return same_origin and urlsplit(f"//{host}").hostname in _LOCAL_NAMES

    def _send(self, status: HTTPStatus, body: bytes, kind: str = "text/plain") -> None:
        self.send_response(status)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Content-Security-Policy", "frame-ancestors 'none'; connect-src 'self'")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """The page asks several times a second."""


def serve(
    link: LinkSettings,
    host: str,
    port: int,
    ready: Callable[[int], None],
    ended: Callable[[], bool],
) -> None:
    """`ready` is told the port, which matters where 0 asked for any."""
    if keys := link.keys:
        keys.ensure("operator")
    try:
        server = _Server((host, port), link)
    except OSError as error:
        raise InputError(f"Cannot serve on {host}:{port}: {error.strerror}. Try --port.") from None
    with server, subscribe(link, _BACKLOG) as subscriber:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        ready(server.server_port)
        try:
            while not ended():
                if batch := subscriber.take(_POLL_MS):
                    with server.lock:
                        server.live.take(batch)
        finally:
            server.shutdown()
