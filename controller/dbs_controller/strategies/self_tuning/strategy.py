"""The `self-tuning` strategy: it measures each cycle for the tuner, and plays what that decides."""

import cmath
import math
from collections import deque
from itertools import pairwise
from statistics import fmean
from typing import Literal

from pydantic import Field

from dbs_controller.strategies.base import (
    Context,
    Observation,
    Stimulus,
    Strategy,
    StrategySettings,
)
from dbs_controller.strategies.self_tuning.tuner import Tuner
from dbs_controller.strategies.shared.phase_trigger import PhaseTrigger
from dbs_protocol.safety.waveform import Shape

# A pulse's width, and the time from its start to its recharge's. So late, the recharge helps.
_WIDTH_CYCLES, _RECHARGE_CYCLES = 0.014, 0.358
# Above this share of the largest current, a kick gets another pulse.
_STRONG = 0.3
# How long a kick takes to show in the estimated amplitude.
_LAG_CYCLES = 0.6
# No kick raises a rhythm to this many times its baseline. Such cycles would overwhelm the filter.
_IMPLAUSIBLE = 20.0
_FEWEST_CYCLES, _RHYTHM_CONFIDENCE = 5, 0.75


class SelfTuningSettings(StrategySettings):
    kind: Literal["self-tuning"] = "self-tuning"
    max_current_ma: float = Field(default=1.0, gt=0)
    """The limits may lower it."""
    max_pulses: int = Field(default=3, ge=1, le=8)
    """A kick is one pulse of 1.4% of a cycle, or up to this many end to end if one is too weak."""
    clinical_width_us: float | None = Field(default=None, gt=0, le=1e4)
    """Instead, one cathodic pulse of this width a cycle, with its recharge at once."""
    rest_every_cycles: float = Field(default=200.0, ge=10)
    """While the rhythm is quiet, it stops this often, and resumes only if the rhythm returns."""

    def build(self, context: Context) -> "SelfTuning":
        return SelfTuning(self, context)


class SelfTuning(Strategy):
    def __init__(self, settings: SelfTuningSettings, context: Context) -> None:
        self._settings, self._limits = settings, context.limits
        self._peak_ma = min(settings.max_current_ma, context.limits.peak_ma)
        self._rest_s = context.limits.min_rest_ms / 1e3 + 2 / context.device.tick_hz
        self._clinical = settings.clinical_width_us is not None
        self._size_pulses(context.frequency_hz)
        context.prepare(self._shape(1.0, 1 / context.frequency_hz))
        self._triggers = [PhaseTrigger(math.pi / 4) for _ in range(1 if self._clinical else 2)]
        self._tuner: Tuner | None = None
        self._baseline: deque[tuple[float, float]] = deque(maxlen=20)
        self._unit = self._phase = self._time_s = self._end_s = self._free_s = 0.0
        self._sign = 1.0
        # Over the present cycle. `given` is all kicks so far, and `shown` the visible part.
        self._count, self._amplitudes, self._confidences, self._showns = 0, 0.0, 0.0, 0j
        self._given = self._shown = 0j
        self._last: tuple[float, complex] | None = None
        self._able, self._noise, self._misled = 0, 0.0, False

    def step(self, now: Observation) -> Stimulus | None:
        cycles, self._time_s = (now.time_s - self._time_s) * now.frequency_hz, now.time_s
        if cycles > 0.5:  # after a gap, the cycle's sums say nothing
            self._start_cycle(now.time_s + 1 / now.frequency_hz)
            self._last, self._shown = None, self._given
        else:
            self._shown += (self._given - self._shown) * (cycles / _LAG_CYCLES)
        self._count += 1
        self._amplitudes += now.amplitude
        self._confidences += now.confidence
        self._showns += self._shown
        self._able += now.may_stimulate
        if now.time_s >= self._end_s:
            self._end_cycle(now)
        tuner = self._tuner
        if tuner is None or not now.may_stimulate:
            return None
        sign, phase = self._sign, self._phase - math.pi * self._span_s * now.frequency_hz
        for trigger in self._triggers:
            onset_s = trigger.onset(now, phase)
            # A kick that ran on from the last recharge would make one phase of the two.
            if (
                onset_s
                and onset_s > self._free_s
                and (charge := tuner.charge(now.amplitude / self._unit))
            ):
                shape = self._shape(sign * charge, 1 / now.frequency_hz)
                self._free_s = onset_s + sum(seconds for seconds, _ in shape) + self._rest_s
                self._given += charge / len(self._triggers) * cmath.exp(1j * tuner.aim_rad)
                return Stimulus(onset_s, {0: shape})
            sign, phase = -sign, phase + math.pi
        return None

    def state(self) -> dict[str, float]:
        effect = self._tuner.response.effect if self._tuner else 0j
        return {"target_phase_rad": cmath.phase(effect) % math.tau, "effect": abs(effect)}

    def _start_cycle(self, end_s: float) -> None:
        self._count, self._amplitudes, self._confidences, self._showns = 0, 0.0, 0.0, 0j
        self._able, self._end_s = 0, end_s

    def _end_cycle(self, now: Observation) -> None:
        amplitude, shown = self._amplitudes / self._count, self._showns / self._count
        confidence, able = self._confidences / self._count, self._able
        self._start_cycle(
            max(self._end_s, now.time_s - 0.5 / now.frequency_hz) + 1 / now.frequency_hz
        )
        last, self._last = self._last, (amplitude, shown)
        if self._tuner is None:
            self._listen(amplitude, confidence, now)
        elif not now.rhythm:
            self._misled = True
        elif self._misled:
            # It went on learning from noise until the loss was known, so it probes anew.
            self._tuner, self._misled = Tuner(self._noise, self._settings.rest_every_cycles), False
        sound = now.rhythm and last and max(amplitude, last[0]) < _IMPLAUSIBLE * self._unit
        if self._tuner and last and able and sound:
            tuner = self._tuner
            tuner.next_cycle(last[0] / self._unit, amplitude / self._unit, shown - last[1])
            if self._clinical:
                self._phase = tuner.aim_rad
            else:
                # A kick of the other sign half a cycle away does the same, and may be nearer.
                self._phase += math.remainder(tuner.aim_rad - self._phase, math.pi)
                self._sign = math.copysign(1.0, math.cos(tuner.aim_rad - self._phase))

    def _listen(self, amplitude: float, confidence: float, now: Observation) -> None:
        """Begin once the baseline is over and there has been a rhythm for some cycles."""
        if confidence:
            self._baseline.append((amplitude, confidence))
        recent = list(self._baseline)[3:]  # the estimator needs the first cycles to settle
        if now.baseline or len(recent) < _FEWEST_CYCLES:
            return
        amplitudes, confidences = zip(*recent, strict=True)
        self._unit = fmean(amplitudes)
        if fmean(confidences) > _RHYTHM_CONFIDENCE and self._unit > 0:
            change = math.sqrt(fmean((b - a) ** 2 for a, b in pairwise(amplitudes)))
            self._noise = change / self._unit
            self._tuner = Tuner(self._noise, self._settings.rest_every_cycles)
            self._size_pulses(now.frequency_hz)

    def _size_pulses(self, frequency_hz: float) -> None:
        """The width, and the largest charge that the limits allow at this rhythm's pace."""
        settings, limits = self._settings, self._limits
        self._pulses = 1 if self._clinical else settings.max_pulses
        natural_s = min(
            _WIDTH_CYCLES / frequency_hz, limits.max_phase_width_us / 1e6 / self._pulses
        )
        clinical_us = settings.clinical_width_us
        self._width_s = self._span_s = clinical_us / 1e6 if clinical_us else natural_s
        allowed_nc = min(limits.phase_nc, limits.max_window_charge_nc / (6 * frequency_hz))
        self._largest = min(self._peak_ma * self._width_s * self._pulses, 0.98e-6 * allowed_nc)

    def _shape(self, share: float, period_s: float) -> Shape:
        single_ma = share * self._largest / self._width_s
        if self._clinical:
            return [(self._width_s, -single_ma), (self._width_s, single_ma)]
        pulses = min(self._pulses, math.ceil(abs(single_ma) / (_STRONG * self._peak_ma)))
        self._span_s = span_s = pulses * self._width_s
        gap_s = max(0.0, _RECHARGE_CYCLES * period_s - span_s)
        return [(span_s, single_ma / pulses), (gap_s, 0.0), (span_s, -single_ma / pulses)]
