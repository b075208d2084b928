"""Where a person's markers and changes reach a running controller.

It is a socket in this user's private folder, and takes one line of JSON for each connection.
"""

import asyncio
import hashlib
import secrets
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, closing, suppress
from pathlib import Path

import msgspec

from dbs_protocol.errors import DbsloopError, InputError
from dbs_protocol.transport.link import runtime_dir
from dbs_protocol.wire.records import Change

_PATIENCE_S = 5.0


class Marker(msgspec.Struct):
    text: str
    monotonic_s: float
    """When it happened, on this machine's `time.monotonic`."""


class Request(msgspec.Struct):
    marker: Marker | None = None
    change: Change | None = None


class _Reply(msgspec.Struct):
    time_s: float = 0.0
    refusal: str = ""


def _prefix(address: str) -> str:
    return hashlib.sha256(address.encode()).hexdigest()[:8]


@asynccontextmanager
async def serving(address: str, attend: Callable[[Request], float]) -> AsyncIterator[None]:
    """For the controller of the device at `address`. `attend` returns the device's time."""

    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(writer), suppress(OSError, ValueError, msgspec.DecodeError):
            request = msgspec.json.decode(await reader.readline(), type=Request)
            try:
                reply = _Reply(attend(request))
            except DbsloopError as error:
                reply = _Reply(refusal=str(error))
            writer.write(msgspec.json.encode(reply) + b"\n")

    path = runtime_dir() / f"{_prefix(address)}-{secrets.token_hex(3)}.desk"
    try:
        with closing(await asyncio.start_unix_server(answer, path)):
            yield
    finally:
        path.unlink(missing_ok=True)


def desks(address: str | None = None) -> list[Path]:
    """Those of living controllers: all, or those of the device at `address`."""
    found = []
    for path in sorted(runtime_dir().glob(f"{_prefix(address) if address else ''}*.desk")):
        with socket.socket(socket.AF_UNIX) as probe:
            probe.settimeout(_PATIENCE_S)
            if probe.connect_ex(str(path)) == 0:
                found.append(path)
    return found


def ask(desk: Path, request: Request) -> float:
    """The device's time at which it was done."""
    try:
        with socket.socket(socket.AF_UNIX) as link, link.makefile("rb") as answers:
            link.settimeout(_PATIENCE_S)
            link.connect(str(desk))
            link.sendall(msgspec.json.encode(request) + b"\n")
            reply = msgspec.json.decode(answers.readline(), type=_Reply)
    except (OSError, msgspec.DecodeError):
        raise DbsloopError("The controller did not answer. It may yet do as asked.") from None
    if reply.refusal:
        raise InputError(reply.refusal)
    return reply.time_s
