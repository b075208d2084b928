"""Reads an MCAP file that may be corrupt or truncated, where the library's readers would stop."""

import mmap
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from io import BytesIO
from typing import NamedTuple

import zstandard
from mcap import records as mcap
from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.stream_reader import breakup_chunk

_MAGIC = b"\x89MCAP0\r\n"
_HEAD = struct.Struct("<BQ")  # a record's opcode and length
# Each chunk names its compression at this offset, which lets a reader resynchronize after damage.
_MARK, _MARK_OFFSET = b"\x04\0\0\0zstd", _HEAD.size + 3 * 8 + 4
_DATA_END = _HEAD.pack(Opcode.DATA_END, 4)
_FOOTER_BYTES = _HEAD.size + 20 + len(_MAGIC)
_PLAIN: dict[int, Callable[[ReadDataStream], mcap.McapRecord]] = {
    Opcode.HEADER: mcap.Header.read,
    Opcode.METADATA: mcap.Metadata.read,
}
_STEP_BYTES = 1 << 20
_UNREADABLE = (McapError, struct.error, ValueError, OverflowError, MemoryError, zstandard.ZstdError)


class Damage(NamedTuple):
    start: int
    end: int


class Truncated:
    pass


class Start(NamedTuple):
    """The records that follow can be read again from this position."""

    position: int


Item = mcap.McapRecord | Damage | Truncated | Start


def read_items(content: mmap.mmap) -> Iterator[Item]:
    """The header, the metadata and the chunks' records, with `Damage` where some cannot be read."""
    closed = content[-len(_MAGIC) :] == _MAGIC
    valid = content[: len(_MAGIC)] == _MAGIC
    if not valid:
        yield Damage(0, len(_MAGIC))
    position = len(_MAGIC)
    while content[position : position + _HEAD.size] != _DATA_END:
        records, end = _read(content, position)
        if records is None:
            resumed = _next_chunk(content, position)
            if resumed is None and not closed and end > len(content):
                break  # this is where its writer stopped
            last = content.rfind(_DATA_END, position)
            valid, end = False, resumed or (last if last > 0 else len(content))
            yield Damage(position, end)
            yield from _summary_channels(content)  # the lost chunk may have named some
        yield Start(position)
        yield from records or ()
        _release_pages(content, position, end)
        position = end
        if position == len(content):
            break
    if not closed:
        yield Truncated()
    elif valid:
        stated = int.from_bytes(
            content[position + _HEAD.size : position + _HEAD.size + 4], "little"
        )
        if stated and stated != _crc(content, position):
            yield Damage(0, 0)


def _read(content: mmap.mmap, position: int) -> tuple[list[mcap.McapRecord] | None, int]:
    """Return the record or the chunk's records at `position` (None if invalid), and their end."""
    end = position + _HEAD.size
    records: list[mcap.McapRecord] | None = None
    with suppress(*_UNREADABLE):
        opcode, length = _HEAD.unpack_from(content, position)
        start, end = end, end + length
        stream = ReadDataStream(BytesIO(content[start:end] if end <= len(content) else b""))
        if opcode == Opcode.CHUNK:
            records = breakup_chunk(mcap.Chunk.read(stream), validate_crc=True)
        elif opcode in _PLAIN:
            records = [_PLAIN[opcode](stream)]
        return records if stream.count == length else None, end
    return None, end


def _next_chunk(content: mmap.mmap, position: int) -> int | None:
    while (mark := content.find(_MARK, position + _MARK_OFFSET + 1)) >= 0:
        position = mark - _MARK_OFFSET
        if _read(content, position)[0]:
            return position
    return None


def _summary_channels(content: mmap.mmap) -> Iterator[mcap.Channel]:
    """Yield the channels from the summary section, which only a properly closed file has."""
    if content[-len(_MAGIC) :] != _MAGIC:
        return
    try:
        (position,) = struct.unpack_from("<Q", content, len(content) - _FOOTER_BYTES + _HEAD.size)
        while (head := _HEAD.unpack_from(content, position))[0] == Opcode.CHANNEL:
            start, position = position + _HEAD.size, position + _HEAD.size + head[1]
            yield mcap.Channel.read(ReadDataStream(BytesIO(content[start:position])))
    except _UNREADABLE:
        return


def _crc(content: mmap.mmap, end: int) -> int:
    checksum = 0
    for start in range(0, end, _STEP_BYTES):
        checksum = zlib.crc32(content[start : min(end, start + _STEP_BYTES)], checksum)
        _release_pages(content, start, start + _STEP_BYTES)
    return checksum


def chunk_at(content: mmap.mmap, position: int) -> list[mcap.McapRecord] | None:
    records, end = _read(content, position)
    _release_pages(content, position, end)
    return records


def _release_pages(content: mmap.mmap, start: int, end: int) -> None:
    """Release mapped pages that have been read, or they would count as this process's memory."""
    start = max(0, start - _STEP_BYTES) // mmap.PAGESIZE * mmap.PAGESIZE  # pages come in batches
    if hasattr(mmap, "MADV_DONTNEED"):
        content.madvise(mmap.MADV_DONTNEED, start, min(end, len(content)) - start)
