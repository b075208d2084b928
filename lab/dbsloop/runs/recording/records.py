"""Reads a run's files back record by record, as far as they are whole."""

import mmap
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec
from mcap import records as mcap

from dbs_protocol.errors import InputError
from dbs_protocol.system.encoding import read_text
from dbs_protocol.transport.journal import read_journal
from dbs_protocol.wire.events import EventName
from dbs_protocol.wire.records import Event, Record, decode_record
from dbsloop.runs.recording import CONFIG_FILE, FORMAT_VERSION, JOURNAL_FILE, RECORDING_FILE
from dbsloop.runs.recording.chunks import Damage, Item, Start, Truncated, read_items

Place = tuple[int, int]
"""A record's location: its chunk's position in the file, and its index in that chunk."""


def run_folder(path: str | Path) -> Path:
    folder = Path(path).expanduser().absolute()
    folder = folder.parent if folder.name == RECORDING_FILE else folder
    if not (folder / RECORDING_FILE).is_file():
        raise InputError(f"{folder} is not a run's folder: it has no {RECORDING_FILE}.")
    return folder


def read_config(folder: Path) -> dict[str, Any]:
    """Read the config as plain dicts, so that a run opens even without its plug-ins."""
    try:
        return tomllib.loads(read_text(folder / CONFIG_FILE))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{folder / CONFIG_FILE} is not valid TOML: {error}.") from None


def journal_records(folder: Path) -> Iterator[Record]:
    """Read the journal, if there is one. It is removed once a run has been recorded completely."""
    try:
        return read_journal((folder / JOURNAL_FILE).read_bytes())
    except FileNotFoundError:
        return iter(())
    except OSError as error:
        raise InputError(f"{folder / JOURNAL_FILE} cannot be read: {error.strerror}.") from None


def read_records(folder: Path) -> Iterator[tuple[str, Record]]:
    """(side, record) in the order written, with the events `opened`, `damaged` and `cut_short`."""
    return ((side, record) for side, record, _ in placed_records(folder))


def placed_records(folder: Path) -> Iterator[tuple[str, Record, Place]]:
    path = folder / RECORDING_FILE
    position = index = 0
    sides: dict[int, str] = {}
    version, ours, opened = "", False, False
    for item in _items(path):
        place, index = (position, index), index + 1
        match item:
            case Start(position):
                index = 0
            case mcap.Message():
                try:
                    record = decode_record(item.data)
                except msgspec.DecodeError:
                    raise InputError(f"{path} is not a dbsloop recording.") from None
                if not opened:
                    values = {"unix_s": item.log_time / 1e9, "version": version}
                    yield "recorder", Event(0.0, EventName.OPENED, values=values), place
                    ours = opened = True
                yield sides.get(item.channel_id, "unknown"), record, place
            case mcap.Header():
                version = item.library.removeprefix("dbsloop ")
            case mcap.Metadata(name="dbsloop"):
                ours, number = True, item.metadata.get("format_version", "")
                if number.isdecimal() and int(number) > FORMAT_VERSION and _is_valid(path):
                    raise InputError(f"{path} has version {number}. It needs a newer dbsloop.")
            case mcap.Channel():
                sides.setdefault(item.id, item.topic.strip("/").partition("/")[0])
            case Damage(start, end):
                where = f"bytes {start} to {end}" if end else "outside its chunks"
                yield "recorder", Event(0.0, EventName.DAMAGED, where), place
            case Truncated():
                yield "recorder", Event(0.0, EventName.CUT_SHORT), place
    if not ours:
        raise InputError(f"{path} is not a dbsloop recording.")


def _is_valid(path: Path) -> bool:
    """Return False if the file is corrupt outside its chunks, where its format version is."""
    return Damage(0, 0) not in _items(path)


def _items(path: Path) -> Iterator[Item]:
    try:
        with path.open("rb") as file:
            if path.stat().st_size:
                with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
                    yield from read_items(content)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
