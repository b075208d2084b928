"""Deduplicates the samples of large frames, which both sides report.

The controller's copy is left out where it equals the plant's, which then comes first in the file.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress

from msgspec.structs import replace

from dbs_protocol.wire import messages as wire
from dbs_protocol.wire.records import Record, Series, Traffic

# A shorter message is mostly not samples.
_SHORTEST_BYTES = 128
# This many bytes of the plant's latest samples are remembered. The number is part of the format, as
# a reader must remember as many.
_REMEMBERED_BYTES = 1 << 25
_VALUE_BYTES = 8


class Deduplicator:
    def __init__(self) -> None:
        self._kept: deque[Series] = deque()
        self._bytes = 0

    def note(self, side: str, record: Record) -> None:
        """Remember the plant's samples. Call it for each record, in the file's order."""
        if side == "plant" and isinstance(record, Series) and record.name == "samples":
            self._kept.appendleft(record)
            self._bytes += len(record.data)
            while self._bytes - len(self._kept[-1].data) > _REMEMBERED_BYTES:
                self._bytes -= len(self._kept.pop().data)

    def is_behind(self, record: Record) -> bool:
        """Whether the plant has yet to report the last wide frame of this record."""
        if self._kept and isinstance(record, Traffic):
            newest = self._kept[0]
            end = newest.first + len(newest.data) // (_VALUE_BYTES * len(newest.columns))
            for frame in filter(None, map(_wide_frame, reversed(record.received))):
                return frame.first_sample >= end
        return False

    def strip(self, traffic: Traffic) -> Traffic:
        """Remove the samples that the plant has already reported, and list those frames in
        `lent`."""
        received, stripped = list(traffic.received), []
        for place, raw in enumerate(received if self._kept else ()):
            frame = _wide_frame(raw)
            if frame and self._samples(frame.first_sample, len(frame.samples)) == frame.samples:
                received[place] = wire.encode(replace(frame, samples=b""))
                stripped.append((place, len(frame.samples)))
        return replace(traffic, received=received, lent=stripped)

    def restore(self, traffic: Traffic) -> Traffic:
        """Put the stripped samples back. A frame whose samples were in a damaged chunk stays
        empty."""
        received = list(traffic.received)
        for place, size in traffic.lent:
            if isinstance(frame := wire.decode_from_device(received[place]), wire.Frame):
                samples = self._samples(frame.first_sample, size)
                received[place] = wire.encode(replace(frame, samples=samples))
        return replace(traffic, received=received, lent=[])

    def _samples(self, first: int, size: int) -> bytes:
        for series in self._kept:
            start = (first - series.first) * _VALUE_BYTES * len(series.columns)
            if 0 <= start <= len(series.data) - size:
                return series.data[start : start + size]
        return b""


def restored(records: Iterable[tuple[str, Record]]) -> Iterator[tuple[str, Record]]:
    """Yield the records with every frame as the controller received it."""
    deduplicator = Deduplicator()
    for side, record in records:
        deduplicator.note(side, record)
        yield side, deduplicator.restore(record) if isinstance(record, Traffic) else record


def _wide_frame(raw: bytes) -> wire.Frame | None:
    if len(raw) >= _SHORTEST_BYTES:
        with suppress(*wire.MALFORMED):
            if isinstance(message := wire.decode_from_device(raw), wire.Frame):
                return message
    return None
