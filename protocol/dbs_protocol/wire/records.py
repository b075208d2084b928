"""What each side tells the recorder. These records are also the recording's format."""

from collections.abc import Callable
from typing import Any

import msgspec

from dbs_protocol.errors import DbsloopError
from dbs_protocol.wire.events import EventName
from dbs_protocol.wire.messages import Command, Cut, Fate

_MOST_DETAIL = 200  # characters, as a peer can choose some of them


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


class Change(msgspec.Struct, frozen=True):
    """What a person asks of a strategy during a run. None leaves a value as it is."""

    phase_deg: float | None = None
    current_ma: float | None = None
    """The current's magnitude in mA. The pulses keep their polarity."""


class Traffic(_Record, tag="traffic"):
    """All that the controller's core was given and all that it asked for: enough to re-run it."""

    received: list[bytes]
    received_s: list[float]
    """When each message came, on the controller's own clock."""
    commands: list[Command]
    changes: list[tuple[int, Change]] = []
    """The operator's changes, each with the number of `received` messages that came before it."""
    lent: list[tuple[int, int]] = []
    """The deduplicated frames, whose samples are stored only in the plant's series. Each entry is
    the frame's index in `received` and the size of its samples in bytes."""


Record = Series | Event | Delivery | Intent | Cutoff | Traffic
Sink = Callable[[list[Record]], None]


def is_end(record: Record) -> bool:
    """Return whether this is the last record that a side sends."""
    return isinstance(record, Event) and record.name == EventName.END


class EventLog:
    """Events until the next batch. Repeats are counted, so that a flood takes no memory."""

    def __init__(self) -> None:
        self._events: dict[str, Event] = {}

    def add(self, time_s: float, name: EventName, detail: str = "", sort: str = "") -> None:
        """With a `sort`, it is counted apart, as `name:sort`."""
        key = f"{name}:{sort}" if sort else name
        if key in self._events:
            self._events[key].count += 1
        else:
            self._events[key] = Event(time_s, key, detail[:_MOST_DETAIL])

    def take(self) -> list[Event]:
        events, self._events = self._events, {}
        return list(events.values())


decode_record = msgspec.msgpack.Decoder(Record).decode


class Journal:
    """A journal that stores nothing, for an unrecorded side and for the inline clock."""

    failure: DbsloopError | None = None
    """The error that stopped the journal from writing, if any."""

    def attended(self) -> bool:
        """Whether the recorder is keeping up."""
        return True

    def keep(self, record: Record) -> bool:
        """Store a record. Return True once it would outlast this process."""
        return True
