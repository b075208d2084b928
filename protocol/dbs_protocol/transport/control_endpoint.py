"""A running controller's control endpoint, which takes an operator's markers and changes.

It is a ZeroMQ socket in this user's runtime folder. Requests and replies are JSON. Its file has the
suffix `.desk`, which must stay so that other versions find it.
"""

import asyncio
import hashlib
import secrets
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import msgspec
import zmq

from dbs_protocol.errors import DbsloopError, InputError
from dbs_protocol.safety.pulse_size import Dosing
from dbs_protocol.system.files import runtime_dir
from dbs_protocol.transport.ipc import is_claimed
from dbs_protocol.transport.link import LinkSettings
from dbs_protocol.transport.sockets import Connection, bound, open_socket
from dbs_protocol.wire.records import Change

_TIMEOUT_MS = 5000


class Marker(msgspec.Struct):
    text: str
    monotonic_s: float
    """The time of the marked event, on this machine's `time.monotonic`."""


class Request(msgspec.Struct):
    """A marker or a change. A request with neither asks for the controller's dosing."""

    marker: Marker | None = None
    change: Change | None = None


class Reply(msgspec.Struct):
    time_s: float = 0.0
    """The device's time at which the request took effect."""
    refusal: str = ""
    dosing: Dosing | None = None


def _prefix(address: str) -> str:
    return hashlib.sha256(address.encode()).hexdigest()[:8]


@asynccontextmanager
async def serving(address: str, handle: Callable[[Request], Reply]) -> AsyncIterator[None]:
    """Serve the control endpoint of the controller whose device is at `address`."""

    def answer() -> None:
        while socket.poll(0):
            peer, *_, raw = socket.recv_multipart()
            with suppress(msgspec.DecodeError):
                try:
                    reply = handle(msgspec.json.decode(raw, type=Request))
                except DbsloopError as error:
                    reply = Reply(refusal=str(error))
                socket.send_multipart([peer, msgspec.json.encode(reply)])

    path = runtime_dir() / f"{_prefix(address)}-{secrets.token_hex(3)}.desk"
    loop = asyncio.get_running_loop()
    with bound(zmq.ROUTER, f"ipc://{path}", LinkSettings(), "controller") as socket:
        loop.add_reader(socket.fileno(), answer)
        answer()  # The descriptor is edge-triggered, so the socket must be drained first.
        try:
            yield
        finally:
            loop.remove_reader(socket.fileno())


def running(address: str | None = None) -> list[Path]:
    """Return the endpoints of the running controllers, or only of those for `address`."""
    paths = runtime_dir().glob(f"{_prefix(address) if address else ''}*.desk")
    return sorted(filter(is_claimed, paths))


def ask(path: Path, request: Request) -> Reply:
    """Send a request to the endpoint at `path`. A refusal is raised as an InputError."""
    options: dict[int, int] = {
        zmq.LINGER: 0,
        zmq.SNDTIMEO: _TIMEOUT_MS,
        zmq.RCVTIMEO: _TIMEOUT_MS,
    }
    with open_socket(zmq.DEALER, options) as socket:
        Connection(socket, f"ipc://{path}", LinkSettings(), None, "controller")
        try:
            socket.send(msgspec.json.encode(request))
            reply = msgspec.json.decode(socket.recv(), type=Reply)
        except zmq.Again:
            raise DbsloopError("The controller did not answer. It may yet do as asked.") from None
    if reply.refusal:
        raise InputError(reply.refusal)
    return reply
