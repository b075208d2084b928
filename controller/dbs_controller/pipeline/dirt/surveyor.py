"""Surveys the last few seconds again and again, and decides what to take out of the signal."""

import math
from typing import NamedTuple

import numpy as np

from dbs_controller.deferred import Deferred, Work
from dbs_controller.estimators.base import Estimator
from dbs_controller.estimators.rhythm import Array, find_rhythm
from dbs_controller.pipeline.dirt.heartbeat import Heartbeat
from dbs_controller.pipeline.dirt.lines import Line, is_among, is_mains
from dbs_controller.pipeline.dirt.survey import survey
from dbs_controller.pipeline.dirt.tones import find_tone, heights
from dbs_controller.pipeline.watch.presence import FAINT, LOOK_S
from dbs_protocol.wire.events import EventName

HISTORY_S = 10.0
# In looks: the time for a survey's work, and from one to the next. They come sooner in the
# calibration, and sooner still while pulses wait for one or a choice is in doubt.
_WORK, _USUAL, _EARLY, _URGENT = 2, 20, 10, 5
# A calibration that lacks more signal than this is made again, in at least this share of its time.
_LACKING_S, _ENOUGH = 0.5, 0.45
# Lines are taken out up to this factor beyond the band. The mains is only within the second factor
# of the rhythm: further off it does no harm, and nearly every signal has it.
_BEYOND, _MAINS_BEYOND = 2.0, 1.7
# A tone may move by this share of its frequency, and is still left in with its harmonics.
_TONE_MOVES = 0.1
# A heartbeat is given up after so many surveys that do not show it.
_MISSED = 3


class Findings(NamedTuple):
    lines: list[Line] | None
    """As they were at `sample`. None if they were not sought."""
    tone: Line | None
    heartbeat: Heartbeat | None
    sample: float
    differences: Array
    spans_s: float
    sound_s: float
    flawed: bool
    """Whether some of it was a pop, or no signal."""
    moved: bool
    """Whether its rhythm is not the estimator's."""


class Surveyor:
    def __init__(
        self, estimator: Estimator, rate_hz: float, baseline_s: float, source: str
    ) -> None:
        """`rate_hz` is that of the levels, and `source` is the device's."""
        self.levels = np.empty(0)
        self.heartbeat: Heartbeat | None = None
        self.waiting = False
        """Whether the estimator has learnt from dirt, and cannot yet learn anew."""
        self.relearnt = False
        """Whether it has just done so."""
        self.news: list[tuple[EventName, str]] = []
        self._estimator, self._rate_hz, self._source = estimator, rate_hz, source
        self._learns = estimator.calibrating
        self._named_hz = None if estimator.search_hz else estimator.frequency_hz
        half = min(max(estimator.relative_bandwidth, 0.5), 1.0) / 2
        around_hz = (1 - half) * estimator.frequency_hz, (1 + half) * estimator.frequency_hz
        self._band_hz = estimator.search_hz or around_hz
        self._needed_s = min(max(1.0, baseline_s), HISTORY_S)
        # The survey of look 0 decides on the calibration, and ends a look before that does.
        self._look = _WORK + 1 - round(max(1.0, baseline_s) / LOOK_S)
        self._pending: Deferred[Findings] | None = None
        self._owed = self._misses = self._unseen = 0
        self._named: list[float] = []
        self._tone: Line | None = None

    def look(self, levels: Array, sample: float) -> Findings | None:
        """Take a look's levels, the last of which is at this sample."""
        self.levels = np.append(self.levels, levels)[-round(HISTORY_S * self._rate_hz) :]
        self.relearnt = False
        self._look, self._unseen = self._look + 1, self._unseen + len(levels)
        if self._pending and self._look >= self._pending.due:
            findings, self._pending = self._pending.result(), None
            self._conclude(findings, self._look - _WORK)
            return findings
        urgent = self.waiting or self._doubts(self._look)
        every = _URGENT if urgent else _EARLY if self._look < 0 else _USUAL
        if self._look % every == 0 and len(self.levels) > 1:
            fresh, self._unseen = min(1.0, self._unseen / len(self.levels)), 0
            rhythm_hz = self._estimator.frequency_hz
            work = self._work(self.levels.copy(), sample, fresh, rhythm_hz, self._look)
            self._pending = Deferred(work, self._look + _WORK)
        return None

    def idle(self) -> None:
        if self._pending:
            self._pending.advance()

    def _doubts(self, look: int) -> bool:
        """A choice from a brief calibration is checked until the history is full."""
        searched = self._source != "model" and not self._named_hz
        return searched and 0 < look < (HISTORY_S - self._needed_s) / LOOK_S

    def _work(
        self,
        levels: Array,
        sample: float,
        fresh: float,
        rhythm_hz: float,
        look: int,
    ) -> Work[Findings]:
        (low_hz, high_hz), rate_hz = self._band_hz, self._rate_hz
        # A simulation's own rhythm may come to be as steady as any line.
        seek, tone = look <= 0 or self._source != "model", self._tone if look > 0 else None

        def wanted(hz: float) -> bool:
            near = low_hz <= hz <= high_hz or 1 / _MAINS_BEYOND < hz / rhythm_hz < _MAINS_BEYOND
            if self.heartbeat and hz < low_hz:  # a regular pulse has steady harmonics
                return False
            return not _of_tone(hz, tone) and (near or not is_mains(hz, rate_hz))

        wide_hz = (low_hz / _BEYOND, high_hz * _BEYOND) if seek else None
        dirt = yield from survey(
            levels, rate_hz, wide_hz, wanted, self._named, self.heartbeat, fresh
        )
        unheard = [line for line, _ in dirt.lines if not is_among(line.frequency_hz, self._named)]
        if unheard and not tone:
            real = self._source in ("board", "recording")
            tone = yield from find_tone(
                unheard, dirt.differences, rate_hz, self._band_hz, self._named_hz, real
            )
        kept = (share for line, share in dirt.lines if _of_tone(line.frequency_hz, tone))
        lines = [line for line, _ in dirt.lines if not _of_tone(line.frequency_hz, tone)]
        differences, moved = (dirt.differences + sum(kept))[dirt.trusted(rate_hz)], False
        if self._doubts(look) and len(differences) > rate_hz:
            rhythm = yield from find_rhythm(np.cumsum(differences), rate_hz, self._band_hz)
            if rhythm.overturns(rhythm._replace(frequency_hz=rhythm_hz)):
                new, old = yield from heights(differences, rate_hz, rhythm.frequency_hz, rhythm_hz)
                moved = new > max(old, FAINT)
        return Findings(
            lines if seek else None,
            tone,
            dirt.heartbeat,
            sample,
            differences,
            len(dirt.differences) / rate_hz,
            dirt.sound_s,
            bool(dirt.pops) or len(levels) / rate_hz - dirt.sound_s > _LACKING_S,
            moved,
        )

    def _conclude(self, found: Findings, look: int) -> None:
        said = len(self.news)
        for line in found.lines or ():
            if not is_among(line.frequency_hz, self._named):
                self._named.append(line.frequency_hz)
                self.news.append((EventName.LINE, f"{line.frequency_hz:.4g} Hz"))
        self._misses = 0 if found.heartbeat else self._misses + 1
        if found.heartbeat and not self.heartbeat:
            self.news.append(
                (EventName.HEARTBEAT, f"{60 / found.heartbeat.interval_s:.0f} a minute")
            )
        if found.heartbeat or self._misses >= _MISSED:
            self.heartbeat = found.heartbeat
        if len(self.news) > said:
            self._owed = 2  # the second time, it has nothing left from before the cleaning
        elif found.moved or (found.flawed and look <= 0):
            self._owed = max(1, self._owed)
        if look < 0:
            return
        if found.tone and not self._tone and not self._named_hz and self._source != "model":
            self.news.append((EventName.TONE, f"{found.tone.frequency_hz:.4g} Hz"))
        self._tone = found.tone
        if self._owed and self._learns:
            self.waiting = found.sound_s < _ENOUGH * self._needed_s
            if not self.waiting:
                self._estimator.relearn(np.cumsum(found.differences), self._rate_hz)
                self._owed -= found.spans_s >= self._needed_s - _LACKING_S
                self.relearnt = True


def _of_tone(frequency_hz: float, tone: Line | None) -> bool:
    if tone is None:
        return False
    order = frequency_hz / tone.frequency_hz
    return order > 1 / 2 and abs(math.remainder(order, 1)) < _TONE_MOVES
