"""Checks each sample, and gives the sound ones to the estimator and to the rhythm's watch."""

import math
from array import array
from collections import deque
from collections.abc import Sequence

import numpy as np

from dbs_controller.estimators.base import Estimator, Sensing
from dbs_controller.pipeline.dirt.cleaner import Cleaner
from dbs_controller.pipeline.lasting_fault import LastingFault
from dbs_controller.pipeline.watch.rhythm_watch import RhythmWatch
from dbs_controller.settings import ControllerSettings
from dbs_protocol.wire.device import DeviceInfo
from dbs_protocol.wire.events import EventName
from dbs_protocol.wire.messages import Command
from dbs_protocol.wire.records import Event, EventLog, Record, Series

# Larger samples count as infinite: sums of their squares would be.
HUGE = 1e100
_UNKNOWN = complex(math.nan, math.nan)


class Intake:
    def __init__(
        self,
        estimator: Estimator,
        device: DeviceInfo,
        channel: int,
        settings: ControllerSettings,
        sensing: Sensing,
        events: EventLog,
    ) -> None:
        self.next_sample = -1
        self.locked_from = 0.0
        """The first sample whose estimate can be trusted."""
        self.signal: Sequence[float] = ()
        """The channel's last frame, cleaned. A blanked sample follows the estimate."""
        self.bridged = False
        """Whether any was."""
        self.needs_all = True
        """Whether a fault in another channel counts."""
        self.lasting_fault = LastingFault(device, events)
        self.watch = RhythmWatch(estimator, device.rate_hz)
        self._estimator, self._device, self._events = estimator, device, events
        self._channel, self._width = channel, len(device.channels)
        self._blanking_s, self._cleans = settings.blanking_us / 1e6, settings.clean
        self.cleaner = Cleaner(estimator, self.watch, device, sensing.baseline_s)
        self._limits, self._last_sound = (-HUGE, HUGE, math.inf), math.nan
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
        watch, filled, self.bridged = self.watch, None, False
        signal = samples if self._width == 1 else samples[self._channel :: self._width]
        cleaner, (low, high, jump) = self.cleaner, self._limits
        for value in signal:
            sample = self.next_sample
            self.next_sample = sample + 1
            if sample >= watch.due:
                self._look(sample)
                low, high, jump = self._limits
            while own and own[0][1] < sample:
                own.popleft()
            # What an estimator bridges with is its own rhythm, which proves nothing.
            blank = (blanked and blanked[row]) or (own and own[0][0] < sample)
            step = value - self._last_value
            if step and low < value < high and -jump < step < jump and not blank:
                self._sound_estimate = estimate = estimator.step(value)
                self._last_value, self._repeats, self._bridged = value, 0, 0
                cleaner.raw.append(value)
                watch.heard.append(value)
            else:
                estimate, shown = self._doubt(value, bool(blank))
                low, high, jump = self._limits
                if shown is not value:
                    filled = filled or list(signal)
                    filled[row] = shown
            self._estimates.append(estimate)
            row += 1  # noqa: SIM113 - `enumerate` costs more, on the path to every answer
        self.signal = filled or signal
        if self._width > 1 and not math.hypot(*samples) < HUGE:
            self._name_others(samples)
        return estimate

    def _doubt(self, value: float, blank: bool) -> tuple[complex, float]:
        """The estimate at a sample that is not plainly sound, and what the strategy is shown."""
        cleaner, raw, heard, shown = self.cleaner, math.nan, math.nan, value
        if not -HUGE < value < HUGE:
            estimate, self._last_value = _UNKNOWN, math.nan
            self.unlock(EventName.NON_FINITE, self._device.channels[self._channel])
        elif blank:
            estimate, shown = self._bridge()
            if self._bridged >= 2 * self._blind_samples:
                self.unlock(EventName.BLANKED)
        else:
            self._repeats = self._repeats + 1 if value == self._last_value else 0
            level = self._clean(value)
            if self._repeats >= self._blind_samples:
                self.unlock(EventName.FLAT, samples=self._repeats)
            else:
                raw, heard = value, level
            if math.isnan(level):
                # A hole would break up a strong artifact, and bury the rhythm under its pieces.
                brief = self._bridged < self._blind_samples
                heard = self._estimator.expected() if brief else math.nan
                estimate, shown = self._bridge()
                if self._bridged >= 2 * self._blind_samples:
                    since_s = self.time_s - self._bridged / self._device.rate_hz
                    self.lasting_fault.note(EventName.POP, since_s, self.time_s)
                    self._wait_for_lock()
            elif self._repeats >= self._stuck_samples:
                # A value that sticks would stay in the estimator's memory long after it had gone.
                estimate = self._estimator.bridge()
            else:
                self._sound_estimate = estimate = self._estimator.step(level)
                self._bridged = 0
                shown = value if level == value else level
            self._last_value = value
        cleaner.raw.append(raw)
        self.watch.heard.append(heard)
        return estimate, shown

    def _clean(self, value: float) -> float:
        if not self._cleans:
            return value
        cleaner, popping = self.cleaner, self.cleaner.pops.held
        step = (value - self._last_value) / (1 if popping else 1 + self._bridged)
        level = cleaner.take(value, self.next_sample - 1, 0.0 if math.isnan(step) else step)
        if cleaner.pops.held and not popping:
            self._events.add(self.time_s, EventName.POP)
        self._set_limits()
        return level

    def _bridge(self) -> tuple[complex, float]:
        if not self._bridged:
            self._last_sound = self._last_value + self.cleaner.shift
        estimate, self._bridged, self.bridged = self._estimator.bridge(), self._bridged + 1, True
        return estimate, self._last_sound + (estimate - self._sound_estimate).real

    def _set_limits(self) -> None:
        low, high, jump = self.cleaner.limits
        self._limits = max(low, -HUGE), min(high, HUGE), jump

    def _name_others(self, samples: "memoryview[float]") -> None:
        sound = (np.abs(np.asarray(samples).reshape(-1, self._width)) < HUGE).all(axis=0)
        sound[self._channel] = True
        names = ", ".join(self._device.channels[each] for each in np.flatnonzero(~sound))
        if names and self.needs_all:
            self.unlock(EventName.NON_FINITE, names, len(samples) // self._width)
        elif names:
            self._events.add(self.time_s, EventName.UNUSED_NON_FINITE, names)

    def _look(self, sample: int) -> None:
        watch, cleaner, surveyor = self.watch, self.cleaner, self.cleaner.surveyor
        watch.look(cleaner.raw)
        if watch.stuck:
            self.unlock(EventName.FLAT)
        if not self._cleans:
            cleaner.raw = array("d")
        else:
            if cleaner.look(sample):
                self._wait_for_lock()
            self._set_limits()
        while surveyor.news:
            self._records.append(Event(sample / self._device.rate_hz, *surveyor.news.pop(0)))
            self._wait_for_lock()
        if watch.stuck or surveyor.waiting:
            self.locked_from = max(
                self.locked_from, watch.due + watch.period * surveyor.waiting + 1
            )

    def idle(self) -> None:
        self.watch.idle()
        self.cleaner.idle()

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

    def unlock(self, cause: EventName, detail: str = "", samples: int = 1) -> None:
        """Give no pulse until the estimator has had time to lock again, after a fault that has
        lasted for that many samples."""
        self._events.add(self.time_s, cause, detail)
        self.lasting_fault.note(cause, self.time_s - samples / self._device.rate_hz, self.time_s)
        self._wait_for_lock()

    def jump(self, first_sample: int) -> None:
        """Go on from a later sample: at the start, or after a gap."""
        self._file_estimates()
        missing, starting = first_sample - self.next_sample, self.next_sample < 0
        self.next_sample = first_sample
        self.watch.skip(first_sample if starting else missing)
        self.cleaner.skip(0 if starting else missing)
        self._last_value = math.nan  # the step across it is no pop
        if not starting:
            self.unlock(EventName.GAP, f"{missing} samples", missing)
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
