"""The two forms of stimulus. A stimulus's size is its share of the largest allowed charge."""

import math
from abc import ABC, abstractmethod
from collections import deque
from functools import partial

from dbs_controller.strategies.base import Context, is_long
from dbs_controller.strategies.self_tuning.grid import Grid
from dbs_controller.strategies.self_tuning.parameters import SelfTuningParameters
from dbs_protocol.errors import MismatchError
from dbs_protocol.safety.limits import Limits
from dbs_protocol.safety.waveform import Rounded, Waveform

# The width of one of a kick's pulses. Eight of them nearly fill a bin.
_PULSE_CYCLES = 0.014
_CLINICAL_WIDTH_US = 90.0
# Clinical pulses may come this much faster than was asked, so that a whole number fit a bin.
_FASTER = 1.1
# Where pulses hide the signal, a kick widens only once its current passes this share of the peak.
_STRONG = 0.3
# Otherwise a kick is wide, to save energy, unless its current would have fewer steps than this.
_FEWEST_STEPS = 8

Pulses = list[tuple[float, Rounded, float]]
"""Each command's time after the bin's first possible onset, its waveform, and its size."""


class Form(ABC):
    pattern: tuple[float, ...]
    """The model's input u for a stimulus of size 1, in each bin that the stimulus takes up."""
    signed: bool
    """Whether a size may be negative."""
    least: float
    """The smallest size that the device can play."""
    centre_s: float
    """The time from the first possible onset to the middle of the leading charge."""
    largest_nc: float
    """The leading charge at size 1."""
    hides_signal: bool
    """Whether the pulses leave an artifact in the signal, or blank it."""

    def __init__(self, context: Context, peak_ma: float) -> None:
        self._device, self._limits = context.device, context.limits
        self._peak = _floor(min(peak_ma, context.limits.peak_ma) / context.device.step_ma)
        self._cap = self._peak
        self._unit_nc = 1e6 * context.device.step_ma / context.device.tick_hz
        self._widest = _floor(context.limits.max_phase_width_us * context.device.tick_hz / 1e6)
        self.hides_signal = not context.device.artifact_free

    def cap(self, current_ma: float) -> None:
        """Clip the pulses' current, without changing the charge that a size stands for."""
        self._cap = min(self._peak, _floor(current_ma / self._device.step_ma))

    @abstractmethod
    def pulses(self, size: float, onset_s: float) -> Pulses:
        """Return the pulses nearest to that size that the device allows. There may be none."""


class Kicks(Form):
    """A pulse of either sign, whose recharge comes much later. It moves any tissue."""

    signed = True

    def __init__(self, context: Context, grid: Grid, peak_ma: float, most_pulses: int) -> None:
        super().__init__(context, peak_ma)
        limits, tick_hz = self._limits, self._device.tick_hz
        natural = int(_PULSE_CYCLES / grid.frequency_hz * tick_hz)
        self._width = max(1, min(natural, self._widest // most_pulses))
        counts = range(max(1, min(most_pulses, self._widest // self._width)), 0, -1)
        # Take the widest kick among those with the most charge. A narrower kick can carry more,
        # because it leaves a longer rest.
        self._most = max(counts, key=lambda count: self._layout(grid, count * self._width)[0])
        span = self._most * self._width
        self._largest, self._recharge, self.pattern = self._layout(grid, span)
        self.largest_nc = self._largest * self._unit_nc
        self.least, self.centre_s = self._width / self._largest, span / 2 / tick_hz
        self._limiter = _RateLimiter(limits, self.largest_nc, len(self.pattern) * grid.bin_s)

    def _layout(self, grid: Grid, span: int) -> tuple[int, int, tuple[float, ...]]:
        """Return the largest charge, the recharge's tick and the pattern, for `span` ticks."""
        limits, tick_hz = self._limits, self._device.tick_hz
        # Half a cycle late, a recharge would push the rhythm just as its kick did. It comes as
        # near to that as lets two kicks fit a cycle, and a waveform fit its limit.
        room = int((limits.max_waveform_ms / 1e3 - span / tick_hz) / grid.bin_s)
        gap = max(1, min(int(grid.cycle / 2) - 1, room))
        recharge = max(span, round(gap * grid.bin_s * tick_hz))
        length_s = (recharge + span + 1) / tick_hz  # an onset may be rounded up
        taken = math.ceil(length_s / grid.bin_s)
        # A recharge and the next kick may flow the same way, and with no rest they are one phase.
        rested = taken * grid.bin_s - length_s >= limits.min_rest_ms / 1e3
        # The gate counts a waveform for as long as any part of it is in the last second.
        counted = math.ceil(1 / (taken * grid.bin_s)) + 1
        phase = _floor(limits.phase_nc / (1 if rested else 2) / self._unit_nc)
        # The smallest kick is one pulse of one step. If even that is too much, fewer are given.
        window = max(self._width, _floor(limits.max_window_charge_nc / 2 / counted / self._unit_nc))
        fits = recharge + span <= limits.max_waveform_ms / 1e3 * tick_hz
        largest = max(1, min(self._peak * span, phase, window) * fits)
        return largest, recharge, tuple(float((i == 0) - (i == gap)) for i in range(taken))

    def pulses(self, size: float, onset_s: float) -> Pulses:
        single = abs(size) * self._largest / self._width  # in steps, if it were one pulse
        fewest = math.ceil(single / (_STRONG * max(1, self._peak)))
        count = fewest if self.hides_signal else max(fewest, int(single / _FEWEST_STEPS))
        ticks = max(1, min(self._most, count)) * self._width
        steps = min(round(single * self._width / ticks), self._largest // ticks, self._cap)
        if not steps or not self._limiter.take(onset_s):
            return []
        steps = steps if size > 0 else -steps
        gap: Waveform = ((self._recharge - ticks, 0),) if self._recharge > ticks else ()
        waveform = Rounded(((ticks, steps), *gap, (ticks, -steps)), self._recharge + ticks)
        # Kicks of every width have the same centre, so that the effect is linear in the size.
        delay_s = self.centre_s - ticks / 2 / self._device.tick_hz
        return [(delay_s, waveform, steps * ticks / self._largest)]


class ClinicalBursts(Form):
    """Brief cathodic pulses, each with its recharge at once. Only rectifying tissue feels them."""

    signed, pattern = False, (1.0,)

    def __init__(
        self, context: Context, grid: Grid, peak_ma: float, width_us: float, rate_hz: float
    ) -> None:
        super().__init__(context, peak_ma)
        limits, device = self._limits, self._device
        self._width = max(1, round(width_us * device.tick_hz / 1e6))
        rate_hz = min(rate_hz, limits.max_pulse_rate_hz)
        self._gap_s, self._next_s = 1 / rate_hz / _FASTER, -math.inf
        several = device.several_commands and is_long(device.block_size, device.rate_hz)
        commands = math.inf if several else grid.samples // device.block_size
        self._count = max(1, int(min(grid.bin_s / self._gap_s, commands)))
        self._every_s = grid.bin_s / self._count
        step_nc = self._width * self._unit_nc
        counted = math.ceil(1 / max(self._gap_s, self._every_s)) + 1
        window = max(1, _floor(limits.max_window_charge_nc / 2 / counted / step_nc))
        self._peak = min(self._peak, window, max(1, _floor(limits.phase_nc / step_nc)))
        self._largest = max(1, self._peak * self._count)
        self.largest_nc = self._largest * step_nc
        self.least, self.centre_s = 1 / self._largest, (self._count - 1) * self._every_s / 2
        length_s = 2 * self._width / device.tick_hz
        self._limiter = _RateLimiter(limits, max(1, self._peak) * step_nc, length_s)

    def pulses(self, size: float, onset_s: float) -> Pulses:
        left, found = round(size * self._largest), []
        for index in range(self._count):
            steps = min(self._peak, self._cap, round(left / (self._count - index)))
            left -= steps
            # Where bins are shorter than the time between pulses, some come later and some not.
            after_s = max(index * self._every_s, self._next_s - onset_s)
            due = steps and after_s < (index + 1) * self._every_s
            if due and self._limiter.take(onset_s + after_s):
                waveform = Rounded(((self._width, -steps), (self._width, steps)), 2 * self._width)
                found.append((after_s, waveform, steps / self._largest))
                self._next_s = onset_s + after_s + self._gap_s
        return found


def playable(settings: SelfTuningParameters, context: Context, grid: Grid) -> list[Form]:
    """Return the forms to try, in order. Raise `MismatchError` if the device plays neither."""
    widest_us, peak_ma = context.limits.max_phase_width_us, settings.max_current_ma
    width_us = settings.clinical_width_us or min(_CLINICAL_WIDTH_US, widest_us)
    clinical = partial(ClinicalBursts, context, grid, peak_ma, width_us, settings.clinical_rate_hz)
    kicks = partial(Kicks, context, grid, peak_ma, settings.max_pulses)
    if settings.clinical_width_us is None and _problem(kicks(), context) is None:
        narrow = widest_us < 1e6 * _PULSE_CYCLES / grid.frequency_hz
        return [clinical(), kicks()] if narrow and not _problem(clinical(), context) else [kicks()]
    if problem := _problem(clinical(), context):
        raise problem
    return [clinical()]


def _problem(form: Form, context: Context) -> MismatchError | None:
    """Return the reason why the device cannot play the form's largest stimulus, if any."""
    device = context.device
    waveform = next((each.waveform for _, each, _ in form.pulses(1.0, 0.0)), ())
    try:
        context.prepare(
            [(ticks / device.tick_hz, each * device.step_ma) for ticks, each in waveform]
        )
    except MismatchError as error:
        return error
    return None


class _RateLimiter:
    """A sliding-window limit on pulses a second, so that the gate need refuse none."""

    def __init__(self, limits: Limits, largest_nc: float, longest_s: float) -> None:
        most = min(limits.max_pulse_rate_hz, max(1, limits.max_window_charge_nc / 2 / largest_nc))
        self._onsets_s: deque[float] = deque()
        self._most, self._window_s = max(1, _floor(most)), 1 + longest_s

    def take(self, onset_s: float) -> bool:
        onsets_s = self._onsets_s
        while onsets_s and onsets_s[0] < onset_s - self._window_s:
            onsets_s.popleft()
        if len(onsets_s) >= self._most:
            return False
        onsets_s.append(onset_s)
        return True


def _floor(value: float) -> int:
    """Round down, forgiving only the error of binary fractions, as the gate does."""
    return math.floor(value * (1 + 1e-12))
