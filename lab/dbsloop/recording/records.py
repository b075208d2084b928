"""Reads a run's files back record by record, as far as they are whole."""

import struct
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec
import zstandard
from mcap import records as mcap
from mcap.exceptions import McapError
from mcap.stream_reader import StreamReader

from dbs_plant.recordings.encoding import read_text
from dbs_protocol.errors import InputError
from dbs_protocol.telemetry import Event, Record
from dbsloop.recording import CONFIG_FILE, FORMAT_VERSION, RECORDING_FILE

_decode = msgspec.msgpack.Decoder(Record).decode
_DAMAGE = (McapError, struct.error, ValueError, KeyError, zstandard.ZstdError, msgspec.DecodeError)


def run_folder(path: str | Path) -> Path:
    folder = Path(path).expanduser().absolute()
    folder = folder.parent if folder.name == RECORDING_FILE else folder
    if not (folder / RECORDING_FILE).is_file():
        raise InputError(f"{folder} is not a run's folder: it has no {RECORDING_FILE}.")
    return folder


def read_config(folder: Path) -> dict[str, Any]:
    """As plain tables, so that a run opens even where its plug-ins are not installed."""
    try:
        return tomllib.loads(read_text(folder / CONFIG_FILE))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{folder / CONFIG_FILE} is not valid TOML: {error}.") from None


def read_records(folder: Path) -> Iterator[tuple[str, Record]]:
    """(side, record) in the order written. A file that breaks off ends with a `cut_short` event."""
    path = folder / RECORDING_FILE
    sides: dict[int, str] = {}
    version, first = None, True
    try:
        with path.open("rb") as file:
            for record in StreamReader(file, validate_crcs=True).records:
                if isinstance(record, mcap.Metadata) and record.name == "dbsloop":
                    version = int(record.metadata["format_version"])
                    if version > FORMAT_VERSION:
                        raise InputError(f"{path} has version {version}. It needs a newer dbsloop.")
                elif isinstance(record, mcap.Channel):
                    sides[record.id] = record.topic.split("/")[1]
                elif isinstance(record, mcap.Message):
                    if first:
                        first = False
                        yield (
                            "recorder",
                            Event(0.0, "opened", values={"unix_s": record.log_time / 1e9}),
                        )
                    yield sides[record.channel_id], _decode(record.data)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except _DAMAGE:
        if version is not None:
            yield "recorder", Event(0.0, "cut_short")
    if version is None:
        raise InputError(f"{path} is not a dbsloop recording.")
