"""The `line-noise` stage: an adaptive canceller of sinusoids, which shifts no other phase."""

import math
from array import array
from collections import deque
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from dbs_controller.compiled import STATE, kernel
from dbs_controller.deferred import Periodic, Work
from dbs_controller.dsp import Array
from dbs_controller.dsp.decimation import decimate
from dbs_controller.dsp.peaks import USUAL_BAND_HZ, Band
from dbs_controller.dsp.spectrum import is_mains
from dbs_controller.stages.base import AdaptiveStage, Bounds, Report, StageContext, StageSettings
from dbs_controller.stages.block import Block, joined
from dbs_controller.stages.line_noise.fit import Line, find_lines, is_among, track
from dbs_controller.stages.line_noise.tones import find_tone, is_harmonic
from dbs_controller.stages.window import Window
from dbs_protocol.wire.events import EventName

# The mains is removed only within this factor of the rhythm: further off it does no harm.
_MAINS_WITHIN = 1.7
# A residual with this many times the usual SD holds a transient.
_DISTURBED = 10.0


class LineNoiseSettings(StageSettings):
    """It finds steady lines by itself, from the mains or a stimulator, and subtracts them."""

    kind: Literal["line-noise"] = "line-noise"
    band_hz: Band | None = None
    """Where to look for lines. By default, up to an octave beyond the estimator's band."""
    keep_hz: float | None = Field(default=None, gt=0)
    """A line at this frequency is the rhythm, and stays in with its harmonics. By default it is
    the estimator's `frequency_hz`, if the estimator does not search."""

    def build(self, context: StageContext) -> "LineNoise":
        return LineNoise(self, context)


class _Model(NamedTuple):
    lines: list[Line]
    tone_hz: float | None


@dataclass
class _Channel:
    lines: list[Line] = field(default_factory=list)
    known_hz: list[float] = field(default_factory=list)
    tone_hz: float | None = None
    sd: float = math.inf
    """Of the residual, at its quieter times."""


@kernel(STATE, STATE, 0, 0, 0)
def _subtract(values: Any, table: Any, width: int, offset: int, hop: int) -> None:
    """Subtract Re((p + w d) exp(i ω n)), where n counts from the hop's start.

    `table` has the channel, ω, p and d of each line. The weight w falls from 1 to 0 over the hop,
    as a step from the last phasor p + d would have every frequency.
    """
    for row in range(len(values) // width):
        n = offset + row
        fade = math.cos(math.pi / 2 * min(1.0, n / hop))
        weight = fade * fade
        for at in range(0, len(table), 6):
            real, imaginary = (
                table[at + 2] + weight * table[at + 4],
                table[at + 3] + weight * table[at + 5],
            )
            angle = table[at + 1] * n
            values[row * width + int(table[at])] -= real * math.cos(angle) - imaginary * math.sin(
                angle
            )


class LineNoise(AdaptiveStage):
    def __init__(self, settings: LineNoiseSettings, context: StageContext) -> None:
        self._context, (low_hz, high_hz) = context, context.band_hz
        # Below the usual band, a regular heartbeat has steady harmonics.
        lowest_hz = max(low_hz / 2, min(low_hz, USUAL_BAND_HZ[0]) * 0.8)
        self._band_hz = settings.band_hz or (lowest_hz, 2 * high_hz)
        self._everywhere, self._keep_hz = (
            bool(settings.band_hz),
            settings.keep_hz or context.named_hz,
        )
        self._channels = [_Channel() for _ in context.channels]
        self._table, self._start, self._hop = array("d"), 0, context.hop
        self._blocks: list[Block] = []
        self._recent: deque[Array] = deque(maxlen=3)  # the decimated input of the last hops
        self._tracking = Periodic[tuple[dict[Line, Line | None], dict[int, float]]]()

    def process(self, block: Block) -> Block:
        if not self._table:
            return block
        self._blocks.append(block)
        values, offset = array("d", block.values.tobytes()), block.first_sample - self._start
        _subtract.run(values, self._table, block.width, offset, self._hop)
        return block.changed(values=memoryview(values).toreadonly())

    def skip(self, samples: int) -> None:
        self._blocks.clear()

    def update(self, sample: int, rhythm: bool) -> None:
        tracked, sds = self._tracking.result() or ({}, {})
        self._table, self._start = array("d"), sample
        for index, channel in enumerate(self._channels):
            pairs = [(old, tracked.get(old, old)) for old in channel.lines]
            channel.lines = [new for _, new in pairs if new]
            channel.sd = min(sds.get(index, channel.sd), 1.01 * channel.sd) or math.inf
            # While a line's amplitude changes quickly, more of it is left than of the rhythm.
            if any(
                not new or abs(old.at(new.time_s).phasor - new.phasor) > channel.sd
                for old, new in pairs
            ):
                self._context.reports.append(Report(None, sample, index))
            for old, new in pairs:
                self._table.extend(self._row(index, old, new) if new else ())
        blocks, self._blocks = self._blocks, []
        if sum(map(len, blocks)) == self._hop:
            self._tracking.start(self._track(blocks, sample, [e.lines for e in self._channels]))
        else:
            self._recent.clear()

    def passes(self) -> Bounds | None:
        return None if self._table else Bounds()

    def idle(self) -> bool:
        return self._tracking.advance()

    def fit(self, channel: int, window: Window) -> Work[tuple[Window, _Model]]:
        own, (low_hz, high_hz) = self._channels[channel], self._context.band_hz
        tone_hz = own.tone_hz

        def wanted(hz: float) -> bool:
            near = (
                low_hz <= hz <= high_hz or 1 / _MAINS_WITHIN < hz / window.rhythm_hz < _MAINS_WITHIN
            )
            harmless = is_mains(hz, window.rate_hz) and not (near or self._everywhere)
            return not harmless and not is_harmonic(hz, tone_hz)

        part, found = yield from find_lines(window, self._band_hz, wanted, own.known_hz)
        new = [each for each in found if not is_among(each.line.frequency_hz, own.known_hz)]
        if new and not tone_hz:
            tone_hz = yield from find_tone(part, found, new, (low_hz, high_hz), self._keep_hz)
        if found := [each for each in found if not is_harmonic(each.line.frequency_hz, tone_hz)]:
            window = part.minus(np.sum([each.differences for each in found], axis=0))
        return window, _Model([each.line for each in found], tone_hz)

    def adopt(self, channel: int, model: _Model, sample: int) -> None:
        own, reports = self._channels[channel], self._context.reports
        if len(model.lines) != len(own.lines):
            reports.append(Report(None, sample, channel))
        # A line that is being tracked keeps its phasor, which is newer than the fit's.
        own.lines = [next((e for e in own.lines if _same(e, new)), new) for new in model.lines]
        news = [(EventName.LINE, each.frequency_hz) for each in model.lines]
        news = [(name, hz) for name, hz in news if not is_among(hz, own.known_hz)]
        own.known_hz = [*own.known_hz, *(hz for _, hz in news)]
        if model.tone_hz and not own.tone_hz and not self._keep_hz:
            news.append((EventName.TONE, model.tone_hz))
        own.tone_hz = model.tone_hz
        reports += (
            Report(n, sample, channel, 1, f"{hz:.4g} Hz", {"frequency_hz": float(hz)})
            for n, hz in news
        )

    def _row(self, channel: int, old: Line, new: Line) -> tuple[float, ...]:
        rate_hz, factor = self._context.rate_hz, self._context.factor
        angle = math.tau * new.frequency_hz / rate_hz
        # The phasors were fitted to decimated samples, so decimation's gain is undone.
        gain = math.sin(angle * factor / 2) / (factor * math.sin(angle / 2))
        before, after = (each.at(self._start / rate_hz).phasor / gain for each in (old, new))
        return channel, angle, after.real, after.imag, (before - after).real, (before - after).imag

    def _track(
        self, blocks: list[Block], end: int, lines: list[list[Line]]
    ) -> Work[tuple[dict[Line, Line | None], dict[int, float]]]:
        """Return what becomes of each line, and the SD of each channel's residual."""
        factor, rate_hz = self._context.factor, self._context.rate_hz / self._context.factor
        self._recent.append(decimate(joined(blocks, len(lines)), factor))
        samples, hop = np.concatenate(self._recent), self._hop // factor
        end_s = (end - (factor + 1) / 2) / self._context.rate_hz
        time_s, tracked, sds = end_s - np.arange(len(samples))[::-1] / rate_hz, {}, {}
        for index in (index for index, own in enumerate(lines) if own):
            yield
            residual = samples[:, index] - np.sum([each.wave(time_s) for each in lines[index]], 0)
            if len(known := residual[np.isfinite(residual)]) < hop or not known.std():
                continue
            sds[index] = float(known.std())
            calm = sds[index] < _DISTURBED * self._channels[index].sd
            for line in lines[index]:
                # A modulated line is tracked quickly, so it needs a narrower band.
                part = residual if line.modulated else residual[-hop:]
                tracked[line] = track(line.at(end_s), part, rate_hz, calm)
        return tracked, sds


def _same(old: Line, new: Line) -> bool:
    return is_among(old.frequency_hz, [new.frequency_hz]) and old.modulated == new.modulated
