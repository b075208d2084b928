"""The `self-tuning` strategy: it decimates samples into bins, and plays a tuner's choices."""

import math
from array import array
from collections import deque
from dataclasses import replace
from itertools import repeat
from typing import NamedTuple

import numpy as np

from dbs_controller.dsp.decimation import decimate
from dbs_controller.strategies.base import Context, Observation, Stimulus, Strategy
from dbs_controller.strategies.self_tuning import findings
from dbs_controller.strategies.self_tuning.control_law import ControlLaw
from dbs_controller.strategies.self_tuning.forms import playable
from dbs_controller.strategies.self_tuning.grid import Grid
from dbs_controller.strategies.self_tuning.learner import SLICE_S
from dbs_controller.strategies.self_tuning.parameters import SelfTuningParameters
from dbs_controller.strategies.self_tuning.tuner import Mode, Tuner
from dbs_controller.strategies.shared.bench import current_alone
from dbs_protocol.errors import MismatchError
from dbs_protocol.safety.pulse_size import PulseSize
from dbs_protocol.safety.waveform import Rounded
from dbs_protocol.wire.events import EventName
from dbs_protocol.wire.records import Change, Event

# The first fit needs a baseline of `_FEWEST_CYCLES`, and uses `_MOST_CYCLES` at most.
_FEWEST_CYCLES, _MOST_CYCLES = 9, 200
# A change of frequency by this factor means another rhythm. An estimator tracks up to a third.
_ANOTHER_RHYTHM_RATIO = 1.5
# After this long with no rhythm, the baseline so far is dropped, as it may have been noise.
_STALE_S = 3.0
# The estimator often loses the phase of a suppressed rhythm, and this strategy does not use that
# phase. So `min_confidence` need only have been reached within this many cycles.
_CONFIDENT_CYCLES = 20
# The learnt response is recorded this often at most.
_RESPONSE_S = 1.0


class SelfTuningSettings(SelfTuningParameters):
    def build(self, context: Context) -> "SelfTuning":
        playable(self, context, Grid.fitting(context, context.frequency_hz))
        return SelfTuning(self, context)


class _Pulse(NamedTuple):
    onset_s: float
    waveform: Rounded
    bin: int
    size: float


class SelfTuning(Strategy):
    reads_other_channels = False
    applies_ramp = True  # it learns from the charge that it gave, so it must know that charge

    def __init__(self, settings: SelfTuningParameters, context: Context) -> None:
        self._settings, self._context = settings, context
        device = context.device
        self._rate_hz, self._ahead_s = device.rate_hz, device.watchdog_ms / 2e3
        self._slices = math.ceil(device.block_size / device.rate_hz / SLICE_S)
        self._tuner: Tuner | None = None
        self._failed_tuner: Tuner | None = None  # the last that found no effect, for its figures
        self._cap_ma = min(settings.max_current_ma, context.limits.peak_ma)
        self._retry_s, self._wait_s = -math.inf, settings.retry_after_s
        self._baseline, self._known = array("d"), 0
        self._next_sample, self._first_bin_s = -1, 0.0
        self._sum, self._summed, self._confident_s = 0.0, 0, -math.inf
        self._waiting: deque[_Pulse] = deque()
        self._sent: deque[_Pulse] = deque(maxlen=256)  # more than a watchdog's time can hold
        self._events: list[Event] = []
        self._figures: dict[str, float] = {}
        self._basis: tuple[object, ...] = ()  # what the figures were computed from
        self._recorded: tuple[ControlLaw | None, float] = None, -math.inf

    def step(self, now: Observation) -> Stimulus | None:
        signal, tuner = now.signal, self._tuner
        end = round(now.time_s * self._rate_hz) + 1
        missing, self._next_sample = end - len(signal) - self._next_sample, end
        if tuner is None:
            self._listen(now, missing)
            return None
        if missing:
            self._skip(tuner, missing)
        if now.confident:
            self._confident_s = now.time_s
        if now.bridged:
            tuner.form.hides_signal = True
        size = tuner.grid.samples
        start = size - self._summed
        if len(signal) < start:
            self._sum += sum(signal)
            self._summed += len(signal)
        elif self._outlived(tuner, now):
            self._retire(tuner, now)
        else:
            tuner.add((self._sum + sum(signal[:start])) / size, now.rhythm)
            while start + size <= len(signal):
                tuner.add(sum(signal[start : start + size]) / size, now.rhythm)
                start += size
            self._sum, self._summed = sum(signal[start:]), len(signal) - start
            if self._allowed(now):
                while self._prepare(tuner, now) and tuner.grid.choices > 1:
                    pass
        return self._play(tuner, now) if self._waiting else None

    def another(self, now: Observation) -> Stimulus | None:
        return self._play(self._tuner, now) if self._tuner and self._waiting else None

    def idle(self) -> None:
        if self._tuner:
            for _ in range(self._slices):
                self._tuner.idle()

    def change(self, change: Change) -> None:
        most_ma, current_ma = self._settings.max_current_ma, current_alone(change)
        if not self._context.device.step_ma <= current_ma <= most_ma:
            raise MismatchError(f"its current is from one step to max_current_ma ({most_ma:g})")
        self._cap_ma = min(current_ma, self._context.limits.peak_ma)
        self._withdraw_waiting()

    def largest_pulse(self) -> PulseSize:
        """A kick's width goes with the rhythm's period, so only the limits bound it in advance."""
        limits = self._context.limits
        width_us = self._settings.clinical_width_us or limits.max_phase_width_us
        return PulseSize(self._cap_ma, min(limits.phase_nc, self._cap_ma * width_us))

    def on_resume(self) -> None:
        self._withdraw_waiting()
        if self._tuner:
            self._tuner.resume()
        self._retry_s = -math.inf

    def not_played(self, onset_s: float) -> None:
        for pulse in self._sent:
            if self._tuner and pulse.onset_s == onset_s:
                self._sent.remove(pulse)
                self._tuner.withdraw(pulse.bin, pulse.size)
                return

    def state(self) -> dict[str, float]:
        tuner = self._tuner or self._failed_tuner
        if self._tuner:
            self._tuner.catch_up()
        basis = (tuner.law, tuner.form, tuner.baseline_power) if tuner else (None,) * 3
        if not self._figures or basis[0] is not self._basis[0] or basis[1:] != self._basis[1:]:
            self._basis, self._figures = basis, findings.figures(tuner)
        return self._figures

    def take_events(self) -> list[Event]:
        tuner, (law, time_s) = self._tuner, self._recorded
        if tuner and tuner.law and tuner.law is not law and self._time_s > time_s + _RESPONSE_S:
            self._recorded = tuner.law, self._time_s
            values = findings.response(tuner, tuner.law)
            self._events.append(Event(self._time_s, EventName.RESPONSE, values=values))
        events, self._events = self._events, []
        return events

    @property
    def _time_s(self) -> float:
        """The time at which the last bin ended."""
        assert self._tuner is not None
        return self._first_bin_s + self._tuner.history.count * self._tuner.grid.bin_s

    def _allowed(self, now: Observation) -> bool:
        sure = (now.time_s - self._confident_s) * now.frequency_hz < _CONFIDENT_CYCLES
        return now.may_stimulate and now.rhythm and sure

    def _outlived(self, tuner: Tuner, now: Observation) -> bool:
        tuner.catch_up()
        ratio = now.frequency_hz / tuner.grid.frequency_hz
        same_rhythm = 1 / _ANOTHER_RHYTHM_RATIO < ratio < _ANOTHER_RHYTHM_RATIO
        return tuner.mode is Mode.NO_EFFECT or tuner.lost or not same_rhythm

    def _retire(self, tuner: Tuner, now: Observation) -> None:
        """Drop the tuner. The next takes a new baseline, and begins with the smallest probes."""
        self._failed_tuner = tuner if tuner.mode is Mode.NO_EFFECT else None
        if self._failed_tuner:
            # The event is dated after the last pulse that has been sent.
            self._events.append(Event(now.earliest_s, EventName.NO_EFFECT))
            self._retry_s, self._wait_s = now.earliest_s + self._wait_s, 2 * self._wait_s
        else:
            self._tell(EventName.SIGNAL_CHANGED)
        self._tuner = None
        self._waiting.clear()
        self._sent.clear()

    def _withdraw_waiting(self) -> None:
        while self._tuner and self._waiting:
            pulse = self._waiting.pop()
            self._tuner.withdraw(pulse.bin, pulse.size)

    def _listen(self, now: Observation, missing: int) -> None:
        """Collect the baseline. Start a tuner once it is over and holds enough of a rhythm."""
        baseline, cycle = self._baseline, self._rate_hz / now.frequency_hz
        most = round(_MOST_CYCLES * cycle)
        if not now.rhythm and not now.calibrating:
            self._next_sample -= len(now.signal) + missing
            return
        if missing > _STALE_S * self._rate_hz:
            del baseline[:]
            self._known = 0
        baseline.extend(repeat(math.nan, min(missing, math.ceil(cycle))))
        baseline.extend(now.signal)
        self._known += len(now.signal)
        if len(baseline) > 2 * most:
            del baseline[:-most]
        if now.baseline or now.calibrating or self._known < _FEWEST_CYCLES * cycle:
            return
        if now.time_s < self._retry_s:
            return
        # The model holds for one loop delay, so the delay seen in the baseline is kept.
        context = replace(self._context, budget_s=max(now.lead_s, self._context.budget_s))
        grid = Grid.fitting(context, now.frequency_hz)
        bins = min(len(baseline), most) // grid.samples
        levels = decimate(np.array(baseline[-bins * grid.samples :]), grid.samples)
        if np.isfinite(levels).sum() < bins / 2:
            return
        forms = playable(self._settings, self._context, grid)
        self._tuner = Tuner(self._settings, grid, forms, levels, self._tell)
        self._first_bin_s = now.time_s - self._tuner.history.count * grid.bin_s
        self._baseline, self._known, self._sum, self._summed = array("d"), 0, 0.0, 0

    def _skip(self, tuner: Tuner, missing: int) -> None:
        bins, self._summed = divmod(self._summed + missing, tuner.grid.samples)
        self._sum = math.nan
        # No fit or prediction reaches back over more bins than this, so the rest are left out.
        added = min(bins, tuner.grid.bins(_FEWEST_CYCLES + self._settings.longest_delay_cycles))
        for _ in range(added):
            tuner.add(math.nan, False)
        tuner.catch_up()
        self._first_bin_s += (bins - added) * tuner.grid.bin_s

    def _prepare(self, tuner: Tuner, now: Observation) -> bool:
        choice, size = tuner.choose(now.faint, now.ramp < 1)
        bin_end_s = now.time_s - self._summed / self._rate_hz
        first_s = bin_end_s + tuner.grid.lead_s + choice * tuner.grid.bin_s
        tuner.form.cap(now.ramp * self._cap_ma)
        if size and (pulses := tuner.form.pulses(size, first_s)):
            index = tuner.give(choice, sum(part for _, _, part in pulses))
            for after_s, waveform, part in pulses:
                self._waiting.append(_Pulse(first_s + after_s, waveform, index, part))
            return True
        return False

    def _play(self, tuner: Tuner, now: Observation) -> Stimulus | None:
        """A pulse is sent as early as it can be, which leaves the most time for its delivery."""
        waiting = self._waiting
        while waiting and waiting[0].onset_s < now.earliest_s - 1e-6:  # more than rounding
            missed = waiting.popleft()
            tuner.withdraw(missed.bin, missed.size)
        if not (waiting and self._allowed(now)):
            return None
        if waiting[0].onset_s > max(now.latest_s, now.time_s + self._ahead_s):
            return None
        pulse = waiting.popleft()
        if pulse.onset_s < now.earliest_s:
            pulse = pulse._replace(onset_s=now.earliest_s)
        self._sent.append(pulse)
        return Stimulus(pulse.onset_s, {0: pulse.waveform})

    def _tell(self, name: EventName) -> None:
        self._events.append(Event(self._time_s, name))
