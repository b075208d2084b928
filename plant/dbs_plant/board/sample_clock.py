"""Gives a real board's samples their indices, and relates the board's clock to the host's.

Samples arrive late by varying amounts but never early, so `ClockLine` fits a lower bound to their
arrivals. Samples that lag that bound and then catch up were delayed. A lasting lag means that
samples were lost.
"""

import math

from dbs_plant.board.counter import Counter
from dbs_plant.drivers.base import Samples
from dbs_plant.models.base import Array
from dbs_protocol.clock_offset import ClockLine
from dbs_protocol.wire.events import EventName
from dbs_protocol.wire.records import EventLog

# Samples that have not caught up in this time, and in this many reads, follow a loss.
_SETTLED_S, _SETTLED_READS = 0.1, 8
# A lag of fewer sample periods than this is never a loss, as no sample would fit in it.
_LEAST_GAP = 0.75
# The automatic threshold for a loss is the larger of this time and this multiple of the jitter.
_LEAST_GAP_S, _GAP_JITTERS = 0.01, 1.25
# The jitter is the worst recent lateness, which fades with this time constant.
_JITTER_S = 30.0
# Until the clock has been tracked for this long, a lag may be due to its unknown skew.
_UNSURE_S = 1.5
# A counter that is this far from what the time says has been restarted.
_RESTART_S = 2.0


class SampleClock:
    def __init__(self, rate_hz: float, counter: Counter, gap_s: float | None, events: EventLog):
        """`gap_s` is the lag that counts as a loss. If it is None, it follows from `jitter_s`."""
        self.next_sample = 0
        self.line = ClockLine()
        self.jitter_s = 0.0
        self.origin = 0
        """The index from which the events' times are counted."""
        self._rate_hz, self._counter, self._gap_s, self._events = rate_hz, counter, gap_s, events
        self._repeated = 0
        self._behind: list[tuple[float, float]] = []  # each lagging read's time and lag
        self._read_s = self._first_s = math.inf

    def place(self, samples: Samples, now_s: float, prompt: bool = True) -> list[tuple[int, Array]]:
        """Return (first index, values) for each gapless segment of the samples.

        A read that is not `prompt` may have been postponed, so it reports no jitter and no loss.
        """
        values, segments = samples.values, []
        jumps = {0: 0} | dict(self._counter.jumps(samples.counters))
        for (start, jump), end in zip(jumps.items(), [*list(jumps)[1:], len(values)], strict=True):
            if jump and self._counter.exact:
                jump = self._unwrapped(jump, len(values) - start, now_s)
            # A counter that has gone back must first catch up with the samples that are placed.
            jump, self._repeated = max(0, jump - self._repeated), max(0, self._repeated - jump)
            if prompt:
                self._lose(jump)
            else:
                self.next_sample += jump
            if dropped := min(self._repeated, end - start):
                self._events.add(self._time_s, EventName.REPEATED_SAMPLES)
                self._repeated, start = self._repeated - dropped, start + dropped
            if start < end:
                segments.append((self.next_sample, values[start:end]))
                self.next_sample += end - start
        if segments:
            behind_s = self.line.age_s((self.next_sample - 1) / self._rate_hz, now_s)
            if prompt:
                self._detect_loss(behind_s, now_s)
        return segments

    @property
    def _time_s(self) -> float:
        return (self.next_sample - self.origin) / self._rate_hz

    def _unwrapped(self, jump: int, remaining: int, now_s: float) -> int:
        """Unwrap the counter's jump, taking the number of whole wraps from the elapsed time."""
        by_time = self.line.device_s(now_s) * self._rate_hz - (self.next_sample + remaining - 1)
        if math.isinf(by_time):  # in the very first read, the clocks are not yet related
            by_time = 0.0
        modulus = self._counter.modulus
        jump += modulus * max(-1, round((by_time - jump) / modulus))
        if jump < -_RESTART_S * self._rate_hz or jump > by_time + _RESTART_S * self._rate_hz:
            return max(0, round(by_time))
        return jump

    def _detect_loss(self, behind_s: float, now_s: float) -> None:
        self._first_s = min(self._first_s, now_s)
        self.jitter_s *= math.exp(-max(0.0, now_s - self._read_s) / _JITTER_S)
        self._read_s = now_s
        gap_s = self._gap_s or max(_LEAST_GAP_S, _GAP_JITTERS * self.jitter_s)
        if behind_s <= max(gap_s, _LEAST_GAP / self._rate_hz) or now_s < self._first_s + _UNSURE_S:
            # A stall is not jitter, so one read can raise the estimate only by a bounded factor.
            worst_s = max([behind_s, *(each for _, each in self._behind)])
            self.jitter_s = max(self.jitter_s, min(worst_s, gap_s * _GAP_JITTERS))
            self._behind = []
            return
        self._behind.append((now_s, behind_s))
        if now_s - self._behind[0][0] >= _SETTLED_S and len(self._behind) >= _SETTLED_READS:
            unit = self._counter.modulus if self._counter.exact else 1
            self._lose(unit * round(min(each for _, each in self._behind) * self._rate_hz / unit))
            self._behind = []

    def _lose(self, count: int) -> None:
        if count > 0:
            self._events.add(self._time_s, EventName.SAMPLES_LOST, f"{count} samples")
            self.next_sample += count
