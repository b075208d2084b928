"""Gathers a series' rows, and remembers where each batch of them lies in the file."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dbs_protocol.wire import messages as wire
from dbs_protocol.wire.records import Series
from dbsloop.runs.recording.records import Place

Array = NDArray[np.float64]
_VALUE_BYTES = np.dtype(np.float64).itemsize


def rows_of(series: Series) -> Array:
    return np.frombuffer(series.data).reshape(-1, len(series.columns))


def copy_overlap(block: Array, first: int, space: Array, start: int) -> None:
    """Copy the overlapping rows of `block` into `space`. They begin at rows `first` and `start`."""
    space, block = space[max(0, first - start) :], block[max(0, start - first) :]
    space[: len(block)] = block[: len(space)]


def samples_in(
    message: wire.FromDevice, stream: int, channels: tuple[str, ...]
) -> Iterator[Series]:
    """Yield the message's samples, if it is a valid frame of that stream."""
    if not isinstance(message, wire.Frame) or message.stream != stream:
        return
    if message.samples and len(message.samples) % (_VALUE_BYTES * len(channels)) == 0:
        yield Series("samples", message.first_sample, channels, message.samples)


class _Part(NamedTuple):
    """Consecutive rows in one buffer, as the memory of many small buffers would not be released."""

    first: int
    data: bytearray


class SeriesBuffer:
    def __init__(self) -> None:
        self.columns: tuple[str, ...] = ()
        self.places: dict[Place, tuple[int, int]] = {}
        """The half-open range of rows that is stored at each place in the file."""
        self.reached = 0
        """The row after the latest batch's last."""
        self._parts: list[_Part] | None = []

    def __bool__(self) -> bool:
        return bool(self.places)

    @property
    def first(self) -> int:
        return min((first for first, _ in self.places.values()), default=0)

    @property
    def end(self) -> int:
        return max((end for _, end in self.places.values()), default=0)

    def add(self, rows: Series, place: Place) -> None:
        if (parts := self._parts) is not None:
            if not parts or self.reached != rows.first:
                parts.append(_Part(rows.first, bytearray()))
            parts[-1].data.extend(rows.data)
        self.columns = rows.columns
        self.reached = rows.first + len(rows.data) // (_VALUE_BYTES * len(rows.columns))
        first, end = self.places.get(place, (rows.first, self.reached))
        self.places[place] = min(first, rows.first), max(end, self.reached)

    def forget_rows(self) -> None:
        """Drop the rows, and from now on keep only their places in the file."""
        self._parts = None

    def join(self, first: int | None = None, rows: int = 0) -> Array:
        """Return a (rows, columns) array with NaN in the gaps. It empties the buffer to save
        memory."""
        parts, width = self._parts or [], len(self.columns)
        first = self.first if first is None else first
        rows = rows or self.end - first
        if len(parts) == 1 and (parts[0].first, self.reached) == (first, first + rows):
            return np.frombuffer(parts.pop().data).reshape(-1, width)
        joined = np.full((rows, width), math.nan)
        while parts:
            part = parts.pop()
            copy_overlap(np.frombuffer(part.data).reshape(-1, width), part.first, joined, first)
        return joined

    def by_column(self, first: int | None = None, rows: int = 0) -> dict[str, Array]:
        return dict(zip(self.columns, self.join(first, rows).T, strict=True)) if self else {}
