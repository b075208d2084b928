"""Watches the samples for whether there is a rhythm at all, whatever the estimator.

A sample costs one append. Each look at them is done in slices between frames, and takes effect at
the sample at which the next one begins.
"""

import math
from array import array
from typing import NamedTuple

import numpy as np

from dbs_controller.deferred import Deferred, Work
from dbs_controller.estimators.base import Estimator
from dbs_controller.estimators.rhythm import (
    USUAL_BAND_HZ,
    Array,
    Band,
    Rhythm,
    decimation,
    find_rhythm,
    grouped,
)
from dbs_controller.pipeline.watch.presence import CLEAR, FAINT, LOOK_S, WINDOW_S, Presence
from dbs_controller.pipeline.watch.prominence import Spectra, Stretch
from dbs_controller.pipeline.watch.rail import Rail

# A rhythm slower than 4 Hz needs a longer window, to hold this many cycles, up to a length
# whose slices are still brief.
_WINDOW_CYCLES, _LONGEST_WINDOW_S = 6.0, 12.0
# The band is the estimator's, as a share of the frequency, but no narrower than a rhythm wanders,
# and no wider than leaves a lower flank.
_NARROWEST, _WIDEST = 0.5, 1.0
# A survey measures the rhythm for the estimator. It costs more than a look, so it is rarer.
_SURVEY_LOOKS = 5
# After a rhythm is found there are this many, the last of a window with nothing from before it.
_SURVEYS = 1 + round(WINDOW_S / LOOK_S / _SURVEY_LOOKS)
# A rhythm is sought elsewhere once the band has had this long to show one. If it did, it is given
# longer than a pause between bursts, or a second rhythm would take its place.
_PATIENCE_S, _LOYALTY_S = 0.5, 3.0


class _Look(NamedTuple):
    stuck: bool
    prominence: float = 0.0
    loudness: float = 0.0
    rhythm: Rhythm | None = None


class RhythmWatch:
    def __init__(self, estimator: Estimator, rate_hz: float) -> None:
        self.heard = array("d")
        """The samples since the last look, with NaN for each that is not to be believed."""
        self.due = 0
        """The sample before which `look` must be called."""
        self.present = False
        self.faint = True
        """Whether the last look showed no clear rhythm."""
        self.since = 0
        """The sample at which `present` last changed."""
        self.stuck = False
        """Whether the signal is on a rail, or flat but for dither."""
        self._estimator, self._presence, self._rail = estimator, Presence(), Rail()
        slowest_hz, fastest_hz = estimator.search_hz or (estimator.frequency_hz,) * 2
        self.group = decimation(rate_hz, max(fastest_hz, USUAL_BAND_HZ[1]))
        self._rate_hz = rate_hz / self.group
        self.period = self.group * max(1, round(LOOK_S * self._rate_hz))
        # A search that merely may end on a slow rhythm does not put off the stop for all others.
        usual_hz = max(slowest_hz, min(fastest_hz, _WINDOW_CYCLES / WINDOW_S))
        window_s = max(WINDOW_S, min(_LONGEST_WINDOW_S, _WINDOW_CYCLES / usual_hz))
        length = math.ceil(window_s * self._rate_hz)
        self._levels, self._slowest_hz = np.full(length, math.nan), slowest_hz
        self._amends, self._amended = np.zeros(length), False
        self._spectra = Spectra(self._rate_hz, length, estimator.frequency_hz)
        self._pending: Deferred[_Look] | None = None
        self._surveys = self._until_survey = self._quiet_until = 0
        self._until_search_s = _PATIENCE_S

    def look(self, raw: "array[float]") -> None:
        """Conclude the last look, and begin the next. `raw` is `heard` before any cleaning."""
        estimator = self._estimator
        if self._pending:
            self._conclude(self._pending.result())
        search_hz = estimator.search_hz if self._until_search_s <= 0 else None
        survey = self._survey_due(search_hz)
        heard, self.heard = self.heard, array("d")
        self.due += self.period
        if self._amended:  # only now, when no look is at work on them
            self._levels = self._levels + self._amends
            self._amends[:], self._amended = 0, False
        work = self._work(heard, raw, estimator.frequency_hz, survey, search_hz)
        self._pending = Deferred(work, self.due)

    def skip(self, samples: int) -> None:
        """Pass over samples that never came. The looks that they would have had are put off."""
        # Whole groups, so that each look's samples still divide into them.
        count = self.group * min(samples // self.group, len(self._levels))
        self.heard.extend([math.nan] * count)
        self.due += samples

    def defer(self) -> None:
        """The estimator has just learnt from more signal than a look has, so let it be for now."""
        self._quiet_until = self.due + self.group * len(self._levels)

    def amend(self, changes: Array) -> None:
        """Each of the last samples should have been greater by so much."""
        count = min(len(changes), len(self.heard))
        if count:
            np.frombuffer(self.heard)[-count:] += changes[-count:]
        if len(earlier := grouped(changes[: len(changes) - count], self.group)):
            self._amends[-len(earlier) :] += earlier[-len(self._amends) :]
            self._amended = True

    def idle(self) -> None:
        if self._pending:
            self._pending.advance()

    def _conclude(self, look: _Look) -> None:
        self.stuck, self.faint = look.stuck, look.prominence < FAINT
        self._presence.weigh(look.prominence, look.loudness)
        if self._presence.present != self.present:
            self.present, self.since = self._presence.present, self.due
            if self.present:
                self._surveys, self._until_survey = _SURVEYS, 0
        self._estimator.rhythm = self.present
        if self._estimator.calibrating:
            self._until_search_s = _PATIENCE_S
        elif not self.present:
            self._until_search_s -= LOOK_S
        elif self._until_search_s > 0 or self._surveys <= 0:
            # A search goes on through the surveys, as an onset can show in a band beside its own.
            self._until_search_s = _LOYALTY_S
        if look.rhythm and self.due > self._quiet_until:
            self._estimator.recalibrate(look.rhythm)

    def _survey_due(self, search_hz: Band | None) -> bool:
        self._until_survey -= 1
        if self._until_survey > 0:
            return False
        self._until_survey = _SURVEY_LOOKS
        if self._estimator.calibrating:
            # What it is learning from may be partly noise, so one survey waits for the end.
            self._surveys, self._until_survey = 1, 0
            return False
        if not self.present:
            return search_hz is not None
        self._surveys -= 1
        return self._surveys >= 0

    def _work(
        self,
        heard: "array[float]",
        raw: "array[float]",
        frequency_hz: float,
        survey: bool,
        search_hz: Band | None,
    ) -> Work[_Look]:
        samples = np.array(heard)
        yield
        stuck = self._rail.stuck(np.array(raw), self.present)
        self._remember(samples)
        yield
        stretch = yield from self._spectra.clean(self._levels, max(frequency_hz, self._slowest_hz))
        if stretch is None:
            return _Look(stuck)
        yield
        prominence = self._prominence(stretch, frequency_hz)
        rhythm = None
        if survey and search_hz:
            rhythm = yield from self._search(stretch, search_hz, max(CLEAR, prominence))
        if survey and self.present and not rhythm:
            around_hz = (frequency_hz / 3, 3 * frequency_hz)
            rhythm = yield from find_rhythm(stretch.signal, self._rate_hz, around_hz, frequency_hz)
        return _Look(stuck, prominence, stretch.loudness, rhythm)

    def _remember(self, samples: Array) -> None:
        levels = samples.reshape(-1, self.group).mean(axis=1)
        self._levels = np.append(self._levels, levels)[len(levels) :]

    def _search(self, stretch: Stretch, band_hz: Band, least: float) -> Work[Rhythm | None]:
        yield
        rhythm = yield from find_rhythm(stretch.signal, self._rate_hz, band_hz)
        yield
        return rhythm if self._prominence(stretch, rhythm.frequency_hz) > least else None

    def _prominence(self, stretch: Stretch, frequency_hz: float) -> float:
        width = max(_NARROWEST, min(_WIDEST, self._estimator.relative_bandwidth))
        return self._spectra.prominence(stretch, frequency_hz, width)
