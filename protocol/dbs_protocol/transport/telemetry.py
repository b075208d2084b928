"""Publishes a side's records.

A side collects records in memory and publishes them in batches, between frames. It never waits for
a reader: a batch that nobody takes is dropped, and its number shows the gap.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import msgspec
import zmq

from dbs_protocol.transport.link import LinkSettings, Side
from dbs_protocol.transport.sockets import NOBLOCK, bound
from dbs_protocol.wire.device import DeviceInfo
from dbs_protocol.wire.events import STATE_EVENTS, EventName
from dbs_protocol.wire.messages import encode
from dbs_protocol.wire.records import Event, Record, Sink

BATCH_S = 0.2
# Publishing more samples than this at once would hold the next frame up.
_BATCH_BYTES = 1 << 17
# The send queue's length in batches. It holds some seconds of the widest stream, which outlasts any
# stall of a working recorder.
BACKLOG = 500
MAX_BATCH_BYTES = 1 << 28
# The latest event on each topic is retained for late subscribers. This maps names to topics.
_RETAINED: dict[str, str] = {
    name: name for name in (EventName.DEVICE, EventName.MODEL, EventName.CONTROLLER_STARTED)
}
_RETAINED |= dict.fromkeys(STATE_EVENTS, "state")


class Batch(msgspec.Struct):
    side: Side
    number: int
    records: list[Record]
    standing: list[Event]
    """Earlier events that still hold, for a reader that has only just joined."""


Listener = Callable[[Side, list[Record]], None]

decode_batch = msgspec.msgpack.Decoder(Batch).decode


def batch_s(device: DeviceInfo) -> float:
    return min(BATCH_S, _BATCH_BYTES / (8 * len(device.channels) * device.rate_hz))


@contextmanager
def publisher(link: LinkSettings, side: Side, await_reader_s: float) -> Iterator[Sink]:
    """Yield a sink that publishes records, after waiting up to `await_reader_s` for a
    subscriber."""
    address = link.telemetry_address(side)
    with bound(zmq.XPUB, address, link, side, {zmq.SNDHWM: BACKLOG}) as socket:
        socket.poll(round(1e3 * await_reader_s))
        number, standing = 0, dict[str, Event]()

        def publish(records: list[Record]) -> None:
            nonlocal number
            socket.send(encode(Batch(side, number, records, list(standing.values()))), NOBLOCK)
            for record in records:
                if isinstance(record, Event) and record.name in _RETAINED:
                    standing[_RETAINED[record.name]] = record
            number += 1
            while socket.poll(0):  # readers' subscriptions would pile up
                socket.recv()

        yield publish
