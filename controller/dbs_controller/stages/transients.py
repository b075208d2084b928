"""Marks transients, such as electrode pops: jumps far larger than any that the signal makes."""

import math
from array import array
from collections import deque
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from dbs_controller.compiled import FLAGS, FLOATS, NEW_FLAGS, STATE, kernel
from dbs_controller.deferred import Periodic, Work
from dbs_controller.dsp import HOP_S
from dbs_controller.dsp.autoregression import impute
from dbs_controller.stages.base import AdaptiveStage, Bounds, Report, StageContext, StageSettings
from dbs_controller.stages.block import REJECTED, Block, joined
from dbs_controller.stages.outliers import (
    CALM_S,
    HOPS,
    LARGEST_BEAT,
    LONGEST_S,
    OFTEN,
    THRESHOLD,
    find_transients,
    r_peaks,
)
from dbs_controller.stages.window import Window
from dbs_protocol.wire.events import EventName

# After a large spell the limits sink with this time constant, so that its return is no transient.
_SINKING_S = 10.0


class TransientsSettings(StageSettings):
    """The samples of a transient are invalid, and the estimator's forecast stands in for them."""

    kind: Literal["transients"] = "transients"
    threshold: float = Field(default=THRESHOLD, ge=2)
    """A transient is a step this many times the usual largest, or a value 5/3 as many times the
    usual range from the signal's level."""
    longest_s: float = Field(default=LONGEST_S, gt=0, le=1)
    """One that lasts longer counts as a new level."""

    def build(self, context: StageContext) -> "Transients":
        return Transients(self, context)


class _Model(NamedTuple):
    ecg: tuple[float, float] | None
    """An ECG's largest step and size."""
    range: float
    """Of the whole window, once it is cleaned."""


@kernel(FLOATS, FLAGS, NEW_FLAGS, STATE, STATE, 0, 0.0, 0, 0)
def _detect(
    values: Any,
    masked: Any,
    flags: Any,
    limits: Any,
    state: Any,
    width: int,
    threshold: float,
    calm_samples: int,
    longest: int,
) -> bool:
    """Set `flags`, and return whether any was. For each channel there are:

    in `limits`, the level, the largest distance from it, and the largest step;
    in `state`, the last value, and the counts of masked, transient and calm samples.
    """
    found = False
    for channel in range(width):
        at, own = 4 * channel, 3 * channel
        level, reach, jump = limits[own], limits[own + 1], limits[own + 2]
        last, gap, held = state[at], state[at + 1], state[at + 2]
        for index in range(channel, len(values), width):
            if len(masked) and masked[index]:
                gap += 1
                continue
            value = values[index]
            step, away, last = abs(value - last), abs(value - level), value
            if held:
                state[at + 3] = calm = (state[at + 3] + 1) * (step < jump / threshold)
                held += 1
                if held > longest:
                    limits[own + 1] = limits[own + 2] = reach = jump = math.inf
                if held > longest or (away < reach / 5 and calm >= max(calm_samples, held / 3)):
                    held = 0.0
                else:
                    flags[index], found = REJECTED, True
            elif away >= reach or step >= jump * (1 + gap):
                flags[index], found, held, state[at + 3] = REJECTED, True, 1.0, 0.0
            gap = 0.0
        state[at], state[at + 1], state[at + 2] = last, gap, held
    return found


class Transients(AdaptiveStage):
    def __init__(self, settings: TransientsSettings, context: StageContext) -> None:
        self._settings, self._context, width = settings, context, len(context.channels)
        calm, longest = (round(each * context.rate_hz) for each in (CALM_S, settings.longest_s))
        self._constants = width, settings.threshold, max(2, calm), longest
        self._limits = array("d", [0, math.inf, math.inf] * width)
        self._state = array("d", [math.nan, 0, 0, 0] * width)
        self._hop: list[Block] = []
        self._output: Block | None = None
        self._extremes = Periodic[list[list[float]]]()
        self._usual = [_Usual() for _ in range(width)]

    def process(self, block: Block) -> Block:
        self._hop.append(block)
        flags, held = bytearray(block.flags or len(block.values)), self._state[2]
        if _detect.run(
            block.values, block.flags, flags, self._limits, self._state, *self._constants
        ):
            before = (block.flags or bytes(len(flags)))[:: block.width]
            for sample, (old, new) in enumerate(zip(before, flags[:: block.width], strict=True)):
                if new != old and not held:
                    self._context.reports.append(Report(EventName.POP, block.first_sample + sample))
                held = held if old else new
            block = block.invalidated(bytes(flags), self._output)
        self._output = block
        return block

    def skip(self, samples: int) -> None:
        self._state[::4] = array("d", [math.nan] * len(self._usual))  # this step is no transient

    def update(self, sample: int, rhythm: bool) -> None:
        threshold, limits = self._settings.threshold, self._limits
        for channel, (step, low, high) in enumerate(self._extremes.result() or ()):
            usual, at = self._usual[channel], 3 * channel
            if usual.step and math.isinf(limits[at + 2]):  # the signal has moved for good
                self._usual[channel] = usual = _Usual(usual.ecg)
            if usual.add(step, low, high, frozen=bool(self._state[4 * channel + 2])):
                limits[at] = usual.level
                limits[at + 1] = max(5 / 3 * threshold * usual.range, usual.ecg[1])
                limits[at + 2] = max(threshold * usual.step, usual.ecg[0])
        blocks, self._hop = self._hop, []
        self._extremes.start(self._measure(blocks))

    def passes(self) -> Bounds:
        level, reach, step = self._limits[:3]
        return Bounds(level - 0.99 * reach, level + 0.99 * reach, step)

    def idle(self) -> bool:
        return self._extremes.advance()

    def fit(self, channel: int, window: Window) -> Work[tuple[Window, _Model]]:
        settings = self._settings
        window, ecg = yield from remove_transients(window, settings.threshold, settings.longest_s)
        return window, _Model(ecg, float(np.ptp(np.append(0, np.cumsum(window.differences)))))

    def adopt(self, channel: int, model: _Model, sample: int) -> None:
        usual, factor = self._usual[channel], self._context.factor
        # One fit that misses the ECG only lowers the allowance for it.
        step, size = model.ecg or (0.8 * usual.ecg[0] * factor, 0.8 * usual.ecg[1])
        usual.ecg = step / factor, size
        if 0 < model.range < usual.range / 2:  # an earlier stage has begun to remove an artifact
            usual.step = usual.range = 0.0
            usual.hops.clear()

    def _measure(self, blocks: list[Block]) -> Work[list[list[float]]]:
        """Return each channel's largest step, lowest value and highest value."""
        samples = joined(blocks, len(self._usual))
        yield
        steps = np.fmax.reduce(np.abs(samples[1:] - samples[:-1]), initial=0)
        yield
        low, high = (each.reduce(samples, initial=math.nan) for each in (np.fmin, np.fmax))
        extremes: list[list[float]] = np.transpose([steps, low, high]).tolist()
        return extremes


class _Usual:
    """A channel's usual largest step, range and level in a hop."""

    def __init__(self, ecg: tuple[float, float] = (0, 0)) -> None:
        self.step = self.range = self.level = 0.0
        self.ecg = ecg
        """A step and a size that are no transient, as an ECG has them."""
        self.hops: deque[tuple[float, float, float]] = deque(maxlen=HOPS)

    def add(self, step: float, low: float, high: float, frozen: bool) -> bool:
        """Take a hop's extremes. Return whether the three figures are new."""
        if step:
            self.hops.append((step, high - low, (low + high) / 2))
        if not step or frozen or len(self.hops) <= OFTEN:
            return False
        steps, ranges, levels = zip(*self.hops, strict=True)
        kept = math.exp(-HOP_S / _SINKING_S)
        self.step = max(sorted(steps)[-OFTEN], kept * self.step)
        self.range = max(sorted(ranges)[-OFTEN], kept * self.range)
        self.level = sorted(levels[-OFTEN:])[OFTEN // 2]
        return True


def remove_transients(
    window: Window, threshold: float = THRESHOLD, longest_s: float = LONGEST_S
) -> Work[tuple[Window, tuple[float, float] | None]]:
    """Impute them with an AR model. An ECG stays in, and its largest step and size are given."""
    differences, rate_hz, ecg = window.differences, window.rate_hz, None
    yield
    samples = np.append(0, np.cumsum(differences))
    if (peaks := (yield from r_peaks(samples, rate_hz))) is not None:
        around = peaks[:, None] + np.arange(-round(HOP_S * rate_hz), round(HOP_S * rate_hz))
        beats = LARGEST_BEAT * samples.take(around, mode="clip")
        ecg = (
            float(np.median(np.abs(np.diff(beats)).max(axis=1))),
            float(np.median(np.ptp(beats, 1))),
        )
    yield
    marked = find_transients(differences, rate_hz, threshold, longest_s, ecg[0] if ecg else 0)
    if count := int(np.count_nonzero(np.diff(marked, prepend=False) & marked)):
        differences = yield from impute(differences, marked, rate_hz)
    return window._replace(differences=differences, transients=count), ecg
