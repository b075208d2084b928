"""The direct path: the same messages on a Unix socket that each side reads for itself.

ZeroMQ hands every message to a thread of its own on each side, which is three quarters of a round
trip. So a controller asks for this path in its Hello, and a plant on the same host offers it. The
offer goes over ZeroMQ and holds a secret, so only a peer that ZeroMQ has admitted can take it up.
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
# Both as on ZeroMQ: a longer message ends the connection, and more that wait are dropped.
_LONGEST, _MOST_WAITING = 2 * MAX_MESSAGE_BYTES, 1000
_SECRET_BYTES, _NAME_BYTES = 16, 6
# Offers that are open, and connections that have yet to show one. The oldest give way.
_MOST_PENDING = 8


class Ask(msgspec.Struct, array_like=True, tag=1):
    """A Hello with one more element, which a device that has no such path ignores."""

    version: int
    name: str
    direct: bool


class Offer(msgspec.Struct, array_like=True, tag=15):
    # No path, so that a device cannot send a controller to any other socket.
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
    """Whole messages, each behind its length. Neither reading nor sending ever waits."""

    def __init__(self, connection: socket.socket, read_bytes: int) -> None:
        """One read takes `read_bytes`, or what a message that has begun still lacks."""
        connection.setblocking(False)
        self.descriptor = connection.fileno()
        self.waiting: deque[bytes] = deque()
        """What the other side has not yet had room for."""
        self._connection = connection
        self._read_bytes = self._wanted = read_bytes
        self._rest = b""

    def receive(self) -> list[bytes] | None:
        """None once the other side has gone, or has broken the bound."""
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
        except OSError:  # it has gone, but what it sent last may still be there to read
            waiting.clear()

    def close(self, linger_s: float = 0.0) -> None:
        end_s = monotonic() + linger_s
        while self.waiting and (left_s := end_s - monotonic()) > 0:
            select.select((), [self.descriptor], (), left_s)
            self.flush()
        self._connection.close()


def connect(offer: Offer, read_bytes: int) -> Channel | None:
    """None unless the device shares this user's private folder."""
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
        """The message for that peer. A peer that asks again is told the same secret."""
        known = (secret for secret, owner in self._offers if owner == peer)
        if (secret := next(known, None)) is None:
            self._offers.append((secret := secrets.token_bytes(_SECRET_BYTES), peer))
        return msgspec.msgpack.encode(Offer(self.name, secret))

    def admit(self, read_bytes: int) -> list[tuple[bytes, Channel]]:
        """Each peer that has now shown its secret, which is good only once."""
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
