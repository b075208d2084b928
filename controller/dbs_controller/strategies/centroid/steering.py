"""What both kinds of kick share: following the state, the test pulses, and the two channels."""

import math
from abc import abstractmethod

from dbs_controller.strategies.base import Context, Observation, Stimulus, Strategy
from dbs_controller.strategies.centroid.calibration import Calibration, test_shape
from dbs_controller.strategies.centroid.parameters import CentroidParameters
from dbs_controller.strategies.centroid.tracker import CentroidTracker, Cycle, Point
from dbs_protocol.safety.pulse_size import PulseSize
from dbs_protocol.safety.waveform import Shape

# A path that takes more than this many expected periods to close is not a cycle.
_LONGEST_CYCLE = 3


class Steering(Strategy):
    def __init__(self, settings: CentroidParameters, context: Context) -> None:
        self.settings = settings
        self.width_s = settings.width_us / 1e6
        self.rate_hz = context.device.rate_hz
        self.period_s = 1 / context.frequency_hz
        self.tracker = CentroidTracker(
            _LONGEST_CYCLE * self.period_s * self.rate_hz, settings.method
        )
        self.reference: Cycle | None = None
        """The last cycle seen before any pulse."""
        self.scales = self.point = (math.nan, math.nan)
        self.target = (math.nan, math.nan)
        self.last_kick = (0.0, 0.0)
        self._channels = len(context.device.channels)
        test_ma = min(settings.test_current_ma, settings.max_current_ma)
        test_s = settings.test_width_us / 1e6
        self._calibration = Calibration(test_ma, test_s, self.width_s, self.rate_hz)
        test = context.prepare(test_shape(test_ma, max(test_s, self.width_s)))
        kick = self.shape(settings.max_current_ma)
        if settings.kick == "balanced":
            # The next kick may continue this one's recharge.
            kick = [*kick, *self.shape(-settings.max_current_ma)]
        self._largest = context.size_of(test, context.prepare(kick))
        self._next_sample = 0
        self._tested = False
        self._ready_s = math.nan

    @abstractmethod
    def shape(self, current_ma: float) -> Shape: ...

    @abstractmethod
    def follow(self, sample: int, point: Point) -> None:
        """Take in a sample. `self.point` is still the one before."""

    @abstractmethod
    def steer(self, now: Observation, reference: Cycle) -> Stimulus | None: ...

    def step(self, now: Observation) -> Stimulus | None:
        calibration, samples, channels = self._calibration, now.samples, self._channels
        sample = round(now.time_s * self.rate_hz) + 1 - len(samples) // channels
        if sample != self._next_sample:
            self.tracker.restart()
        for index in range(0, len(samples), channels):
            point = samples[index], samples[index + 1]
            if calibration.moves is None:
                calibration.observe(sample, *point, self.scales)
            self.follow(sample, point)
            self.point = point
            sample += 1
        self._next_sample = sample

        cycle = self.tracker.cycle
        if not self._tested and cycle is not self.reference:
            self.reference = cycle
            if cycle:
                self.scales = math.sqrt(cycle.covariance[0]), math.sqrt(cycle.covariance[2])
                self.target = cycle.centroid
        if not (now.may_stimulate and now.rhythm) or self.reference is None:
            return None
        if calibration.moves is None:
            self._tested = True
            return calibration.next_pulse(now)
        if math.isnan(self._ready_s):
            self._ready_s = now.time_s
        return self.steer(now, self.reference)

    def push(self, onset_s: float, dx: float, dy: float) -> Stimulus:
        """Return the stimulus whose first phase moves the state by (dx, dy), within the cap."""
        first, second = self._calibration.charges(dx, dy)
        largest = max(abs(first), abs(second), self.settings.max_current_ma * self.width_s)
        scale = self.settings.max_current_ma / largest
        self.last_kick = (dx * scale * self.width_s, dy * scale * self.width_s)
        return Stimulus(onset_s, {0: self.shape(scale * first), 1: self.shape(scale * second)})

    def largest_pulse(self) -> PulseSize:
        return self._largest

    def state(self) -> dict[str, float]:
        return {
            "target_x": self.target[0],
            "target_y": self.target[1],
            "cycle_seen": float(self.tracker.cycle is not None),
            "tests_end_s": self._ready_s,
        }
