"""Proportional feedback that hardware could play: one real signal in, balanced pulses out.

A current moves the mean field along its real axis only. A pulse q that is undone a turn of φ later
leaves q (1 − exp(−iφ)), so each pulse takes off the part of the rhythm that lies that way. They
follow each other at about four a cycle, which reaches every direction in turn.
"""

import cmath
import math
from typing import Literal

from pydantic import Field

from dbs_controller.strategies.base import (
    Context,
    Observation,
    Stimulus,
    Strategy,
    StrategySettings,
)
from dbs_protocol.safety.pulse_size import PulseSize
from dbs_protocol.safety.waveform import Rounded, Shape, for_device


class ProportionalPulsesSettings(StrategySettings):
    """Every stimulation channel gets the same pulse."""

    kind: Literal["proportional-pulses"] = "proportional-pulses"
    gain_ma: float = 0.65
    """The current for a rhythm as large as the baseline's."""
    max_current_ma: float = Field(default=0.2, gt=0)
    """The largest current on each electrode."""
    width_cycles: float = Field(default=0.07, gt=0, le=0.5)
    """The width of the pulse, and of its recharge."""
    gap_cycles: float = Field(default=0.05, ge=0, le=0.5)
    """The pause between the pulse and its recharge."""
    rest_cycles: float = Field(default=0.05, gt=0)
    """The pause between the recharge and the next pulse."""
    phase_rad: float = -0.4
    """Added to the estimated phase. It depends on how the current acts, and on the estimator."""

    def build(self, context: Context) -> "ProportionalPulses":
        return ProportionalPulses(self, context)


class ProportionalPulses(Strategy):
    def __init__(self, settings: ProportionalPulsesSettings, context: Context) -> None:
        self._settings, self._device = settings, context.device
        self._period_s = 1 / context.frequency_hz
        largest = context.prepare(self._shape(settings.max_current_ma))
        self._ticks, self._largest = largest.ticks, context.size_of(largest)
        self._interval_s = (
            self._ticks / context.device.tick_hz + settings.rest_cycles * self._period_s
        )
        later = math.tau * (settings.width_cycles + settings.gap_cycles)
        # From the phase at the onset to the angle between the rhythm and what the pulse leaves.
        self._shift = math.pi * settings.width_cycles - cmath.phase(1 - cmath.exp(-1j * later))
        self._sum, self._count, self._next_s = 0.0, 0, 0.0

    def step(self, now: Observation) -> Stimulus | None:
        if now.baseline or not self._sum:
            if now.confidence:
                self._sum += now.amplitude
                self._count += 1
            return None
        onset_s, settings = max(self._next_s, now.earliest_s), self._settings
        if not (now.may_stimulate and now.confident) or onset_s > now.latest_s:
            return None
        self._next_s = onset_s + self._interval_s
        phase = now.forecast_phase + math.tau * (onset_s - now.forecast_s) * now.frequency_hz
        along = now.amplitude * math.cos(phase + self._shift + settings.phase_rad)
        wanted_ma = -settings.gain_ma * along * self._count / self._sum
        current_ma = max(-settings.max_current_ma, min(settings.max_current_ma, wanted_ma))
        pulse = Rounded(for_device(self._shape(current_ma), self._device), self._ticks)
        return Stimulus(onset_s, dict.fromkeys(range(self._device.stimulation_channels), pulse))

    def largest_pulse(self) -> PulseSize:
        return self._largest

    def _shape(self, current_ma: float) -> Shape:
        width_s = self._settings.width_cycles * self._period_s
        gap_s = self._settings.gap_cycles * self._period_s
        return [(width_s, current_ma), (gap_s, 0.0), (width_s, -current_ma)]
