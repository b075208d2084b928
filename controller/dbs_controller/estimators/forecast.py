"""A calibrated estimator: an autoregressive forecast and a zero-phase filter in one FIR."""

import math
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from dbs_controller.deferred import Deferred, Work
from dbs_controller.dsp import TINY, Array
from dbs_controller.dsp.peaks import USUAL_BAND_HZ, Band, Rhythm, find_peak
from dbs_controller.estimators import wiener
from dbs_controller.estimators.base import Estimator, EstimatorSettings, Sensing

# A fit starts this long before it is used, so that it can be done between frames.
_FITTING_S = 0.1
# The first fit waits for the baseline's end, within these bounds. One that starts afresh later
# learns from the shorter.
_SHORTEST_CALIBRATION_S, _LONGEST_CALIBRATION_S = 1.0, 120.0
# The usual power is a running mean over this many cycles.
_USUAL_CYCLES = 20
# A memory with this many times the present power is of something else, such as a loose lead.
_DROWNED = 10.0
# Windows whose powers are within this factor are of the same signal.
_ALIKE = 1.5
# What it reports until it has found the rhythm: the middle of the beta band.
_GUESS_HZ = 20.0
# After a gap, the estimate is trusted again once the filter has seen this many cycles.
_LOCK_CYCLES = 3
# Noise has strong moments too, so they count for less while the usual power is low. The noise is
# multiplied by 1 + _DOUBT × lack⁴, where the lack is noise ÷ usual power, and at most _MOST_LACK.
_DOUBT, _MOST_LACK = 30, 4
# The background at a known frequency is fitted from this factor below it to this factor above.
_AROUND = 3


class ForecastSettings(EstimatorSettings):
    """It gives no estimate until the end of the baseline, or for the first second."""

    kind: Literal["forecast"] = "forecast"
    frequency_hz: float | None = Field(default=None, gt=0)
    """The rhythm's frequency. By default it is found in the baseline."""
    search_hz: Band = USUAL_BAND_HZ
    """The band in which to look for the rhythm."""
    relative_bandwidth: float = Field(default=0.5, ge=0.05, le=1.5)
    """The width of the band whose phase is wanted, as a share of the frequency."""
    refit_s: float = Field(default=2.0, ge=0.5)
    """How often the model is fitted anew."""
    memory_s: float = Field(default=60.0, gt=0)
    """The time constant with which a fit forgets the past."""

    def highest_hz(self) -> float:
        return self.frequency_hz or self.search_hz[1]

    def build(self, sensing: Sensing) -> "Forecast":
        sensing.require_rate(self.frequency_hz or self.search_hz[0])
        return Forecast(self, sensing)


class _Fit(NamedTuple):
    frequency_hz: float
    background: float
    covariance: Array
    weight: float
    """How many samples the covariance is a sum of, less those forgotten."""
    filters: wiener.Filters


class Forecast(Estimator):
    def __init__(self, settings: ForecastSettings, sensing: Sensing) -> None:
        self._settings, self._lead_s = settings, sensing.lead_s
        slowest_hz, fastest_hz = (
            (settings.frequency_hz,) * 2 if settings.frequency_hz else settings.search_hz
        )
        self.frequency_hz = settings.frequency_hz or min(_GUESS_HZ, fastest_hz)
        self.lock_s, self.confidence = _LOCK_CYCLES / self.frequency_hz, 0.0
        self.calibrating, self.relative_bandwidth = True, settings.relative_bandwidth
        self.search_hz = None if settings.frequency_hz else settings.search_hz
        self._rate_hz = sensing.rate_hz
        calibration_s = min(
            max(_SHORTEST_CALIBRATION_S, sensing.baseline_s), _LONGEST_CALIBRATION_S
        )
        self._next_fit = round((calibration_s - _FITTING_S) * self._rate_hz)
        self._kept = math.ceil(
            (settings.refit_s + wiener.LENGTH_CYCLES * 2 / slowest_hz) * self._rate_hz
        )
        self._differences = np.zeros(self._next_fit + 3 * self._kept)
        self._end, self._count, self._fitted = self._kept, 0, 0
        self._fit: _Fit | None = None
        self._pending: Deferred[_Fit] | None = None
        self._past: list[float] | None = None
        self._newest = [0.0] * 5
        self._last: float | None = None
        self._usual = self._follow = 0.0
        self._estimate, self._expected, self._noise = 0j, 0.0, math.inf

    def step(self, sample: float) -> complex:
        new, self._last = 0.0 if self._last is None else sample - self._last, sample
        if self._fit:
            real, imaginary, real_on, imaginary_on, expected = self._past or self._weigh_past()
            a, b, c, d, e = self._newest
            real, imaginary = real + a * new, imaginary + b * new
            self._estimate = complex(real, imaginary)
            self.ahead = complex(real_on + c * new, imaginary_on + d * new)
            self._expected = expected + e * new
            power = real * real + imaginary * imaginary
            self._usual += self._follow * (power - self._usual)
            lack = self._noise / (self._usual + self._noise / _MOST_LACK)
            doubt = 1 + _DOUBT * lack * lack * lack * lack
            self.confidence = power / (power + self._noise * doubt)
        self._store(new)
        return self._estimate

    def bridge(self) -> complex:
        """Impute the sample with the AR model's prediction."""
        return self._estimate if self._last is None else self.step(self._last + self._expected)

    def expected(self) -> float:
        return self._last + self._expected if self._fit and self._last is not None else math.nan

    def recalibrate(self, rhythm: Rhythm) -> None:
        fit = self._fit
        if fit is None:
            return
        count = min(self._kept, round(_SHORTEST_CALIBRATION_S * self._rate_hz))
        recent = self._differences[self._end - count : self._end]
        unfitted = self._differences[self._end - (self._count - self._fitted) : self._end]
        remembered = (fit.covariance[0] + unfitted.dot(unfitted)) / (fit.weight + len(unfitted))
        drowned = remembered > _DROWNED * recent.dot(recent) / count
        if drowned or rhythm.overturns(Rhythm(fit.frequency_hz, fit.background)):
            # More than the last second makes a better model, if it is no larger than that.
            more = self._differences[self._end - min(self._kept, self._count) : self._end]
            if not drowned and more.var() < _ALIKE * recent.var():
                recent = more
            self._begin_fit(self._design(recent.copy(), len(recent), rhythm, None))

    def relearn(self, signal: Array, rate_hz: float) -> None:
        self._begin_fit(self._refit(np.diff(signal), len(signal) - 1, None))

    def amend(self, changes: Array) -> None:
        if self._last is not None:
            changes = changes[-self._kept :]
            self._differences[self._end - len(changes) : self._end] += np.diff(changes, prepend=0)
            self._last, self._past = self._last + changes.item(-1), None

    def idle(self) -> None:
        if self._fit and self._past is None:
            self._past = self._weigh_past()
        if self._pending:
            self._pending.advance()

    def _weigh_past(self) -> list[float]:
        """All of each sum but the coming sample's term, which is all that is left for `step`."""
        assert self._fit is not None
        weights = self._fit.filters.weights
        sums: list[float] = (
            weights[:, :-1]
            .dot(self._differences[self._end - weights.shape[1] + 1 : self._end])
            .tolist()
        )
        return sums

    def _store(self, difference: float) -> None:
        if self._end == len(self._differences):
            self._differences[: self._kept] = self._differences[-self._kept :]
            self._end = self._kept
        self._differences[self._end] = difference
        self._end += 1
        self._count += 1
        self._past = None
        if self._pending and self._count >= self._pending.due:
            self._adopt(self._pending.result())
        elif self._count >= self._next_fit:
            new = self._count - self._fitted
            recent = self._differences[max(0, self._end - max(new, self._kept)) : self._end].copy()
            self._begin_fit(self._refit(recent, new, self._fit))

    def _begin_fit(self, work: Work[_Fit]) -> None:
        self._pending = Deferred(work, self._count + math.ceil(_FITTING_S * self._rate_hz))
        self._fitted = self._count
        self._next_fit = self._count + round(self._settings.refit_s * self._rate_hz)

    def _refit(self, differences: Array, new: int, last: _Fit | None) -> Work[_Fit]:
        settings, rate_hz = self._settings, self._rate_hz
        if last:
            rhythm = Rhythm(last.frequency_hz, last.background)
        else:
            known_hz = settings.frequency_hz
            band_hz = (known_hz / _AROUND, _AROUND * known_hz) if known_hz else settings.search_hz
            signal = np.cumsum(differences[-new:])
            rhythm = yield from find_peak(signal, rate_hz, band_hz, known_hz)
        return (yield from self._design(differences, new, rhythm, last))

    def _design(
        self, differences: Array, new: int, rhythm: Rhythm, last: _Fit | None
    ) -> Work[_Fit]:
        settings, rate_hz = self._settings, self._rate_hz
        cycle = rate_hz / rhythm.frequency_hz
        order = min(wiener.MAX_ORDER, round(wiener.ORDER_CYCLES * cycle))
        length = round(wiener.LENGTH_CYCLES * cycle)
        covariance, weight = (yield from wiener.covariance(differences, new, order)), float(new)
        if last:
            # An artifact that slipped through must not drown a minute of signal.
            ratio = covariance[0] / weight / (last.covariance[0] / last.weight + TINY)
            if last.covariance[0] and ratio > _DROWNED:
                covariance *= _DROWNED / ratio
            kept = math.exp(-new / rate_hz / settings.memory_s)
            covariance, weight = covariance + kept * last.covariance, weight + kept * last.weight
        leads = (0.0, self._lead_s * rate_hz)
        filters = yield from wiener.design(
            covariance, cycle, settings.relative_bandwidth, length, leads
        )
        return _Fit(*rhythm, covariance, weight, filters)

    def _adopt(self, fit: _Fit) -> None:
        self._fit, self._pending, self.calibrating = fit, None, False
        self.frequency_hz, self.lock_s = fit.frequency_hz, _LOCK_CYCLES / fit.frequency_hz
        self._newest = fit.filters.weights[:, -1].tolist()
        self._noise = fit.background * fit.filters.passed * self._rate_hz + TINY
        self._follow = fit.frequency_hz / self._rate_hz / _USUAL_CYCLES
