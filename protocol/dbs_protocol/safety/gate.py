"""The safety gate. The controller asks it before sending, and the stimulator again before playing.

It works in the device's whole steps and ticks, so no rounding can slip past it. It has no clock:
time is the onsets that it is shown.
"""

import math
from collections import deque
from dataclasses import dataclass, field
from functools import lru_cache

from msgspec import Struct

from dbs_protocol.safety.limits import Limits
from dbs_protocol.safety.output import Output
from dbs_protocol.safety.states import TRANSITIONS, State, Trigger
from dbs_protocol.safety.waveform import Waveform, Waveforms, is_biphasic

# A waveform of more segments is most likely a table's, and comes again. So many are remembered.
_LONG, _REMEMBERED = 16, 256


class _Phase(Struct, frozen=True):
    """The current that flows one way, up to some moment."""

    sign: int = 0
    ticks: int = 0  # since the last pause or reversal
    charge: int = 0  # since the last reversal: a pause does not bring charge back


class _Use(Struct, frozen=True):
    """The resources that one waveform uses on a channel."""

    end: int
    pulses: int
    charge: int
    last_phase: _Phase


@dataclass
class _Channel:
    free_from: int = 0
    last_phase: _Phase = field(default_factory=_Phase)
    # The waveforms of the last second, and their totals.
    window: deque[_Use] = field(default_factory=deque)
    pulses: int = 0
    charge: int = 0


def _whole(value: float) -> int:
    """Round down, forgiving only the error of binary fractions: 0.3 / 0.1 is three steps."""
    return math.floor(value * (1 + 1e-12))


class Gate:
    """Silent until armed. `admit` returns None for a command that may play, or else the reason."""

    def __init__(self, device: Output, limits: Limits, allow_unbalanced: bool) -> None:
        self.state = State.DISARMED
        self.busy_until = 0
        """The first tick at which every channel is free."""
        self._allow_unbalanced = allow_unbalanced and device.allow_unbalanced
        self._end_tick = math.inf if device.end_tick is None else device.end_tick
        self._biphasic_only = device.shapes == "biphasic"
        self._only_waveform = device.only_waveform
        self._second = device.tick_hz
        self._channels = [_Channel() for _ in range(device.stimulation_channels)]

        limits = limits.stricter(device.limits)
        unit_nc = 1e6 * device.step_ma / device.tick_hz
        density_nc = 1e3 * limits.max_charge_density_uc_cm2 * limits.contact_area_cm2
        compliance_ma = 1e3 * limits.compliance_v / limits.impedance_ohm
        self._max_amplitude = _whole(limits.max_amplitude_ma / device.step_ma)
        self._max_compliance = _whole(compliance_ma / device.step_ma)
        self._max_width = _whole(limits.max_phase_width_us * device.tick_hz / 1e6)
        self._max_charge = _whole(limits.max_phase_charge_nc / unit_nc)
        self._max_density = _whole(density_nc / unit_nc)
        self._max_length = _whole(limits.max_waveform_ms * device.tick_hz / 1e3)
        self._min_rest = math.ceil(limits.min_rest_ms * device.tick_hz / 1e3)
        self._max_pulses = _whole(limits.max_pulse_rate_hz)
        self._max_window = _whole(limits.max_window_charge_nc / unit_nc)
        self._recall = lru_cache(_REMEMBERED)(self._measure)

    def trigger(self, trigger: Trigger) -> None:
        before, self.state = self.state, TRANSITIONS[self.state].get(trigger, self.state)
        if before is State.ARMED and self.state is not before:
            # Waveforms may now be dropped or cut. Any phase could be the last, so each must rest.
            for channel in self._channels:
                if channel.last_phase.sign:
                    channel.free_from += self._min_rest
                    channel.last_phase = _Phase()
                    self.busy_until = max(self.busy_until, channel.free_from)

    def admit(self, onset: int, waveforms: Waveforms) -> str | None:
        """Check a command and, if it passes, count it. It passes on every channel or on none."""
        if self.state is not State.ARMED:
            return self.state.name.lower()
        if not waveforms:
            return "empty"
        uses: dict[int, _Use] = {}
        for index, waveform in waveforms:
            if index in uses or not 0 <= index < len(self._channels):
                return "channel"
            use = self._check(self._channels[index], onset, waveform)
            if isinstance(use, str):
                return use
            uses[index] = use
        for index, use in uses.items():
            channel = self._channels[index]
            while channel.window and channel.window[0].end <= onset - self._second:
                old = channel.window.popleft()
                channel.pulses -= old.pulses
                channel.charge -= old.charge
            channel.window.append(use)
            channel.pulses += use.pulses
            channel.charge += use.charge
            channel.free_from, channel.last_phase = use.end, use.last_phase
            self.busy_until = max(self.busy_until, use.end)
        return None

    def _check(self, channel: _Channel, onset: int, waveform: Waveform) -> _Use | str:
        rest, phase = onset - channel.free_from, channel.last_phase
        if rest < 0:
            return "overlap"
        # Any pause ends the last waveform's phase in width, but only a full rest in charge.
        if rest:
            phase = _Phase(phase.sign, 0, phase.charge) if rest < self._min_rest else _Phase()
        use = (self._recall if len(waveform) > _LONG else self._measure)(waveform, phase)
        if isinstance(use, str):
            return use
        if use.end > self._max_length:
            return "waveform_length"
        use = _Use(onset + use.end, use.pulses, use.charge, use.last_phase)
        if self._biphasic_only and not is_biphasic(waveform):
            return "shape"
        if self._only_waveform not in (None, waveform):
            return "shape"
        if use.end > self._end_tick:
            return "end_of_stream"
        # A waveform counts whole for as long as any part of it is in the window.
        pulses, charge = channel.pulses + use.pulses, channel.charge + use.charge
        for old in channel.window:
            if old.end > onset - self._second:
                break
            pulses -= old.pulses
            charge -= old.charge
        if pulses > self._max_pulses:
            return "pulse_rate"
        if charge > self._max_window:
            return "window_charge"
        return use

    def _measure(self, waveform: Waveform, phase: _Phase) -> _Use | str:
        """Return the waveform's use with its onset at tick 0, or the reason to refuse it."""
        sign, width, charge = phase.sign, phase.ticks, phase.charge
        end = net = moved = previous = 0
        phases = {1: 0, -1: 0}
        for ticks, steps in waveform:
            if ticks < 1:
                return "empty"
            end += ticks
            if steps == 0:
                width = previous = 0
                continue
            size = abs(steps)
            direction = 1 if steps > 0 else -1
            if direction != sign:
                sign, width, charge = direction, 0, 0
            if direction != previous:
                phases[direction] += 1
                previous = direction
            width += ticks
            charge += size * ticks
            moved += size * ticks
            net += steps * ticks
            # The running net counts too, or tiny reversals could let any charge build up.
            held = max(charge, abs(net))
            if size > self._max_amplitude:
                return "amplitude"
            if size > self._max_compliance:
                return "compliance"
            if width > self._max_width:
                return "phase_width"
            if held > self._max_charge:
                return "phase_charge"
            if held > self._max_density:
                return "charge_density"
        if moved == 0:
            return "empty"
        if net != 0 and not self._allow_unbalanced:
            return "unbalanced"
        return _Use(end, max(phases.values()), moved, _Phase(sign, width, charge))
