"""Checks each sample, and gives the sound ones to the estimator and to the rhythm's watch."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from dbs_controller.estimators.base import Estimator
from dbs_controller.pipeline.watch.rhythm_watch import RhythmWatch
from dbs_protocol.wire.device import DeviceInfo
from dbs_protocol.wire.events import EventName
from dbs_protocol.wire.messages import Command
from dbs_protocol.wire.records import EventLog, Record, Series

# Larger samples count as infinite: sums of their squares would be.
HUGE = 1e100
_UNKNOWN = complex(math.nan, math.nan)


class Intake:
    def __init__(
        self,
        estimator: Estimator,
        device: DeviceInfo,
        channel: int,
        blanking_s: float,
        events: EventLog,
    ) -> None:
        self.next_sample = -1
        self.locked_from = 0.0
        """The first sample whose estimate can be trusted."""
        self.signal: Sequence[float] = ()
        """The channel's samples of the last frame. A blanked one follows the estimate."""
        self.bridged = False
        """Whether any was."""
        self.needs_all = True
        """Whether a fault in another channel counts."""
        self.watch = RhythmWatch(estimator, device.rate_hz)
        self._estimator, self._device, self._events = estimator, device, events
        self._channel, self._width = channel, len(device.channels)
        self._blanking_s = blanking_s
        self._own: deque[tuple[float, float]] = deque()  # spans of samples with our own artifact
        self._blind_samples = max(8, round(device.watchdog_ms / 2e3 * device.rate_hz))
        self._stuck_samples = max(4, self._blind_samples // 8)
        self._last_value, self._repeats, self._bridged = math.nan, 0, 0
        self._estimates: list[complex] = []
        self._packed = bytearray()  # those before them
        self._sound_estimate = 0j
        self._records: list[Record] = []

    @property
    def time_s(self) -> float:
        return max(0, self.next_sample - 1) / self._device.rate_hz

    def take(self, samples: "memoryview[float]", blanked: bytes) -> complex:
        """The estimate at the last of these samples."""
        estimator, estimate, own, row = self._estimator, _UNKNOWN, self._own, 0
        watch, filled = self.watch, None
        signal = samples if self._width == 1 else samples[self._channel :: self._width]
        for value in signal:
            sample = self.next_sample
            self.next_sample = sample + 1
            if sample >= watch.due:
                self._look()
            while own and own[0][1] < sample:
                own.popleft()
            if not -HUGE < value < HUGE:
                estimate, heard = _UNKNOWN, math.nan
                self.unlock(EventName.NON_FINITE, self._device.channels[self._channel])
            elif (blanked and blanked[row]) or (own and own[0][0] < sample):
                # What an estimator bridges with is its own rhythm, which proves nothing.
                estimate, heard = estimator.bridge(), math.nan
                self._bridged += 1
                filled = filled or list(signal)
                filled[row] = self._last_value + (estimate - self._sound_estimate).real
                if self._bridged >= 2 * self._blind_samples:
                    self.unlock(EventName.BLANKED)
            elif value != self._last_value:
                self._sound_estimate = estimate = estimator.step(value)
                heard = value
                self._last_value, self._repeats, self._bridged = value, 0, 0
            else:
                estimate = self._repeat(value)
                heard = value if self._repeats < self._blind_samples else math.nan
            watch.heard.append(heard)
            self._estimates.append(estimate)
            row += 1  # noqa: SIM113 - `enumerate` costs more, on the path to every answer
        self.signal, self.bridged = filled or signal, filled is not None
        if self._width > 1 and not math.hypot(*samples) < HUGE:
            self._name_others(samples)
        return estimate

    def _name_others(self, samples: "memoryview[float]") -> None:
        sound = (np.abs(np.asarray(samples).reshape(-1, self._width)) < HUGE).all(axis=0)
        sound[self._channel] = True
        names = ", ".join(self._device.channels[each] for each in np.flatnonzero(~sound))
        if names and self.needs_all:
            self.unlock(EventName.NON_FINITE, names)
        elif names:
            self._events.add(self.time_s, EventName.UNUSED_NON_FINITE, names)

    def _look(self) -> None:
        self.watch.look()
        if self.watch.stuck:
            self.unlock(EventName.FLAT)
            self.locked_from = max(self.locked_from, self.watch.due + 1)

    def _repeat(self, value: float) -> complex:
        self._repeats += 1
        if self._repeats >= self._blind_samples:
            self.unlock(EventName.FLAT)
        # A value that sticks would stay in the estimator's memory long after it had gone.
        stuck = self._repeats >= self._stuck_samples
        return self._estimator.bridge() if stuck else self._estimator.step(value)

    def expect(self, command: Command) -> None:
        """Bridge the samples that this command's current may spoil."""
        device = self._device
        if device.artifact_free:
            return
        per_tick, after = device.rate_hz / device.tick_hz, self._blanking_s * device.rate_hz
        spans = list(self._own)
        for _, waveform in command.waveforms:
            tick = command.onset
            for ticks, steps in waveform:
                if steps:
                    spans.append((tick * per_tick, (tick + ticks) * per_tick + after))
                tick += ticks
        self._own.clear()
        self._own.extend(sorted(spans))

    def unlock(self, cause: EventName, detail: str = "") -> None:
        """Give no pulse until the estimator has had time to lock again."""
        self._events.add(self.time_s, cause, detail)
        self._wait_for_lock()

    def jump(self, first_sample: int) -> None:
        """Go on from a later sample: at the start, or after a gap."""
        self._file_estimates()
        missing, starting = first_sample - self.next_sample, self.next_sample < 0
        self.next_sample = first_sample
        self.watch.skip(first_sample if starting else missing)
        if not starting:
            self._events.add(self.time_s, EventName.GAP, f"{missing} samples")
        self._wait_for_lock()

    def take_records(self) -> list[Record]:
        self._file_estimates()
        records, self._records = self._records, []
        return records

    def _wait_for_lock(self) -> None:
        locked_from = self.next_sample + self._estimator.lock_s * self._device.rate_hz
        self.locked_from = max(self.locked_from, locked_from)

    def _pack_estimates(self) -> None:
        if self._estimates:
            self._packed += np.array(self._estimates, dtype=np.complex128).tobytes()
            self._estimates = []

    def _file_estimates(self) -> None:
        self._pack_estimates()
        if self._packed:
            data, self._packed = bytes(self._packed), bytearray()
            first = self.next_sample - len(data) // np.dtype(np.complex128).itemsize
            self._records.append(Series("estimates", first, ("real", "imaginary"), data))
