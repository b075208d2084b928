"""Cleans the samples as they come, by what the surveyor has found.

A sample of a clean signal costs one append. Like the watch, it works in slices between frames, and
what it finds takes effect at a later look.
"""

import math
from array import array
from typing import NamedTuple

import numpy as np

from dbs_controller.deferred import Deferred, Work
from dbs_controller.estimators.base import Estimator
from dbs_controller.estimators.rhythm import Array
from dbs_controller.pipeline.dirt.beats import LARGEST_BEAT, Beats, lack
from dbs_controller.pipeline.dirt.lines import Line, follow, is_among
from dbs_controller.pipeline.dirt.pops import Pops
from dbs_controller.pipeline.dirt.surveyor import HISTORY_S, Findings, Surveyor
from dbs_controller.pipeline.watch.rhythm_watch import RhythmWatch
from dbs_protocol.wire.device import DeviceInfo

# A rail that dithers is known only after this long.
_STUCK_S = 1.2


class _Look(NamedTuple):
    levels: Array
    sample: int
    """The last of them."""
    lines: list[Line]
    extremes: tuple[float, float, float] | None
    """The largest step, the lowest value and the highest."""


class Cleaner:
    def __init__(
        self, estimator: Estimator, watch: RhythmWatch, device: DeviceInfo, baseline_s: float
    ) -> None:
        self.raw = array("d")
        """The samples since the last look, with NaN for each that is not to be believed."""
        self.pops = Pops(device.rate_hz)
        self.surveyor = Surveyor(estimator, device.rate_hz / watch.group, baseline_s, device.source)
        self.shift = 0.0
        """What the last sound sample was changed by."""
        self._estimator, self._watch, self._rate_hz = estimator, watch, device.rate_hz
        self._pending: Deferred[_Look] | None = None
        self._lines: list[Line] = []
        self._lines_at = self._wave_from = 0
        self._before = self._lines, self._lines_at
        self._wave: list[float] = []
        self._last: tuple[int, float] | None = None  # a sample, and its value without the lines
        self._beats: Beats | None = None
        self._next = self._summed = 0
        self._sum = 0.0

    @property
    def limits(self) -> tuple[float, float, float]:
        """A sample between the first two, and within the third of the last, needs no `take`."""
        pops = self.pops
        return pops.low, pops.high, -1.0 if pops.held or self._lines or self._beats else pops.jump

    def take(self, value: float, sample: int, step: float) -> float:
        """The sample without its dirt, or NaN. `step` is from the last that was believed."""
        level = value
        if self._lines:
            if not 0 <= sample - self._wave_from < len(self._wave):
                self._foresee(sample)
            level -= self._wave[sample - self._wave_from]
            step = (level - self._last[1]) / (sample - self._last[0]) if self._last else 0.0
            self._last = sample, level
        if self.pops.spoils(level, step):
            level = math.nan
        if self._beats:
            level = self._without_beats(self._beats, level, sample)
        if not math.isnan(level):
            self.shift = level - value
        return level

    def look(self, sample: int) -> bool:
        """Before this sample, at each of the watch's looks. True if a line has come or gone."""
        count = len(self._lines)
        if self._pending:
            look, surveyor = self._pending.result(), self.surveyor
            self._before = self._lines, self._lines_at
            self._lines, self._lines_at, self._wave = look.lines, look.sample, []
            if look.extremes:
                self.pops.learn(*look.extremes)
            if self._watch.stuck:
                surveyor.levels[-round(_STUCK_S * self._rate_hz / self._watch.group) :] = math.nan
            if found := surveyor.look(look.levels, look.sample - (self._watch.group - 1) / 2):
                self._adopt(found, sample)
            if surveyor.relearnt:
                self._watch.defer()
            if not self._lines:
                self._last, self.shift = None, self.shift if self._beats else 0.0
        raw, self.raw = self.raw, array("d")
        work = self._work(raw, sample - 1, self._lines, self._lines_at, self.pops.jump)
        self._pending = Deferred(work, sample)
        if len(self._lines) > count:
            self.pops.forget()
        return len(self._lines) != count

    def skip(self, samples: int) -> None:
        group = self._watch.group
        self.raw.extend(
            [math.nan] * (min(samples, round(HISTORY_S * self._rate_hz)) // group * group)
        )

    def idle(self) -> None:
        if self._pending and not self._pending.done:
            self._pending.advance()
        else:
            self.surveyor.idle()

    def _foresee(self, sample: int) -> None:
        """From the last look's lines to this one's gradually, as a step has every frequency."""
        count, (before, before_at) = self._watch.period, self._before
        self._wave_from = sample
        time_s = (sample + np.arange(count)) / self._rate_hz
        wave = _sum_of(self._lines, time_s - self._lines_at / self._rate_hz)
        if len(before) == len(self._lines):
            behind = _sum_of(before, time_s - before_at / self._rate_hz) - wave
            wave += behind * np.cos(np.pi / 2 * np.arange(count) / count) ** 2
        self._wave = wave.tolist()

    def _adopt(self, found: Findings, sample: int) -> None:
        if found.lines is not None:
            followed, self._lines = self._lines, []
            for line in found.lines:
                same = (e for e in followed if is_among(e.frequency_hz, [line.frequency_hz]))
                self._lines.append(
                    next(same, line.later((self._lines_at - found.sample) / self._rate_hz))
                )
            if set(followed) != set(self._lines):
                self._last = None
        heartbeat = self.surveyor.heartbeat
        if heartbeat is None:
            self._beats, self.pops.least = None, (0.0, 0.0)
            return
        if self._beats:
            self._beats.newest = heartbeat
        else:
            self._beats = Beats(heartbeat, self._rate_hz / self._watch.group)
            self._next, self._sum, self._summed = sample, 0.0, 0
        slope = np.abs(np.diff(heartbeat.shape) / np.diff(heartbeat.time_s)).max()
        self.pops.least = (
            LARGEST_BEAT * float(slope) / self._rate_hz,
            LARGEST_BEAT * float(np.ptp(heartbeat.shape)),
        )

    def _without_beats(self, beats: Beats, level: float, sample: int) -> float:
        group, rate_hz = self._watch.group, self._rate_hz
        for each in range(max(self._next, sample - self._watch.period), sample + 1):
            self._sum += level if each == sample else math.nan
            self._summed += 1
            if self._summed == group:
                changed = beats.step((each - (group - 1) / 2) / rate_hz, self._sum / group)
                self._sum, self._summed = 0.0, 0
                if changed and len(more := lack(*changed, (sample - 1) / rate_hz, rate_hz)):
                    self._estimator.amend(more)
                    self._watch.amend(more)
        self._next = sample + 1
        return level - float(beats.at(np.array(sample / rate_hz)))

    def _work(
        self, raw: "array[float]", last: int, lines: list[Line], lines_at: int, jump: float
    ) -> Work[_Look]:
        samples, group = np.array(raw), self._watch.group
        levels = samples if group == 1 else samples.reshape(-1, group).mean(axis=1)
        if lines:
            yield
            lines = [line.later((last - lines_at) / self._rate_hz) for line in lines]
            samples = samples - _sum_of(lines, np.arange(1 - len(samples), 1) / self._rate_hz)
        step = float(np.fmax.reduce(np.abs(samples[1:] - samples[:-1]), initial=0))
        if not step:
            return _Look(levels, last, lines, None)
        extremes = step, float(np.fmin.reduce(samples)), float(np.fmax.reduce(samples))
        followed = (follow(line, samples, self._rate_hz, step < jump) for line in lines)
        return _Look(levels, last, [line for line in followed if line], extremes)


def _sum_of(lines: list[Line], time_s: Array) -> Array:
    total: Array = np.sum([line.wave(time_s) for line in lines], axis=0)
    return total
