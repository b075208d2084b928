"""Appends both sides' records to a run's MCAP file."""

import math
import os
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO

from mcap.writer import IndexType, Writer
from msgspec.structs import replace

from dbs_protocol.errors import DbsloopError
from dbs_protocol.transport.link import Side
from dbs_protocol.wire.events import EventName
from dbs_protocol.wire.messages import encode
from dbs_protocol.wire.records import Event, Record, Series, Traffic, is_end
from dbsloop.runs.recording import FORMAT_VERSION, JOURNAL_FILE, RECORDING_FILE
from dbsloop.runs.recording.deduplication import Deduplicator
from dbsloop.runs.recording.version import this_version

# A killed recorder loses this much signal, plus the batch that each side was still collecting.
_FLUSH_S = 0.25
# The controller's batch of wide frames waits this long for the plant's, which comes in 0.3 s.
_HELD_S = 0.4
# A stream cannot be read without these events, so the next chunk repeats them, with count 0.
_ESSENTIAL = (EventName.DEVICE, EventName.MODEL, EventName.SWITCH_ON)


class Recorder:
    def __init__(self, file: BinaryIO, sides: Sequence[Side]) -> None:
        """`sides` are those that were started for this run, and must be recorded to their end."""
        self.flaws: list[str] = []
        """The reasons why the recording is incomplete. The list is final after `finish`."""
        indexes = IndexType.CHUNK | IndexType.METADATA
        self._writer = Writer(file, index_types=indexes, enable_data_crcs=True)
        self._writer.start(library=f"dbsloop {this_version()}")
        about = {"version": this_version(), "date": datetime.now(UTC).isoformat("T", "seconds")}
        self._writer.add_metadata("dbsloop", {"format_version": str(FORMAT_VERSION), **about})
        self._writer.flush()
        self._sides, self._unended = sides, set(sides)
        self._topics: dict[str, int] = {}
        self._essential: dict[tuple[Side, str], Event] = {}
        self._flushed_s = time.monotonic()
        self._deduplicator = Deduplicator()
        self._held: deque[tuple[float, list[Record]]] = deque()

    def write(self, side: Side, records: list[Record]) -> None:
        if side == "plant":
            self._store(side, records)
        else:
            self._held.append((time.monotonic(), records))
        self._release(time.monotonic() - _HELD_S)

    def flush_if_due(self) -> None:
        if time.monotonic() - self._flushed_s >= _FLUSH_S:
            self._release(time.monotonic() - _HELD_S)
            self._flush()

    def finish(self) -> None:
        self._release(math.inf)
        for side in sorted(self._unended):
            self._add(side, Event(0.0, EventName.UNFINISHED, side))
            self.flaws.append(f"the {side} did not end properly")
        self._flush()
        self._writer.finish()

    def _release(self, overdue_s: float) -> None:
        held = self._held
        while held and (
            held[0][0] < overdue_s or not any(map(self._deduplicator.is_behind, held[0][1]))
        ):
            self._store("controller", held.popleft()[1])

    def _store(self, side: Side, records: list[Record]) -> None:
        for record in records:
            if isinstance(record, Event):
                self._notice(side, record)
            if isinstance(record, Traffic):
                self._add(side, self._deduplicator.strip(record))
            elif not isinstance(record, Series) or record.data:
                self._deduplicator.note(side, record)
                self._add(side, record)

    def _notice(self, side: Side, event: Event) -> None:
        if event.name in _ESSENTIAL:
            self._essential[side, event.name] = event
        elif is_end(event) and event.detail != "failed":
            self._unended.discard(side)
        elif (
            event.name in (EventName.TELEMETRY_LOST, EventName.JOINED_LATE) and side in self._sides
        ):
            self.flaws.append(f"some of what the {side} sent was lost")

    def _add(self, side: Side, record: Record) -> None:
        name = record.name if isinstance(record, Series) else record.__struct_config__.tag
        topic, now_ns = f"/{side}/{name}", time.time_ns()
        if topic not in self._topics:
            self._topics[topic] = self._writer.register_channel(topic, "msgpack", 0)
        self._writer.add_message(self._topics[topic], now_ns, encode(record), now_ns)

    def _flush(self) -> None:
        self._flushed_s = time.monotonic()
        self._writer.flush()
        for (side, _), event in self._essential.items():
            self._add(side, replace(event, count=0))
        self._essential.clear()


@contextmanager
def recorder(folder: Path, sides: Sequence[Side]) -> Iterator[Recorder]:
    """Whatever ends the run, the file keeps what it has been given."""
    path = folder / RECORDING_FILE
    try:
        with path.open("xb") as file:
            opened = Recorder(file, sides)
            try:
                yield opened
            except BaseException:
                with suppress(OSError):
                    opened.finish()
                raise
            opened.finish()
            if not opened.flaws and (folder / JOURNAL_FILE).exists():
                file.flush()
                os.fsync(file.fileno())
                (folder / JOURNAL_FILE).unlink()
    except OSError as error:
        raise DbsloopError(
            f"Recording to {path} failed, so the run was stopped: {error.strerror}."
        ) from None
