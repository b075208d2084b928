"""The direct path: the protocol's messages on a Unix socket, bypassing ZeroMQ.

ZeroMQ hands every message to an I/O thread on each side, which takes three quarters of a round
trip. So a controller asks for this path in its Hello, and a plant on the same host offers it. The
offer goes over ZeroMQ and holds a single-use secret, so only a peer that ZeroMQ has admitted can
connect.
"""

import secrets
import select
import socket
import struct
from collections import deque
from contextlib import suppress
from time import monotonic
from typing import Annotated

import msgspec

from dbs_protocol.system.files import runtime_dir
from dbs_protocol.wire.messages import MALFORMED, MAX_MESSAGE_BYTES, VERSION

_LENGTH = struct.Struct("<I")
_HEAD = _LENGTH.size
# As on ZeroMQ, a longer message ends the connection, and a full send queue drops messages.
_LONGEST, _MOST_WAITING = 2 * MAX_MESSAGE_BYTES, 1000
_SECRET_BYTES, _NAME_BYTES = 16, 6
# The limit on open offers, and on unauthenticated connections. The oldest are dropped first.
_MOST_PENDING = 8


class Ask(msgspec.Struct, array_like=True, tag=1):
    """A Hello with one more element, which a device without a direct path ignores."""

    version: int
    name: str
    direct: bool


class Offer(msgspec.Struct, array_like=True, tag=15):
    # This is a name and not a path, so that a device cannot send a controller to another socket.
    name: Annotated[str, msgspec.Meta(pattern=r"\A[0-9a-f]{12}\Z")]
    secret: Annotated[bytes, msgspec.Meta(max_length=_SECRET_BYTES)]


ASK = msgspec.msgpack.encode(Ask(VERSION, "dbsloop", True))
_decode_ask = msgspec.msgpack.Decoder(Ask).decode
_decode_offer = msgspec.msgpack.Decoder(Offer).decode


def asks(raw: bytes) -> bool:
    if raw[:2] == ASK[:2]:
        with suppress(*MALFORMED):
            return _decode_ask(raw).direct
    return False


def offer_in(raw: bytes) -> Offer | None:
    if raw[1:2] == b"\x0f":
        with suppress(*MALFORMED):
            return _decode_offer(raw)
    return None


class Channel:
    """A non-blocking connection that carries length-prefixed messages."""

    def __init__(self, connection: socket.socket, read_bytes: int) -> None:
        """Each read takes up to `read_bytes`, or the rest of a partial message if that is more."""
        connection.setblocking(False)
        self.descriptor = connection.fileno()
        self.waiting: deque[bytes] = deque()
        """The send queue, which holds what the socket has not yet accepted."""
        self._connection = connection
        self._read_bytes = self._wanted = read_bytes
        self._rest = b""

    def receive(self) -> list[bytes] | None:
        """Return the complete messages, or None if the peer has gone or sent an oversized one."""
        try:
            data = self._connection.recv(self._wanted)
        except BlockingIOError:
            return []
        except OSError:
            return None
        if not data:
            return None
        data, messages, start, lacking = self._rest + data, [], 0, 0
        while (first := start + _HEAD) <= len(data):
            end = first + _LENGTH.unpack_from(data, start)[0]
            if end - first > _LONGEST:
                return None
            if (lacking := end - len(data)) > 0:
                break
            messages.append(data[first:end])
            start = end
        self._rest = data[start:]
        self._wanted = lacking if lacking > self._read_bytes else self._read_bytes
        return messages

    def send(self, message: bytes) -> None:
        if len(self.waiting) < _MOST_WAITING:
            self.waiting.append(_LENGTH.pack(len(message)) + message)
        self.flush()

    def flush(self) -> None:
        waiting = self.waiting
        try:
            while waiting:
                sent = self._connection.send(waiting[0])
                if sent < len(waiting[0]):
                    waiting[0] = waiting[0][sent:]
                    return
                waiting.popleft()
        except BlockingIOError:
            pass
        except OSError:  # The peer has gone, but its last messages may still be readable.
            waiting.clear()

    def close(self, linger_s: float = 0.0) -> None:
        end_s = monotonic() + linger_s
        while self.waiting and (left_s := end_s - monotonic()) > 0:
            select.select((), [self.descriptor], (), left_s)
            self.flush()
        self._connection.close()


def connect(offer: Offer, read_bytes: int) -> Channel | None:
    """Connect to an offered socket. Return None if it is not in this user's runtime folder."""
    channel = Channel(connection := socket.socket(socket.AF_UNIX), read_bytes)
    try:
        connection.connect(str(runtime_dir() / f"{offer.name}.direct"))
    except OSError:
        channel.close()
        return None
    channel.send(offer.secret)
    return channel


class Listener:
    """The plant's listening socket, in a folder that only this user can enter."""

    def __init__(self) -> None:
        self.name = secrets.token_hex(_NAME_BYTES)
        self._path = runtime_dir() / f"{self.name}.direct"
        self._socket = socket.socket(socket.AF_UNIX)
        self._offers: deque[tuple[bytes, bytes]] = deque(maxlen=_MOST_PENDING)
        self._unauthenticated: deque[socket.socket] = deque()
        try:
            self._socket.setblocking(False)
            self._socket.bind(str(self._path))
            self._socket.listen(_MOST_PENDING)
        except OSError:
            self.close()
            raise

    @property
    def descriptors(self) -> list[int]:
        return [each.fileno() for each in (self._socket, *self._unauthenticated)]

    def offer(self, peer: bytes) -> bytes:
        """Return the encoded Offer for `peer`. A peer that asks again gets the same secret."""
        known = (secret for secret, owner in self._offers if owner == peer)
        if (secret := next(known, None)) is None:
            self._offers.append((secret := secrets.token_bytes(_SECRET_BYTES), peer))
        return msgspec.msgpack.encode(Offer(self.name, secret))

    def admit(self, read_bytes: int) -> list[tuple[bytes, Channel]]:
        """Accept a connection, and return each peer that has now sent its single-use secret."""
        with suppress(OSError):
            self._unauthenticated.append(self._socket.accept()[0])
        if len(self._unauthenticated) > _MOST_PENDING:
            self._unauthenticated.popleft().close()
        admitted = []
        for connection in select.select(self._unauthenticated, (), (), 0)[0]:
            self._unauthenticated.remove(connection)
            if peer := self._authenticate(connection):
                admitted.append((peer, Channel(connection, read_bytes)))
            else:
                connection.close()
        return admitted

    def _authenticate(self, connection: socket.socket) -> bytes | None:
        with suppress(OSError):
            shown = connection.recv(_HEAD + _SECRET_BYTES)[_HEAD:]
            for secret, peer in self._offers:
                if secrets.compare_digest(shown, secret):
                    self._offers.remove((secret, peer))
                    return peer
        return None

    def close(self) -> None:
        for each in (self._socket, *self._unauthenticated):
            each.close()
        self._path.unlink(missing_ok=True)
