"""Listens to both sides' telemetry."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic
from typing import get_args

import zmq

from dbs_protocol.transport.link import LinkSettings, Side
from dbs_protocol.transport.sockets import Connection, Socket, open_socket
from dbs_protocol.transport.telemetry import BACKLOG, MAX_BATCH_BYTES, Batch, decode_batch
from dbs_protocol.wire.events import EventName
from dbs_protocol.wire.messages import MALFORMED
from dbs_protocol.wire.records import Event

# How often it looks for a side that has started, or started again.
_FOLLOW_S = 0.09


class Subscriber:
    def __init__(self, socket: Socket, link: LinkSettings) -> None:
        self._socket, self._link = socket, link
        self._connections: dict[Side, Connection] = {}
        self._follow_s = 0.0
        self._expected: dict[Side, int] = {}

    @property
    def caught_up(self) -> bool:
        return not self._socket.poll(0)

    def take(self, timeout_ms: int) -> Batch | None:
        if monotonic() >= self._follow_s:
            self._follow()
        if not self._socket.poll(timeout_ms):
            return None
        try:
            batch: Batch = decode_batch(self._socket.recv())
        except MALFORMED:
            return None
        missed = batch.number - self._expected.get(batch.side, batch.number + 1)
        if missed < 0 and batch.number:  # it was running before we came, or has restarted since
            batch.records = [*batch.standing, Event(0.0, EventName.JOINED_LATE), *batch.records]
        elif missed > 0:
            batch.records.insert(0, Event(0.0, EventName.TELEMETRY_LOST, count=missed))
        self._expected[batch.side] = batch.number + 1
        return batch

    def _follow(self) -> None:
        link, keys = self._link, self._link.keys
        self._follow_s = monotonic() + _FOLLOW_S
        for side in get_args(Side):
            if side in self._connections:
                self._connections[side].follow()
            elif not keys or keys.public(side):  # a side that has never started has no key yet
                address = link.telemetry_address(side)
                self._connections[side] = Connection(self._socket, address, link, None, side)


@contextmanager
def subscribe(link: LinkSettings, backlog: int = BACKLOG) -> Iterator[Subscriber]:
    options: dict[int, int] = {zmq.MAXMSGSIZE: MAX_BATCH_BYTES, zmq.LINGER: 0, zmq.RCVHWM: backlog}
    with open_socket(zmq.SUB, options) as socket:
        socket.subscribe(b"")
        yield Subscriber(socket, link)
