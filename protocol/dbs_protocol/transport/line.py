"""The controller's end of the link: ZeroMQ, and the direct path for as long as one is open."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

import zmq

from dbs_protocol.system import UNIX
from dbs_protocol.transport import direct
from dbs_protocol.transport.link import LinkSettings
from dbs_protocol.transport.registry import registered
from dbs_protocol.transport.sockets import (
    EVENTS,
    NOBLOCK,
    POLLIN,
    Connection,
    Refusals,
    Socket,
    open_socket,
    raw_calls,
)
from dbs_protocol.wire.messages import HELLO

# This is below the size at which an allocation costs a system call.
_READ_BYTES = 1 << 16
_LINGER_S = 0.1


@contextmanager
def open_line(link: LinkSettings) -> Iterator["Line"]:
    if keys := link.keys:
        keys.ensure("controller")
        keys.await_public("plant")
    with (
        open_socket(zmq.DEALER) as socket,
        closing(Line(socket, link)) as line,
        registered("controller", link, link.address),
    ):
        yield line


class Line:
    """The controller's connection. It uses one path at a time, so messages keep their order."""

    def __init__(self, socket: Socket, link: LinkSettings) -> None:
        self.refusals = Refusals(socket)
        self.channel: direct.Channel | None = None
        self.socket_name = ""
        """The name of the direct channel's socket."""
        self.descriptor = socket.fileno()
        """The descriptor to wait on. Wait only after `unread` has returned False."""
        self.moved: Callable[[int], None] = lambda old: None
        """Called when `descriptor` has changed, with the old one, which is still open."""
        self._socket, self._direct = socket, link.direct and UNIX
        self._connection = Connection(socket, link.address, link, "controller", "plant")
        self._option, self._receive, self._send = raw_calls(socket)

    def greet(self) -> None:
        self._connection.follow()
        self.send(direct.ASK if self._direct and not self.channel else HELLO)

    def send(self, message: bytes) -> None:
        if self.channel:
            self.channel.send(message)
            return
        try:  # noqa: SIM105 - `suppress` would put three more calls before each answer
            self._send(message, NOBLOCK)
        except zmq.Again:
            pass  # the device is gone, and a message kept for later would be stale

    def receive(self) -> list[bytes]:
        """Return some of the messages that have arrived, without blocking."""
        if self.channel:
            messages = self.channel.receive()
            if messages is None:
                # Whatever ZeroMQ has queued meanwhile is stale offers from the device that has
                # gone.
                while self._option(EVENTS) & POLLIN:
                    self._receive(NOBLOCK)
                self._use(None)
            return messages or []
        try:
            raw = self._receive(NOBLOCK)
        except zmq.Again:
            return []
        if not (self._direct and (offer := direct.offer_in(raw))):
            return [raw]
        if channel := direct.connect(offer, _READ_BYTES):
            self.socket_name = offer.name
            self._use(channel)
        self.send(HELLO)
        return []

    def unread(self) -> bool:
        """Return whether ZeroMQ holds a message, which its edge-triggered descriptor may not
        show."""
        return not self.channel and bool(self._option(EVENTS) & POLLIN)

    def reconnect(self) -> None:
        """Connect anew, which ZeroMQ does not do after a refusal or an oversized message."""
        if not self.channel:
            self._connection.follow(anew=True)

    def close(self) -> None:
        if self.channel:
            self.channel.close(_LINGER_S)
        self.refusals.close()

    def _use(self, channel: direct.Channel | None) -> None:
        old, descriptor, self.channel = self.channel, self.descriptor, channel
        self.descriptor = channel.descriptor if channel else self._socket.fileno()
        self.moved(descriptor)
        if old:
            old.close()
