"""Gives a real board's samples their indices, and relates the board's clock to the host's.

Samples arrive late by varying amounts, but never early. So the quickest recent arrival fixes the
offset between the clocks. Samples that are behind it are either delayed, and then catch up, or
follow a loss, and then stay behind. Until that is settled they look stale, and fire nothing.
"""

import math

import numpy as np

from dbs_plant.drivers.base import Samples
from dbs_plant.models.base import Array
from dbs_protocol.clock_offset import ClockOffset
from dbs_protocol.wire.events import EventName
from dbs_protocol.wire.records import EventLog

# Samples that have not caught up in this time follow a loss.
_SETTLED_S = 0.1
# In samples. A shorter lag is never taken for a loss, as not even one sample would fit in it.
_LEAST_GAP = 0.75


class SampleClock:
    def __init__(self, rate_hz: float, modulus: int | None, gap_s: float, events: EventLog) -> None:
        self.next_sample = 0
        self._rate_hz, self._modulus, self._events = rate_hz, modulus, events
        self._gap_s = max(gap_s, _LEAST_GAP / rate_hz)
        self._offset = ClockOffset()
        self._counter: int | None = None
        self._behind_since_s, self._least_behind_s = math.inf, math.inf

    @property
    def offset_s(self) -> float:
        """The host's clock less the board's."""
        return self._offset.offset_s if self.next_sample else 0.0

    def place(self, samples: Samples, now_s: float) -> list[tuple[int, Array]]:
        """(first index, values) for each unbroken stretch."""
        values, counters, modulus = samples.values, samples.counters, self._modulus
        starts = [0]
        if counters is not None and modulus:
            starts += (np.flatnonzero(np.diff(counters) % modulus != 1) + 1).tolist()
        stretches = []
        for start, end in zip(starts, [*starts[1:], len(values)], strict=True):
            if counters is not None and modulus:
                skipped = self._skipped(int(counters[start]), modulus, len(values) - start, now_s)
                if skipped < 0:
                    self._events.add(self.next_sample / self._rate_hz, EventName.REPEATED_SAMPLES)
                    start -= skipped
                    if start >= end:
                        continue
                self._lose(skipped)
                self._counter = int(counters[end - 1])
            stretches.append((self.next_sample, values[start:end]))
            self.next_sample += end - start
        if stretches:
            self._watch(self._offset.age_s((self.next_sample - 1) / self._rate_hz, now_s), now_s)
        return stretches

    def _skipped(self, counter: int, modulus: int, remaining: int, now_s: float) -> int:
        """The counter gives the jump but for whole wraps, which the time that has passed gives."""
        jump = 0 if self._counter is None else (counter - self._counter - 1) % modulus
        if not jump:
            return 0
        by_time = (now_s - self.offset_s) * self._rate_hz - (self.next_sample + remaining - 1)
        if math.isinf(by_time):  # in the very first read, the clocks are not yet related
            by_time = 0.0
        return jump + modulus * max(-1, round((by_time - jump) / modulus))

    def _watch(self, behind_s: float, now_s: float) -> None:
        if behind_s <= self._gap_s:
            self._behind_since_s = self._least_behind_s = math.inf
            return
        self._behind_since_s = min(self._behind_since_s, now_s)
        self._least_behind_s = min(self._least_behind_s, behind_s)
        if now_s - self._behind_since_s >= _SETTLED_S:
            unit = self._modulus or 1  # a counter hides only whole wraps
            self._lose(unit * round(self._least_behind_s * self._rate_hz / unit))
            self._behind_since_s = self._least_behind_s = math.inf

    def _lose(self, count: int) -> None:
        if count > 0:
            self._events.add(
                self.next_sample / self._rate_hz, EventName.SAMPLES_LOST, f"{count} samples"
            )
            self.next_sample += count
