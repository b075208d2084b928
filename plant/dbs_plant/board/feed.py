"""Reads a board's source, indexes its samples, and measures the timing of their arrival."""

import math
from collections.abc import Iterator
from time import perf_counter, sleep
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dbs_plant.board.counter import Counter
from dbs_plant.board.sample_clock import SampleClock
from dbs_plant.drivers.base import Samples, Source, SourceSettings
from dbs_plant.models.base import Array
from dbs_protocol.errors import DbsloopError
from dbs_protocol.wire.records import EventLog

POLL_S = 250e-6
"""The interval between reads of a source, which is a quarter of the shortest frame."""
# `listen` waits for at least this many reads, for at most this much longer than was asked.
_FEWEST_READS, _EXTRA_WAIT_S = 6, 3.0
# Reads this close together are one chunk, which a socket has cut up.
_TOGETHER_S = 0.001
# A timestamp is trusted if it is at most this old on arrival, and at most this far ahead.
_OLDEST_S, _AHEAD_S = 1.0, 0.001


class ArrivalStats(NamedTuple):
    """The timing with which a source delivers its samples."""

    chunk_s: float = 0.0
    """The median duration of the signal in one chunk."""
    age_s: float = 0.0
    """The median age of a chunk's last sample on arrival, as far as it can be measured."""
    wait_s: float = 0.0
    """The greatest age that the newest sample reached before the next chunk came."""


class Segment(NamedTuple):
    """Consecutive samples from index `first` on. `values` has the shape (samples, channels)."""

    first: int
    values: Array
    stimulated: NDArray[np.bool_] | None
    at_compliance_limit: NDArray[np.bool_] | None


class Feed:
    def __init__(self, source: Source, settings: SourceSettings | None, events: EventLog) -> None:
        """With no settings, the source is a model, which loses nothing."""
        self._source = source
        self._latency_s = settings.latency_ms / 1e3 if settings else 0.0
        gap_s = (settings.gap_ms and settings.gap_ms / 1e3) if settings else math.inf
        # The clock runs from the source's opening, so that its offset is known when the stream
        # begins.
        self.clock = SampleClock(source.rate_hz, Counter(source.counter_modulus), gap_s, events)
        self.count = 0
        """The number of the stream's samples so far, including lost ones."""

    def device_s(self, host_s: float) -> float:
        """Convert a host time to the stream's clock. At least one sample must have arrived."""
        origin_s = self.clock.origin / self._source.rate_hz
        return self.clock.line.device_s(host_s + self._latency_s) - origin_s

    def read(self) -> Iterator[Segment]:
        if samples := self._take():
            source, clock, width = self._source, self.clock, samples.values.shape[1]
            flowed, limited = source.stimulated, source.at_compliance_limit
            # The flags go as further columns, to be cut up in the same way as the samples.
            if flags := [each for each in (flowed, limited) if each is not None]:
                samples = samples._replace(values=np.column_stack([samples.values, *flags]))
            for first, part in clock.place(samples, self._taken_s()):
                self.count = first - clock.origin + len(part)
                yield Segment(
                    first - clock.origin,
                    part[:, :width],
                    None if flowed is None else part[:, width] > 0,
                    None if limited is None else part[:, -1] > 0,
                )

    def discard(self) -> Samples | None:
        """Read samples without streaming them, so that the stream does not begin with a backlog."""
        if samples := self._take():
            self.clock.place(samples, self._taken_s(), prompt=False)
            self.clock.origin = self.clock.next_sample
        return samples

    def listen(self, seconds: float) -> tuple[ArrivalStats, Array]:
        """Measure the arrivals before the stream begins. Also return the samples that were read."""
        self._take()  # what has piled up may be of any age
        rate_hz, start_s, clock = self._source.rate_hz, perf_counter(), self.clock
        received, reads = [np.empty((0, len(self._source.channels)))], list[tuple[float, int]]()
        while seconds and (now_s := perf_counter()) < start_s + seconds + _EXTRA_WAIT_S:
            if len(reads) >= _FEWEST_READS and now_s >= reads[0][0] + seconds:
                break
            if samples := self.discard():
                received.append(samples.values)
                if reads and now_s - reads[-1][0] < _TOGETHER_S and len(samples.values) > 1:
                    reads.pop()
                reads.append((now_s, clock.next_sample - 1))
            sleep(POLL_S)
        if len(reads) < _FEWEST_READS // 2:
            return ArrivalStats(), np.concatenate(received)
        arrived_s, lasts = np.array(reads).T
        chunks_s = np.diff(lasts) / rate_hz
        ages_s = (arrived_s - lasts / rate_hz - clock.line.offset_s(lasts / rate_hz))[1:]
        clock.jitter_s = float(np.percentile(ages_s, 95) - ages_s.min())
        age_s, wait_s = np.median(ages_s), (ages_s + chunks_s).max()
        ages = (float(max(0, each) + self._latency_s) for each in (age_s, wait_s))
        return ArrivalStats(float(np.median(chunks_s)), *ages), np.concatenate(received)

    def _take(self) -> Samples | None:
        samples = self._source.read()
        if samples is None or not len(samples.values):
            return None
        if samples.values.shape[1:] != (len(self._source.channels),):
            raise DbsloopError(f"The source gave an array of shape {samples.values.shape}.")
        return samples

    def _taken_s(self) -> float:
        """Return the host time of the newest sample: its timestamp if trusted, or else now.

        A configured latency was measured against arrival times, so timestamps are then ignored.
        """
        now_s, stamp_s = perf_counter(), self._source.taken_s
        if stamp_s is None or self._latency_s or not -_AHEAD_S < now_s - stamp_s < _OLDEST_S:
            return now_s
        return stamp_s
