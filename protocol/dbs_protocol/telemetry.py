"""What each side tells the recorder. The records are also the recording's format.

A side collects records in memory and publishes them in batches, between frames. It never waits for
a reader: a batch that nobody takes is dropped, and its number shows the gap.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import msgspec
import zmq

from dbs_protocol.link import LinkSettings, Side
from dbs_protocol.messages import Command, Cut, Fate, encode
from dbs_protocol.sockets import NOBLOCK, bound
from dbs_protocol.states import State

BATCH_S = 0.2
MAX_BATCH_BYTES = 1 << 28
# For each such event, what it is the latest word on.
_STANDING = {name: name for name in ("device", "model", "controller_started")} | {
    state.name.lower(): "state" for state in State
}


class _Record(msgspec.Struct, tag_field="type"):
    pass


class Series(_Record, tag="series"):
    """Consecutive rows of little-endian float64."""

    name: str
    first: int
    columns: tuple[str, ...]
    data: bytes


class Event(_Record, tag="event"):
    time_s: float
    name: str
    detail: str = ""
    count: int = 1
    values: dict[str, Any] = {}


class Delivery(_Record, tag="delivery"):
    """A command as the stimulator saw it, and what became of it."""

    command: Command
    fate: Fate


class Intent(_Record, tag="intent"):
    """A command that may play from now on. Only a journal has these."""

    command: Command


class Cutoff(_Record, tag="cutoff"):
    cut: Cut


class Traffic(_Record, tag="traffic"):
    """All that the controller's core was given and all that it asked for: enough to re-run it."""

    received: list[bytes]
    received_s: list[float]
    """When each message came, on the controller's own clock."""
    commands: list[Command]


Record = Series | Event | Delivery | Intent | Cutoff | Traffic
Sink = Callable[[list[Record]], None]


def is_end(record: Record) -> bool:
    """Whether this is a side's last word."""
    return isinstance(record, Event) and record.name == "end"


class EventLog:
    """Events until the next batch. Repeats are counted, so that a flood takes no memory."""

    def __init__(self) -> None:
        self._events: dict[str, Event] = {}

    def add(self, time_s: float, name: str, detail: str = "") -> None:
        if name in self._events:
            self._events[name].count += 1
        else:
            self._events[name] = Event(time_s, name, detail[:200])

    def take(self) -> list[Event]:
        events, self._events = self._events, {}
        return list(events.values())


class Batch(msgspec.Struct):
    side: Side
    number: int
    records: list[Record]
    standing: list[Event]
    """Earlier events that still hold, for a reader that has only just joined."""


decode_batch = msgspec.msgpack.Decoder(Batch).decode


@contextmanager
def publisher(link: LinkSettings, side: Side, await_reader_s: float) -> Iterator[Sink]:
    """A sink that publishes. It first gives a reader `await_reader_s` to subscribe."""
    address = link.telemetry_address(side)
    with bound(zmq.XPUB, address, link, side, {zmq.SNDHWM: 100}) as socket:
        socket.poll(round(1e3 * await_reader_s))
        number, standing = 0, dict[str, Event]()

        def publish(records: list[Record]) -> None:
            nonlocal number
            socket.send(encode(Batch(side, number, records, list(standing.values()))), NOBLOCK)
            for record in records:
                if isinstance(record, Event) and record.name in _STANDING:
                    standing[_STANDING[record.name]] = record
            number += 1
            while socket.poll(0):  # readers' subscriptions would pile up
                socket.recv()

        yield publish
