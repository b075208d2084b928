"""The plant's end of the link: every peer, on whichever path it uses."""

import select
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from time import perf_counter

import zmq

from dbs_protocol.system import UNIX
from dbs_protocol.transport import direct
from dbs_protocol.transport.link import LinkSettings
from dbs_protocol.transport.registry import registered
from dbs_protocol.transport.sockets import (
    EVENTS,
    NOBLOCK,
    POLLIN,
    RCVMORE,
    SNDMORE,
    Refusals,
    Socket,
    bound,
    local_endpoint,
    raw_calls,
)

# One turn reads at most this many messages from ZeroMQ, and this many bytes from each direct peer,
# so that a flooding peer cannot delay the sample clock.
_MOST_MESSAGES, _READ_BYTES = 256, 4096
# Further peers stay on ZeroMQ. Only one peer can hold the stimulator in any case.
_MOST_DIRECT = 8
# On closing, a direct peer has this long to take the last messages.
_LINGER_S = 1.0

Receiver = Callable[[bytes, bytes, float], None]
"""A callback that gets the peer, the message, and its arrival in seconds since `Hub.origin_s`."""


@contextmanager
def open_hub(link: LinkSettings) -> Iterator["Hub"]:
    with ExitStack() as stack:
        socket = stack.enter_context(bound(zmq.ROUTER, link.address, link, "plant"))
        listener = None
        if link.direct and UNIX:
            with suppress(OSError):  # as where the folder's path is too long for a socket
                listener = stack.enter_context(closing(direct.Listener()))
        endpoint = stack.enter_context(local_endpoint(socket, link.address))
        stack.enter_context(registered("plant", link, endpoint))
        yield stack.enter_context(closing(Hub(socket, listener)))


class Hub:
    """Sends to and receives from all peers, over ZeroMQ or the direct path.

    A peer keeps its ZeroMQ routing id on the direct path, so the core sees one peer on either.
    """

    def __init__(self, socket: Socket, listener: direct.Listener | None) -> None:
        self.origin_s = perf_counter()
        self.refusals = Refusals(socket)
        self.channels: dict[bytes, direct.Channel] = {}
        self._option, self._receive, self._send = raw_calls(socket)
        self._zeromq, self.listener = socket.fileno(), listener
        # ZeroMQ's descriptor is edge-triggered, and any call on the socket may swallow the edge.
        self._unsure = True
        self._backed_up = False
        self._list_descriptors()

    def send(self, peer: bytes, message: bytes) -> None:
        if channel := self.channels.get(peer):
            channel.send(message)
            self._backed_up = self._backed_up or bool(channel.waiting)
        else:
            self._send(peer, SNDMORE)
            self._send(message, 0)
            self._unsure = True

    def attend(self, wait_s: float, receive: Receiver) -> None:
        """Pass each message that has arrived to `receive`, waiting up to `wait_s` for one."""
        unread = self._unsure and self._option(EVENTS) & POLLIN
        self._unsure = False
        writing = self._flush() if self._backed_up else ()
        ready = select.select(self._descriptors, writing, (), 0 if unread else wait_s)[0]
        if unread and self._zeromq not in ready:
            ready.insert(0, self._zeromq)
        for descriptor in ready:
            if (peer := self._peers.get(descriptor)) is not None:
                messages = self.channels[peer].receive()
                received_s = perf_counter() - self.origin_s
                if messages is None:
                    self.channels.pop(peer).close()
                    self._list_descriptors()
                for raw in messages or ():
                    receive(peer, raw, received_s)
            elif descriptor == self._zeromq:
                self._drain(receive)
            elif self.listener:
                self._admit(self.listener)

    def close(self) -> None:
        for channel in self.channels.values():
            channel.close(_LINGER_S)
        self.refusals.close()

    def _drain(self, receive: Receiver) -> None:
        option, take = self._option, self._receive
        for _ in range(_MOST_MESSAGES):
            try:
                peer, raw = take(NOBLOCK), take(NOBLOCK)
            except zmq.Again:
                return
            received_s = perf_counter() - self.origin_s
            while option(RCVMORE):
                # The protocol has no multipart messages, so this one becomes empty.
                raw = take(NOBLOCK)[:0]
            if self.listener and direct.asks(raw) and len(self.channels) < _MOST_DIRECT:
                self._send(peer, SNDMORE)
                self._send(self.listener.offer(peer), 0)
            else:
                receive(peer, raw, received_s)
            if not option(EVENTS) & POLLIN:
                return
        self._unsure = True

    def _admit(self, listener: direct.Listener) -> None:
        for peer, channel in listener.admit(_READ_BYTES):
            if old := self.channels.get(peer):
                old.close()
            self.channels[peer] = channel
        self._list_descriptors()

    def _flush(self) -> list[int]:
        """Return the descriptors that still have something to be written."""
        for channel in self.channels.values():
            channel.flush()
        writing = [each.descriptor for each in self.channels.values() if each.waiting]
        self._backed_up = bool(writing)
        return writing

    def _list_descriptors(self) -> None:
        self._peers = {channel.descriptor: peer for peer, channel in self.channels.items()}
        # ZeroMQ's comes first, so that a stop goes before a command that came with it.
        self._descriptors = [self._zeromq, *self._peers]
        self._descriptors += self.listener.descriptors if self.listener else ()
