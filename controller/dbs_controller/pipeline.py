"""From a frame to a command, for one stream: sample checks, estimator, strategy, scheduler."""

import cmath
import math

import numpy as np

from dbs_controller.scheduler import Scheduler
from dbs_controller.settings import ControllerSettings
from dbs_controller.strategies.base import Context, Observation
from dbs_protocol import messages as wire
from dbs_protocol.device import DeviceInfo
from dbs_protocol.errors import MismatchError
from dbs_protocol.settings import suggestion
from dbs_protocol.telemetry import Event, EventLog, Record, Series

# Larger samples count as infinite: sums of their squares would be.
_HUGE = 1e100
_UNKNOWN = complex(math.nan, math.nan)


def channel_index(channel: str | int, names: tuple[str, ...]) -> int:
    if channel in names:
        return names.index(channel)
    if isinstance(channel, int) and 0 <= channel < len(names):
        return channel
    raise MismatchError(
        f"it has no channel {channel!r}.{suggestion(str(channel), names)} "
        f"It has: {', '.join(names)}"
    )


class Pipeline:
    def __init__(
        self,
        settings: ControllerSettings,
        allow_unbalanced: bool,
        welcome: wire.Welcome,
        device: DeviceInfo,
        events: EventLog,
    ) -> None:
        self.stream = welcome.stream
        self.device = device
        self._rate_hz = device.rate_hz
        self._width = len(device.channels)
        self._channel = channel_index(settings.channel, device.channels)
        self._budget_s = settings.budget_ms / 1e3
        self._baseline_s = settings.baseline_s
        frame_s, watchdog_s = device.block_size / device.rate_hz, device.watchdog_ms / 1e3
        if self._budget_s + frame_s >= watchdog_s:
            raise MismatchError(
                f"a frame ({1e3 * frame_s:g} ms) plus controller.budget_ms must be shorter than "
                f"the device's watchdog ({device.watchdog_ms:g} ms). Raise link.watchdog_ms"
            )
        # Half a frame more than is needed, so that an unsteady estimate does not skip an onset.
        self._horizon_s = min(self._budget_s + 1.5 * frame_s, 0.999 * watchdog_s)
        self._farthest_s = 0.999 * watchdog_s
        self._flat_samples = max(8, round(watchdog_s / 2 * device.rate_hz))

        self.estimator = settings.estimator.build(device.rate_hz)
        limits = settings.limits.stricter(device.limits)
        context = Context(
            device, limits, self.estimator.frequency_hz, allow_unbalanced, self._channel
        )
        self.strategy = settings.strategy.build(context)
        self.scheduler = Scheduler(context, welcome, events)

        self._events = events
        self._now = Observation()
        self._next_sample = -1
        self._switch_on_s = math.inf
        self._locked_from = 0.0
        self._last_value, self._repeats = math.nan, 0
        self._estimates: list[complex] = []
        self._records: list[Record] = []

    @property
    def time_s(self) -> float:
        return max(0, self._next_sample - 1) / self._rate_hz

    def end_s(self, frame: wire.Frame) -> float:
        """The time of a frame's last sample."""
        return (frame.first_sample + len(frame.samples) // (8 * self._width) - 1) / self._rate_hz

    def process(self, frame: wire.Frame, fresh: bool) -> wire.Command | None:
        size, rest = divmod(len(frame.samples), 8 * self._width)
        if rest or not size or len(frame.blanked) not in (0, size):
            self._events.add(self.time_s, "bad_frame", f"{len(frame.samples)} bytes of samples")
            return None
        if frame.first_sample != self._next_sample and not self._resume(frame.first_sample):
            return None
        samples = memoryview(frame.samples).cast("d")
        estimate = self._estimate(samples, frame.blanked)
        if self._next_sample <= self._locked_from:
            return None

        now, scheduler = self._now, self.scheduler
        now.time_s = time_s = (self._next_sample - 1) / self._rate_hz
        now.samples = samples
        now.amplitude, now.phase = cmath.polar(estimate)
        now.frequency_hz = self.estimator.frequency_hz
        now.baseline = time_s < self._switch_on_s
        now.may_stimulate = fresh and scheduler.armed and not now.baseline
        now.earliest_s = max(time_s + self._budget_s, scheduler.busy_until_s)
        now.latest_s = time_s + self._horizon_s
        if size > self.device.block_size:  # the next frame is likely to be as long in coming
            now.latest_s = time_s + min(
                self._budget_s + 1.5 * size / self._rate_hz, self._farthest_s
            )
        stimulus = self.strategy.step(now)
        if stimulus is None or not now.may_stimulate:
            return None
        return scheduler.schedule(stimulus, now, frame.sequence)

    def unlock(self, cause: str, detail: str = "") -> None:
        """Give no pulse until the estimator has had time to lock again."""
        self._events.add(self.time_s, cause, detail)
        self._locked_from = self._next_sample + self.estimator.lock_s * self._rate_hz

    def take_records(self) -> list[Record]:
        self._file_estimates()
        records, self._records = self._records, []
        if state := self.strategy.state():
            records.append(Event(self.time_s, "strategy", values=state))
        return records

    def _resume(self, first_sample: int) -> bool:
        """Handle a frame that does not follow the last. False if it brings nothing new."""
        missing = first_sample - self._next_sample
        if missing < 0:
            self._events.add(self.time_s, "repeated_frame")
            return False
        self._file_estimates()
        starting, self._next_sample = self._next_sample < 0, first_sample
        if starting:
            self._locked_from = first_sample + self.estimator.lock_s * self._rate_hz
            self._switch_on_s = first_sample / self._rate_hz + self._baseline_s
            self._records.append(Event(self._switch_on_s, "switch_on"))
        else:
            self.unlock("gap", f"{missing} samples")
        return True

    def _estimate(self, samples: "memoryview[float]", blanked: bytes) -> complex:
        estimator, estimate = self.estimator, _UNKNOWN
        for row, value in enumerate(samples[self._channel :: self._width]):
            self._next_sample += 1
            if not -_HUGE < value < _HUGE:
                estimate = _UNKNOWN
                self.unlock("non_finite")
            elif blanked and blanked[row]:
                estimate = estimator.bridge()
            else:
                estimate = estimator.step(value)
                self._repeats = self._repeats + 1 if value == self._last_value else 0
                self._last_value = value
                if self._repeats >= self._flat_samples:
                    self.unlock("flat")
            self._estimates.append(estimate)
        if self._width > 1 and not math.hypot(*samples) < _HUGE:
            self.unlock("non_finite")
        return estimate

    def _file_estimates(self) -> None:
        if self._estimates:
            first = self._next_sample - len(self._estimates)
            data = np.array(self._estimates, dtype=np.complex128).tobytes()
            self._records.append(Series("estimates", first, ("real", "imaginary"), data))
            self._estimates = []
