"""Reads the samples of a recording on demand, when it is too large to hold in memory."""

import math
import mmap
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from mcap import records as mcap

from dbs_protocol.errors import InputError
from dbs_protocol.wire import messages as wire
from dbs_protocol.wire.records import Series, Traffic, decode_record
from dbsloop.runs.recording.chunks import chunk_at
from dbsloop.runs.recording.records import Place
from dbsloop.runs.recording.series import Array, SeriesBuffer, copy_overlap, rows_of, samples_in

PER_SAMPLE = ("samples", "truth", "estimates")
PART_VALUES = 1 << 19
"""The number of values, over all channels, that are processed at once."""
# An outline is decimated to about this many rows, but never to below this sample rate.
_OUTLINE_ROWS, _OUTLINE_RATE_HZ = 1_000_000, 1000.0
# A part lies in about five chunks of a megabyte, each of which holds some of every series.
_CHUNKS_KEPT = 12


class Part(NamedTuple):
    """A range of rows from each of a run's per-sample arrays."""

    samples: Array
    truth: dict[str, Array]
    phase_rad: Array
    amplitude: Array

    @classmethod
    def of(cls, samples: Array, truth: dict[str, Array], estimates: dict[str, Array]) -> "Part":
        real, imaginary = estimates.values() or np.full((2, len(samples)), math.nan)
        return cls(samples, truth, np.arctan2(imaginary, real), np.hypot(real, imaginary))


class LazyReader:
    """Reads ranges of rows. It keeps the file open, so that the folder may be moved or removed."""

    def __init__(self, path: Path, device: Mapping[str, Any], series: Mapping[str, SeriesBuffer]):
        with path.open("rb") as file:
            content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        self._path, self._device = path, device
        self._first = series["samples"].first
        self.length = series["samples"].end - self._first
        self._columns = {name: series[name].columns for name in PER_SAMPLE}
        self._places = {name: list(series[name].places) for name in PER_SAMPLE}
        self._ranges = {
            name: np.array([*series[name].places.values()]).reshape(-1, 2) for name in PER_SAMPLE
        }
        self._chunk = lru_cache(_CHUNKS_KEPT)(lambda position: chunk_at(content, position))

    def part(self, start: int, stop: int, channels: slice = slice(None)) -> Part:
        """Return the rows from `start` to `stop`, counted from the run's first row."""
        start, stop = self._first + start, self._first + min(stop, self.length)
        truth, estimates = (
            dict(zip(self._columns[name], self._rows(name, start, stop).T, strict=True))
            for name in ("truth", "estimates")
        )
        return Part.of(self._rows("samples", start, stop, channels), truth, estimates)

    def outline(self, channel: int) -> tuple[int, int, Part]:
        """Decimate one channel. Return the factor, the first row's decimated index, and the rows.

        The factor is odd. Signals are averaged over that many samples, and the phase and amplitude
        are those of the middle sample.
        """
        most = self._device["rate_hz"] / _OUTLINE_RATE_HZ
        half = int(max(0, min(math.ceil(self.length / _OUTLINE_ROWS), most - 1) // 2))
        factor = 2 * half + 1
        first = math.ceil((self._first + half) / factor)
        begin = first * factor - half - self._first
        end = begin + (self.length - begin) // factor * factor
        step = factor * math.ceil(PART_VALUES / len(self._columns["samples"]) / factor)
        found = []
        for start in range(begin, end, step):
            part = self.part(start, min(start + step, end), slice(channel, channel + 1))
            signals = np.column_stack([part.samples, *part.truth.values()])
            means = signals.reshape(-1, factor, signals.shape[1]).mean(axis=1)
            middles = part.phase_rad[half::factor], part.amplitude[half::factor]
            found.append(np.column_stack([means, *middles]))
        rows = np.concatenate(found)
        truth = dict(zip(self._columns["truth"], rows.T[1:-2], strict=True))
        return factor, first, Part(rows[:, :1], truth, rows[:, -2], rows[:, -1])

    def _rows(self, name: str, start: int, stop: int, columns: slice = slice(None)) -> Array:
        found = np.full((stop - start, len(self._columns[name][columns])), math.nan)
        firsts, ends = self._ranges[name].T
        # Backwards, so that of two rows with one index the first stays.
        for index in np.flatnonzero((firsts < stop) & (ends > start))[::-1]:
            for series in reversed([*self._series_at(self._places[name][index])]):
                copy_overlap(rows_of(series)[:, columns], series.first, found, start)
        return found

    def _series_at(self, place: Place) -> Iterator[Series]:
        chunk = self._chunk(place[0])
        if not chunk or not isinstance(message := chunk[place[1]], mcap.Message):
            raise InputError(f"{self._path} has changed since it was opened.")
        record, device = decode_record(message.data), self._device
        if isinstance(record, Series):
            yield record
        for raw in record.received if isinstance(record, Traffic) else ():
            with suppress(*wire.MALFORMED):
                frame = wire.decode_from_device(raw)
                yield from samples_in(frame, device["stream"], tuple(device["channels"]))
