"""A burst of equal pulses at one phase of each cycle."""

import math
from typing import Literal, Self

from pydantic import Field, model_validator

from dbs_controller.strategies.base import (
    Context,
    Observation,
    Stimulus,
    Strategy,
    StrategySettings,
)
from dbs_controller.strategies.shared.amplitude_gate import AmplitudeGate
from dbs_controller.strategies.shared.bench import caution_if_degrees
from dbs_controller.strategies.shared.burst import ClinicalPulse
from dbs_controller.strategies.shared.phase_trigger import PhaseTrigger
from dbs_protocol.safety.pulse_size import PulseSize
from dbs_protocol.safety.waveform import Rounded
from dbs_protocol.wire.events import EventName
from dbs_protocol.wire.records import Change, Event

# A burst may start a sixteenth of a cycle late, if the estimate jumps past its phase.
_TOLERANCE_RAD = math.pi / 8
# In a longer burst, the first and the last pulses push the rhythm opposite ways.
_FULL_CYCLES = 0.5


class FixedPhaseSettings(StrategySettings):
    kind: Literal["fixed-phase"] = "fixed-phase"
    target_phase_rad: float = 0.0
    """The phase at which the middle of the burst falls. 0 is the rhythm's peak."""
    target_phase_deg: float | None = Field(default=None, ge=-360, le=360)
    """The target phase in degrees, in place of `target_phase_rad`."""
    current_ma: float = -1.0
    """The pulses' current. Negative is cathodic."""
    repeats: int = Field(default=2, ge=1, le=100)
    """The number of pulses in a burst, each with its own recharge."""
    repeat_hz: float = Field(default=130.0, gt=0)
    """The rate of the pulses within a burst."""
    max_burst_cycles: float | None = Field(default=None, gt=0, le=1)
    """If set, a burst has only as many of its pulses as fit this share of a cycle."""
    min_amplitude: float = Field(default=0.0, ge=0)
    """No burst starts while the rhythm's amplitude is under this, in the signal's units."""
    min_amplitude_percentile: float | None = Field(default=None, gt=0, lt=100)
    """No burst starts while the amplitude is under this percentile of the baseline's."""
    burst: ClinicalPulse = ClinicalPulse()

    @model_validator(mode="after")
    def _one_phase(self) -> Self:
        if self.target_phase_deg is not None and self.target_phase_rad:
            raise ValueError("give target_phase_deg or target_phase_rad, and not both")
        return self

    @property
    def measures_baseline(self) -> bool:
        return self.min_amplitude_percentile is not None

    def build(self, context: Context) -> "FixedPhase":
        return FixedPhase(self, context)


class FixedPhase(Strategy):
    reads_other_channels = False

    def __init__(self, settings: FixedPhaseSettings, context: Context) -> None:
        self._settings, self._context = settings, context
        self._pulse = self._prepare(settings.current_ma)
        self._phase = settings.target_phase_rad or math.radians(settings.target_phase_deg or 0)
        self._trigger = PhaseTrigger(_TOLERANCE_RAD)
        self._gate = AmplitudeGate(settings.min_amplitude, settings.min_amplitude_percentile)
        self._left, self._next_s, self._large = 0, 0.0, False
        self._frequency_hz = context.frequency_hz
        self._events, self._cautioned = caution_if_degrees(self._phase), False

    def step(self, now: Observation) -> Stimulus | None:
        self._large, self._frequency_hz = self._gate.passes(now), now.frequency_hz
        return self.another(now) if now.may_stimulate else None

    def another(self, now: Observation) -> Stimulus | None:
        if not self._left or self._next_s < now.earliest_s:
            self._left = 0
            if self._large:
                self._begin_burst(now)
        if not self._left or self._next_s > now.latest_s:
            return None
        onset_s = self._next_s
        self._left, self._next_s = self._left - 1, onset_s + 1 / self._settings.repeat_hz
        return Stimulus(onset_s, {0: self._pulse})

    def change(self, change: Change) -> None:
        if change.current_ma is not None:
            pulse = self._prepare(math.copysign(change.current_ma, self._settings.current_ma))
            if self._context.size_of(pulse) > self.largest_pulse():
                rate_hz = self._frequency_hz * self._burst_length(self._frequency_hz)
                self._context.require_train(pulse, min(rate_hz, self._settings.repeat_hz))
            self._pulse = pulse
        if change.phase_deg is not None:
            self._phase = math.radians(change.phase_deg)

    def largest_pulse(self) -> PulseSize:
        return self._context.size_of(self._pulse)

    def state(self) -> dict[str, float]:
        return {"min_amplitude": self._gate.least} if self._gate.least else {}

    def take_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def _prepare(self, current_ma: float) -> Rounded:
        context = self._context
        return context.prepare(self._settings.burst.shape(current_ma, context.frequency_hz))

    def _burst_length(self, frequency_hz: float) -> int:
        """The number of pulses in a burst, on a rhythm of that frequency."""
        settings = self._settings
        if not settings.max_burst_cycles:
            return settings.repeats
        apart_cycles = frequency_hz / settings.repeat_hz
        return min(settings.repeats, 1 + int(settings.max_burst_cycles / apart_cycles))

    def _begin_burst(self, now: Observation) -> None:
        count = self._burst_length(now.frequency_hz)
        cycles = (count - 1) * (now.frequency_hz / self._settings.repeat_hz)
        onset_s = self._trigger.onset(now, self._phase - math.pi * cycles)
        if onset_s is None:
            return
        self._left, self._next_s = count, onset_s
        if cycles > _FULL_CYCLES and not self._cautioned:
            self._cautioned = True
            text = (
                f"A burst of {count} pulses fills {cycles:.0%} of a cycle at "
                f"{now.frequency_hz:.3g} Hz, so its phase means little. "
                "Lower repeats, or set max_burst_cycles."
            )
            self._events.append(Event(now.time_s, EventName.CAUTION, text))
