"""A running controller's control endpoint, for a person's markers, changes and questions.

It is an endpoint in this user's private folder, and answers each request, which is JSON.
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
    """When it happened, on this machine's `time.monotonic`."""


class Request(msgspec.Struct):
    """With neither a marker nor a change, it only asks for the `Reply`."""

    marker: Marker | None = None
    change: Change | None = None


class Reply(msgspec.Struct):
    time_s: float = 0.0
    """The device's time at which it was done."""
    refusal: str = ""
    dosing: Dosing | None = None


def _prefix(address: str) -> str:
    return hashlib.sha256(address.encode()).hexdigest()[:8]


@asynccontextmanager
async def serving(address: str, handle: Callable[[Request], Reply]) -> AsyncIterator[None]:
    """For the controller of the device at `address`."""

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
        answer()  # only a socket that has been found empty signals its next message
        try:
            yield
        finally:
            loop.remove_reader(socket.fileno())


def running(address: str | None = None) -> list[Path]:
    """Those of living controllers: all, or those of the device at `address`."""
    paths = runtime_dir().glob(f"{_prefix(address) if address else ''}*.desk")
    return sorted(filter(is_claimed, paths))


def ask(path: Path, request: Request) -> Reply:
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
