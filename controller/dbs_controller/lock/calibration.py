"""Decides when the estimator is to calibrate anew, from the detector's and the chain's findings."""

from typing import NamedTuple

import numpy as np

from dbs_controller.deferred import Deferred, Work
from dbs_controller.dsp import HOP_S, Array
from dbs_controller.dsp.peaks import Band, find_peak
from dbs_controller.dsp.prominence import CLEAR, FAINT, spectrum_of
from dbs_controller.dsp.spectrum import is_mains
from dbs_controller.estimators.base import Estimator
from dbs_controller.lock.states import Lock, State, Trigger
from dbs_controller.rhythm import WINDOW_S, Query, RhythmDetector, find_rhythms
from dbs_controller.stages.base import Report, StageContext
from dbs_controller.stages.chain import FIT_HOPS, HISTORY_S, REFIT_HOPS, Chain, Fit
from dbs_protocol.wire.events import EventName

# In hops: from one measurement of the rhythm to the next, and between fits that are urgent.
_SOON = 5
# After a rhythm is found it is measured so often, the last time with nothing from before it.
_MEASUREMENTS = 1 + round(WINDOW_S / HOP_S / _SOON)
# A rhythm is sought elsewhere once the band has had this long to show one. If it did, it is given
# longer than a pause between bursts, or a second rhythm would take its place.
_PATIENCE_S, _LOYALTY_S = 0.5, 3.0
# A calibration that lacks more signal than this is made again, in at least this share of its time.
_LACKING_S, _ENOUGH = 0.5, 0.45


class Following:
    """Recalibrates the estimator when a rhythm appears, and searches while there is none."""

    def __init__(self, estimator: Estimator, detector: RhythmDetector) -> None:
        self._estimator, self._detector = estimator, detector
        self._owed = self._countdown = self._quiet_until = 0
        self._until_search_s = _PATIENCE_S

    def pause(self, sample: int) -> None:
        """The estimator has just learnt from more signal than the detector's window holds."""
        self._quiet_until = sample + self._detector.span

    def update(self, sample: int) -> None:
        estimator, detector = self._estimator, self._detector
        was_present, rhythm = detector.present, detector.conclude()
        estimator.rhythm = present = detector.present
        if present and not was_present:
            self._owed, self._countdown = _MEASUREMENTS, 0
        if estimator.calibrating:
            self._until_search_s = _PATIENCE_S
        elif not present:
            self._until_search_s -= HOP_S
        elif self._until_search_s > 0 or self._owed <= 0:
            # A search outlasts the measurements, as an onset can show in a band beside its own.
            self._until_search_s = _LOYALTY_S
        if rhythm and sample > self._quiet_until:
            estimator.recalibrate(rhythm)
        search_hz = estimator.search_hz if self._until_search_s <= 0 else None
        width = band_width(estimator)
        detector.begin(Query(estimator.frequency_hz, width, self._measures(search_hz), search_hz))

    def _measures(self, search_hz: Band | None) -> bool:
        self._countdown -= 1
        if self._countdown > 0:
            return False
        if self._estimator.calibrating:
            # What it is learning from may be partly noise, so one measurement waits for the end.
            self._owed = 1
            return False
        self._countdown = _SOON
        if not self._detector.present:
            return search_hz is not None
        self._owed -= 1
        return self._owed >= 0


def band_width(estimator: Estimator) -> float:
    """The estimator's, but no narrower than a rhythm wanders, nor too wide for a lower flank."""
    return max(0.5, min(1.0, estimator.relative_bandwidth))


class _Review(NamedTuple):
    fit: Fit
    moved: bool
    """Whether the cleaned signal's rhythm is not the estimator's."""
    outside_hz: float | None
    """That of a stronger rhythm outside the band searched."""


class Relearning:
    """Has the chain fitted, and gives the estimator the cleaned signal if it learnt from worse."""

    def __init__(
        self,
        estimator: Estimator,
        chain: Chain,
        context: StageContext,
        lock: Lock,
        baseline_s: float,
    ) -> None:
        self._estimator, self._chain, self._context, self._lock = estimator, chain, context, lock
        self._learns, self._needed_s = estimator.calibrating, min(max(1.0, baseline_s), HISTORY_S)
        # The fit of hop 0 decides on the calibration, and ends a hop before that does.
        self._hop = FIT_HOPS - round(max(1.0, baseline_s) / HOP_S)
        self._first_hop, self._owed = self._hop + 1, 0
        self._pending: Deferred[_Review] | None = None
        self._outside_told = False

    def conclude(self, sample: int) -> bool:
        """Adopt a fit that is due. Return whether the estimator has been told to learn anew."""
        self._hop += 1
        if self._pending is None or self._hop < self._pending.due:
            return False
        (fit, moved, outside_hz), self._pending = self._pending.result(), None
        window, hop, reports = fit.window, self._hop - FIT_HOPS, self._context.reports
        self._chain.adopt(fit, sample)
        if any(e.name in (EventName.LINE, EventName.HEARTBEAT) for e in reports):
            self._owed = 2  # the second time, it has nothing left from before the cleaning
        elif moved or (hop <= 0 and (window.transients or fit.missing_s > _LACKING_S)):
            self._owed = max(1, self._owed)
        if outside_hz and not self._outside_told:
            self._outside_told, values = True, {"frequency_hz": outside_hz}
            reports.append(
                Report(EventName.RHYTHM_OUTSIDE, sample, 0, 1, f"{outside_hz:.3g} Hz", values)
            )
        if hop < 0 or not (self._owed and self._learns):
            return False
        if window.valid_s < _ENOUGH * self._needed_s:
            self._lock.fire(Trigger.SIGNAL_LACKING)
            return False
        if self._lock.state is State.UNCALIBRATED:
            self._lock.fire(Trigger.SIGNAL_ENOUGH)
            self._lock.disturb(sample, self._context.hop)
        self._estimator.relearn(np.cumsum(window.trusted), window.rate_hz)
        self._owed -= len(window.differences) / window.rate_hz >= self._needed_s - _LACKING_S
        return True

    def begin(self) -> None:
        hop, searches = self._hop, self._estimator.search_hz is not None
        # A choice from a brief calibration is checked until the history is full.
        doubts = searches and 0 < hop < (HISTORY_S - self._needed_s) / HOP_S
        urgent = doubts or self._lock.state is State.UNCALIBRATED
        every = _SOON if urgent else REFIT_HOPS // 2 if hop < 0 else REFIT_HOPS
        if hop % every == 0 and hop > self._first_hop and not self._pending:
            rhythm_hz = self._estimator.frequency_hz
            work = self._review(self._chain.fit(0, rhythm_hz), doubts, searches and hop == 0)
            self._pending = Deferred(work, hop + FIT_HOPS)

    def idle(self) -> None:
        if self._pending:
            self._pending.advance()

    def _review(self, fitting: Work[Fit], doubts: bool, widely: bool) -> Work[_Review]:
        fit = yield from fitting
        window, band_hz, moved, outside_hz = fit.window, self._context.band_hz, False, None
        signal, rate_hz = np.cumsum(window.trusted), window.rate_hz
        if doubts and len(signal) > rate_hz:
            rhythm = yield from find_peak(signal, rate_hz, band_hz)
            if rhythm.overturns(rhythm._replace(frequency_hz=window.rhythm_hz)):
                new_hz = rhythm.frequency_hz
                if recent := (
                    yield from spectrum_of(signal[-round(4 * rate_hz) :], rate_hz, new_hz)
                ):
                    moved = recent.prominence(new_hz) > max(
                        recent.prominence(window.rhythm_hz), FAINT
                    )
        if widely and len(signal) > rate_hz:
            outside_hz = yield from _stronger_outside(signal, rate_hz, band_hz)
        return _Review(fit, moved, outside_hz)


def _stronger_outside(signal: Array, rate_hz: float, band_hz: Band) -> Work[float | None]:
    """Look an octave above the band, where lines are removed, and as far below as there is time."""
    lowest_hz = max(band_hz[0] / 6, 4 * rate_hz / len(signal))
    found = []
    for part_hz in band_hz, (lowest_hz, band_hz[0]), (band_hz[1], 2 * band_hz[1]):
        found += yield from find_rhythms(signal, rate_hz, part_hz, 1)
    found = [each for each in found if not is_mains(each.frequency_hz, rate_hz)]
    best = max(found, key=lambda each: each.prominence, default=None)
    if best is None or best.prominence <= CLEAR or band_hz[0] <= best.frequency_hz <= band_hz[1]:
        return None
    return best.frequency_hz
