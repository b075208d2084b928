"""Appends both sides' records to a run's MCAP file."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import BinaryIO

from mcap.writer import IndexType, Writer

from dbs_protocol.errors import DbsloopError
from dbs_protocol.link import Side
from dbs_protocol.messages import encode
from dbs_protocol.telemetry import Record, Series
from dbsloop.recording import FORMAT_VERSION, RECORDING_FILE

# A killed recorder loses this much, plus the batch that each side was still collecting.
_FLUSH_S = 0.25


class Recorder:
    def __init__(self, file: BinaryIO) -> None:
        self._writer = Writer(file, index_types=IndexType.CHUNK | IndexType.METADATA)
        self._writer.start(library=f"dbsloop {version('dbsloop')}")
        self._writer.add_metadata("dbsloop", {"format_version": str(FORMAT_VERSION)})
        self._writer.flush()
        self._topics: dict[str, int] = {}
        self._flushed_s = time.monotonic()

    def write(self, side: Side, records: list[Record]) -> None:
        now_ns = time.time_ns()
        for record in records:
            if isinstance(record, Series) and not record.data:
                continue
            name = record.name if isinstance(record, Series) else record.__struct_config__.tag
            topic = f"/{side}/{name}"
            if topic not in self._topics:
                self._topics[topic] = self._writer.register_channel(topic, "msgpack", 0)
            self._writer.add_message(self._topics[topic], now_ns, encode(record), now_ns)

    def flush_if_due(self) -> None:
        if time.monotonic() - self._flushed_s >= _FLUSH_S:
            self._flushed_s = time.monotonic()
            self._writer.flush()

    def finish(self) -> None:
        self._writer.finish()


@contextmanager
def recorder(folder: Path) -> Iterator[Recorder]:
    """Whatever ends the run, the file keeps what it has been given."""
    path = folder / RECORDING_FILE
    try:
        with path.open("xb") as file:
            opened = Recorder(file)
            try:
                yield opened
            except BaseException:
                with suppress(OSError):
                    opened.finish()
                raise
            opened.finish()
    except OSError as error:
        raise DbsloopError(
            f"Recording to {path} failed, so the run was stopped: {error.strerror}."
        ) from None
