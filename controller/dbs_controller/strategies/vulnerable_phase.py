"""Pulses at the vulnerable phase (Rosenblum 2020, Eq. 6-9, and Eq. 11-12 for enhancement).

A burst is centred on the target phase θ0, and one of the other sign on θ0 + π. Its current is the
gain times the rhythm's amplitude, up to a cap. The adaptive rule turns θ0 and raises the gain once
a cycle, until the amplitude has reached its goal. For suppression, with a cycle's mean amplitude a:

    θ0 ← θ0 + k1 a (1 + tanh(k2 (a − a_stop))),    ε_fb ← ε_fb − k3 a / cosh(k4 ε_fb)
"""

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
from dbs_controller.strategies.shared.bench import caution_if_degrees
from dbs_controller.strategies.shared.burst import Burst
from dbs_controller.strategies.shared.phase_trigger import PhaseTrigger
from dbs_protocol.safety.pulse_size import PulseSize
from dbs_protocol.safety.waveform import Rounded
from dbs_protocol.wire.records import Change, Event

# The baseline's amplitude is a mean over at least this many cycles.
_BASELINE_CYCLES = 3
# cosh overflows at 710.
_LARGEST_COSH = 700.0


class VulnerablePhaseSettings(StrategySettings):
    """Amplitudes are in `amplitude_unit`. The defaults are the paper's, for a baseline of 1.5."""

    kind: Literal["vulnerable-phase"] = "vulnerable-phase"
    target_phase_rad: float = 0.0
    """The phase at which bursts are centred (θ0). Adaptation starts from it."""
    gain_ma: float = 0.0
    """The current at the target phase for an amplitude of one unit (ε_fb). Adaptation starts from
    it."""
    max_current_ma: float = Field(default=1.0, gt=0)
    """The largest current (A0)."""
    bursts_per_cycle: Literal[1, 2] = 2
    """1 stimulates at the target phase alone. 2 adds a burst of the other sign half a cycle
    later."""
    tolerance_rad: float = Field(default=0.08 * math.pi, gt=0, lt=math.pi / 2)
    """A burst may be this late, and the amplitude this near a target is not averaged (Θ_tol)."""
    burst: Burst = Burst()
    amplitude_unit: float | None = Field(default=None, gt=0)
    """The amplitude that counts as 1, in the signal's units. By default the baseline's mean, so
    that scale does not matter."""

    adapt: Literal["suppress", "enhance", "off"] = "suppress"
    """Whether the phase and the gain are adapted to `suppress` the rhythm (Eq. 8-9), to `enhance`
    it (Eq. 11-12), or not at all."""
    phase_rate: float = Field(default=0.0375, ge=0)
    """How fast the target phase turns while the goal is not reached (k1)."""
    sharpness: float = Field(default=750.0, gt=0)
    """How abruptly it stops turning at the goal (k2)."""
    gain_rate: float = Field(default=0.11, ge=0)
    """How fast the gain grows, in mA a cycle for an amplitude of one unit (k3)."""
    gain_saturation: float = Field(default=0.67, ge=0)
    """How soon a large gain slows its own growth, in 1/mA (k4)."""
    stop_fraction: float = Field(default=0.2, gt=0)
    """Suppression keeps its phase below this share of the baseline's amplitude (a_stop)."""
    goal_amplitude: float = Field(default=5.0, gt=0)
    """Enhancement raises the gain until the rhythm has this amplitude (A_stop)."""
    hold_amplitude: float = Field(default=2.0, gt=0)
    """Enhancement keeps its phase above this amplitude (A_sat)."""

    def build(self, context: Context) -> "VulnerablePhase":
        return VulnerablePhase(self, context)


class VulnerablePhase(Strategy):
    reads_other_channels = False

    def __init__(self, settings: VulnerablePhaseSettings, context: Context) -> None:
        self._settings, self._context = settings, context
        self._frequency_hz = context.frequency_hz
        self._largest = self._prepare(settings.max_current_ma)
        self._events = caution_if_degrees(settings.target_phase_rad)
        self._target = settings.target_phase_rad
        self._gain_ma = settings.gain_ma
        self._tolerance = settings.tolerance_rad
        self._half_span_s = settings.burst.span_s / 2
        self._spacing = math.tau / settings.bursts_per_cycle
        self._triggers = [
            (PhaseTrigger(settings.tolerance_rad), shift, sign)
            for shift, sign in ((0.0, 1.0), (math.pi, -1.0))[: settings.bursts_per_cycle]
        ]
        self._baseline_amplitude = self._unit = 0.0
        self._sum, self._count = 0.0, 0
        self._last_phase = self._turned = 0.0
        self._since_s = math.inf

    def step(self, now: Observation) -> Stimulus | None:
        # A long frame holds whole turns, which its last phase does not show.
        expected = math.tau * now.frequency_hz * len(now.signal) / self._context.device.rate_hz
        turned = expected + math.remainder(now.phase - self._last_phase - expected, math.tau)
        self._last_phase, self._frequency_hz = now.phase, now.frequency_hz
        if not self._unit:
            self._learn_baseline(now)
            return None
        if not (now.may_stimulate and now.rhythm):
            # The rule reads its own effect from the amplitude, so it rests with the stimulator.
            return None
        if abs(math.remainder(now.phase - self._target, self._spacing)) >= self._tolerance:
            self._sum += now.amplitude
            self._count += 1
        self._turned += turned
        if self._turned >= math.tau:
            self._turned %= math.tau
            if self._count:
                self._adapt(self._take_mean() / self._unit)
        return self.another(now)

    def another(self, now: Observation) -> Stimulus | None:
        start, first = self._target - math.tau * now.frequency_hz * self._half_span_s, None
        for trigger, shift, sign in self._triggers:
            onset_s = trigger.predict(now, start + shift)
            if onset_s is not None and (first is None or onset_s < first[0]):
                first = onset_s, trigger, sign
        if first is None:
            return None
        (onset_s, trigger, sign), cap = first, self._settings.max_current_ma
        trigger.fire(now, onset_s)
        current_ma = sign * max(-cap, min(cap, self._gain_ma * now.amplitude / self._unit))
        return Stimulus(onset_s, {0: self._settings.burst.shape(current_ma, now.frequency_hz)})

    def state(self) -> dict[str, float]:
        return {"target_phase_rad": self._target % math.tau, "gain_ma": self._gain_ma}

    def change(self, change: Change) -> None:
        settings, context = self._settings, self._context
        if change.current_ma is not None:
            largest = self._prepare(cap_ma := context.whole_steps(change.current_ma))
            if cap_ma > settings.max_current_ma:
                context.require_train(largest, settings.bursts_per_cycle * self._frequency_hz)
            self._settings = settings.model_copy(update={"max_current_ma": cap_ma})
            self._largest = largest
        if change.phase_deg is not None:
            self._target = math.radians(change.phase_deg)

    def largest_pulse(self) -> PulseSize:
        return self._context.size_of(self._largest)

    def take_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def _prepare(self, current_ma: float) -> Rounded:
        context = self._context
        return context.prepare(self._settings.burst.shape(current_ma, context.frequency_hz))

    def _learn_baseline(self, now: Observation) -> None:
        if now.confidence:  # it is 0 while an estimator calibrates, and with no rhythm
            self._sum += now.amplitude
            self._count += 1
            self._since_s = min(self._since_s, now.time_s)
        long_enough = now.time_s - self._since_s > _BASELINE_CYCLES / now.frequency_hz
        if not now.baseline and self._sum > 0 and long_enough:
            self._baseline_amplitude = self._take_mean()
            self._unit = self._settings.amplitude_unit or self._baseline_amplitude

    def _take_mean(self) -> float:
        mean = self._sum / self._count
        self._sum, self._count = 0.0, 0
        return mean

    def _adapt(self, amplitude: float) -> None:
        settings = self._settings
        if settings.adapt == "suppress":
            drive, sign = amplitude, -1.0
            short = amplitude - settings.stop_fraction * self._baseline_amplitude / self._unit
        elif settings.adapt == "enhance":
            drive, sign = settings.goal_amplitude - amplitude, 1.0
            short = settings.hold_amplitude - amplitude
        else:
            return
        self._target += settings.phase_rate * drive * (1 + math.tanh(settings.sharpness * short))
        # Eq. 12 is printed with a product; it works as a quotient.
        brake = math.cosh(min(_LARGEST_COSH, abs(settings.gain_saturation * self._gain_ma)))
        self._gain_ma += sign * settings.gain_rate * drive / brake
