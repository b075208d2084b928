"""A write-ahead log of pulses: each is written to a file before it may play.

Telemetry reaches the recording a few tenths of a second late, and a killed process loses what it
has buffered. So the side nearest to the stimulator also writes this journal, which outlasts any
process.
"""

import mmap
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from threading import Event as Flag
from time import monotonic

from dbs_protocol.errors import DbsloopError
from dbs_protocol.wire.events import EventName
from dbs_protocol.wire.messages import encode
from dbs_protocol.wire.records import Event, Journal, Record, decode_record

_HEADER = struct.Struct("<II")  # a record's length and its CRC-32
# The recorder renews its lease about ten times a second. This allows for a slow disk or host.
_LEASE_S = 1.0
_TIMESTAMP = struct.Struct("<d")  # the last renewal, on the host's monotonic clock
_POLL_S = 0.005


class Lease:
    """A timestamp in a memory-mapped file, by which the recorder shows that it is keeping up."""

    def __init__(self, path: Path) -> None:
        with path.open("a+b") as file:
            if not file.tell():
                file.write(bytes(_TIMESTAMP.size))
                file.flush()
            self._renewed_s = memoryview(mmap.mmap(file.fileno(), _TIMESTAMP.size)).cast("d")

    def renew(self) -> None:
        """Renew the lease. The recorder calls this whenever it has caught up with the telemetry."""
        self._renewed_s[0] = monotonic()

    def holds(self) -> bool:
        return monotonic() <= self._renewed_s[0] + _LEASE_S

    def await_renewal(self, orphaned: Flag) -> None:
        """Wait until the recorder has caught up, or is gone."""
        since_s = monotonic()
        while self._renewed_s[0] <= since_s and not orphaned.wait(_POLL_S):
            pass


class FileJournal(Journal):
    def __init__(self, path: Path, lease: Lease) -> None:
        self._path, self._lease = path, lease
        try:
            self._file = Path(path).open("ab", buffering=0)  # noqa: SIM115 - until the process ends
        except OSError as error:
            raise self._failed(error) from None

    def attended(self) -> bool:
        return self._lease.holds()

    def keep(self, record: Record) -> bool:
        data = encode(record)
        left = _HEADER.pack(len(data), zlib.crc32(data)) + data
        try:
            while left and not self.failure:
                left = left[self._file.write(left) :]
        except OSError as error:
            self.failure = self._failed(error)
        return not left

    def _failed(self, error: OSError) -> DbsloopError:
        return DbsloopError(
            f"Recording to {self._path} failed, so the run was stopped: {error.strerror}."
        )


def read_journal(content: bytes) -> Iterator[Record]:
    """Yield each valid record, and a `damaged` event for each corrupt range of bytes.

    A truncated last record is not reported as damage.
    """
    position = valid_until = 0
    while (start := position + _HEADER.size) < len(content):
        length, checksum = _HEADER.unpack_from(content, position)
        data = content[start : start + length] if start + length <= len(content) else b""
        if data and zlib.crc32(data) == checksum:
            if position > valid_until:
                yield _damage(valid_until, position)
            yield decode_record(data)
            position = valid_until = start + length
        else:
            position += 1
    if rest := content[valid_until + _HEADER.size :]:
        length, checksum = _HEADER.unpack_from(content, valid_until)
        if length <= len(rest) or zlib.crc32(rest) == checksum:
            yield _damage(valid_until, len(content))


def _damage(start: int, end: int) -> Event:
    return Event(0.0, EventName.DAMAGED, f"bytes {start} to {end} of the journal")
