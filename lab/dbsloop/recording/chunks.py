"""Reads an MCAP file that may be damaged or break off. The library's own readers stop there."""

import mmap
import struct
import zlib
from collections.abc import Iterator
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
# Each chunk names its compression at this distance from its start, by which it can be found.
_MARK, _MARK_OFFSET = b"\x04\0\0\0zstd", _HEAD.size + 3 * 8 + 4
_DATA_END = _HEAD.pack(Opcode.DATA_END, 4)
_FOOTER_BYTES = _HEAD.size + 20 + len(_MAGIC)
_STEP_BYTES = 1 << 20
_UNREADABLE = (McapError, struct.error, ValueError, OverflowError, MemoryError, zstandard.ZstdError)


class Damage(NamedTuple):
    start: int
    end: int


class BreaksOff:
    pass


Item = mcap.McapRecord | Damage | BreaksOff


def read_items(content: mmap.mmap) -> Iterator[Item]:
    """The header, the metadata and the chunks' records, with `Damage` where some cannot be read."""
    size, closed = len(content), content[-len(_MAGIC) :] == _MAGIC
    sound = content[: len(_MAGIC)] == _MAGIC
    if not sound:
        yield Damage(0, len(_MAGIC))
    position = len(_MAGIC)
    while position + _HEAD.size <= size:
        opcode, length = _HEAD.unpack_from(content, position)
        start, end = position + _HEAD.size, position + _HEAD.size + length
        if content[position:start] == _DATA_END and end <= size:
            if sound and int.from_bytes(content[start:end], "little") not in (
                0,
                _crc(content, position),
            ):
                yield Damage(0, 0)
            if closed:
                return
            break
        try:
            records = _read(opcode, content[start:end]) if end <= size else None
        except _UNREADABLE:
            records = None
        if records is None:
            found = content.find(_MARK, position + _MARK_OFFSET + 1)
            if found < 0 and not closed and end > size:
                break
            end = found - _MARK_OFFSET if found >= 0 else size
            sound = False
            yield Damage(position, end)
            if found < 0 and closed:
                return
            if opcode not in (Opcode.HEADER, Opcode.METADATA):  # it may have named some topics
                yield from _summary_channels(content)
        yield from records or ()
        position = end
    yield BreaksOff()


def _read(opcode: int, body: bytes) -> list[mcap.McapRecord] | None:
    stream = ReadDataStream(BytesIO(body))
    records: list[mcap.McapRecord]
    match opcode:
        case Opcode.HEADER:
            records = [mcap.Header.read(stream)]
        case Opcode.METADATA:
            records = [mcap.Metadata.read(stream)]
        case Opcode.CHUNK:
            records = breakup_chunk(mcap.Chunk.read(stream), validate_crc=True)
        case _:
            return None
    return records if stream.count == len(body) else None


def _summary_channels(content: mmap.mmap) -> Iterator[mcap.Channel]:
    """A file that was closed lists its topics again at its end."""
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
    return checksum
