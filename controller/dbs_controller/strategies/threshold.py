"""Adaptive DBS as in the clinic: continuous pulses whose current follows the rhythm's power.

With one threshold, the current ramps up while the power is above it and down while it is below.
With two, it also holds between them. The defaults are those reported for the Medtronic Percept.
"""

import math
from collections import deque
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from dbs_controller.strategies.base import (
    Context,
    Observation,
    Stimulus,
    Strategy,
    StrategySettings,
)
from dbs_controller.strategies.shared.bench import current_alone
from dbs_controller.strategies.shared.burst import ClinicalPulse
from dbs_controller.strategies.shared.pacer import Pacer
from dbs_protocol.safety.pulse_size import PulseSize
from dbs_protocol.wire.records import Change

# The defaults with two thresholds.
_DUAL = {
    "averaging_s": 1.2,
    "onset_s": 1.2,
    "hold_off_s": 2.0,
    "ramp_up_s": 150,
    "ramp_down_s": 300,
}


class ThresholdSettings(StrategySettings):
    """Power is the square of the estimator's amplitude, as a share of the baseline's."""

    kind: Literal["threshold"] = "threshold"
    upper: float = Field(default=0.1, gt=0)
    """The power above which the current rises."""
    lower: float | None = Field(default=None, gt=0)
    """A second threshold, below which it falls. With it the five times below default to 1.2, 1.2,
    2, 150 and 300."""
    averaging_s: float = Field(default=0.1, gt=0)
    """The time over which the power is averaged."""
    onset_s: float = Field(default=0.2, ge=0)
    """How long the power must stay on a side of a threshold before the current follows."""
    hold_off_s: float = Field(default=0.55, ge=0)
    """After the ramp changes direction, the power is ignored for this long."""
    ramp_up_s: float = Field(default=0.25, gt=0)
    """How long the current takes to rise from its least to its most."""
    ramp_down_s: float = Field(default=0.25, gt=0)
    """How long the current takes to fall from its most to its least."""
    min_current_ma: float = Field(default=0.0, ge=0)
    """The magnitude of the least current. The pulses are cathodic."""
    max_current_ma: float = Field(default=1.0, gt=0)
    """The magnitude of the largest current, where the ramp ends."""
    rate_hz: float = Field(default=130.0, gt=0)
    """Pulses a second."""
    burst: ClinicalPulse = ClinicalPulse()

    @model_validator(mode="before")
    @classmethod
    def _slower_with_two_thresholds(cls, table: Any) -> Any:
        return _DUAL | table if isinstance(table, dict) and table.get("lower") else table

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if (self.lower or 0) > self.upper or self.min_current_ma > self.max_current_ma:
            raise ValueError("lower must not exceed upper, nor min_current_ma max_current_ma")
        return self

    @property
    def measures_baseline(self) -> bool:
        return True

    def build(self, context: Context) -> "Threshold":
        return Threshold(self, context)


class Threshold(Strategy):
    reads_other_channels = timed_by_phase = False

    def __init__(self, settings: ThresholdSettings, context: Context) -> None:
        self._settings, self._context = settings, context
        self._set_cap(settings.max_current_ma)
        self._pacer = Pacer(settings.rate_hz, self._largest.ticks / context.device.tick_hz)
        self._window: deque[tuple[float, float]] = deque()
        self._total = self._baseline = self._power = 0.0
        self._baseline_count = self._direction = self._side = 0
        self._time_s = self._side_since_s = self._hold_off_until_s = -math.inf
        self._current_ma = self._settings.min_current_ma

    def step(self, now: Observation) -> Stimulus | None:
        settings, power = self._settings, now.amplitude**2
        elapsed_s, self._time_s = min(now.time_s - self._time_s, settings.averaging_s), now.time_s
        self._window.append((now.time_s, power))
        self._total += power
        while self._window[0][0] <= now.time_s - settings.averaging_s:
            self._total -= self._window.popleft()[1]
        if now.baseline or not self._baseline:
            if not now.calibrating:
                self._baseline += power
                self._baseline_count += 1
            return None
        self._power = self._total / len(self._window) / (self._baseline / self._baseline_count)
        if not now.may_stimulate:
            return None
        self._decide(now.time_s, now.rhythm)
        span_ma = settings.max_current_ma - settings.min_current_ma
        ramp_s = settings.ramp_up_s if self._direction > 0 else settings.ramp_down_s
        current_ma = self._current_ma + self._direction * span_ma * elapsed_s / ramp_s
        self._current_ma = max(settings.min_current_ma, min(settings.max_current_ma, current_ma))
        return self.another(now)

    def another(self, now: Observation) -> Stimulus | None:
        settings, onset_s = self._settings, self._pacer.onset(now)
        if onset_s is None:
            return None
        # With no rhythm the current drops at once, because the ramp down may take minutes.
        current_ma = self._current_ma if now.rhythm else settings.min_current_ma
        return Stimulus(onset_s, {0: settings.burst.shape(-current_ma, now.frequency_hz)})

    def change(self, change: Change) -> None:
        self._set_cap(self._context.whole_steps(current_alone(change)))

    def largest_pulse(self) -> PulseSize:
        return self._context.size_of(self._largest)

    def on_resume(self) -> None:
        self._current_ma, self._direction, self._side = self._settings.min_current_ma, 0, 0

    def _set_cap(self, most_ma: float) -> None:
        settings, context = self._settings, self._context
        largest = context.prepare(settings.burst.shape(-most_ma, context.frequency_hz))
        context.require_train(largest, settings.rate_hz)
        self._largest = largest
        least_ma = min(settings.min_current_ma, most_ma)
        self._settings = settings.model_copy(
            update={"min_current_ma": least_ma, "max_current_ma": most_ma}
        )

    def _decide(self, time_s: float, rhythm: bool) -> None:
        settings, power = self._settings, self._power if rhythm else 0.0
        side = (power > settings.upper) - (power < (settings.lower or settings.upper))
        if side != self._side or time_s < self._hold_off_until_s:
            self._side, self._side_since_s = side, time_s
        elif side != self._direction and time_s - self._side_since_s >= settings.onset_s:
            self._direction, self._hold_off_until_s = side, time_s + settings.hold_off_s

    def state(self) -> dict[str, float]:
        return {"power": self._power, "current_ma": self._current_ma}
