"""Finds a spectral peak above the aperiodic (1/f) background."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import AfterValidator

from dbs_controller.deferred import Work
from dbs_controller.dsp import Array, Mask
from dbs_controller.dsp.spectrum import welch

USUAL_BAND_HZ = (3.0, 45.0)
FEWEST_SAMPLES = 2.5
"""No rhythm is followed with fewer samples in a cycle."""
# A peak has this many times the background's power, and reaches this many bins to each side.
_PEAK_RATIO, _PEAK_BINS = 4, 3
_FEWEST_BINS = 8


def _rising(band: tuple[float, float]) -> tuple[float, float]:
    if not 0 < band[0] < band[1]:
        raise ValueError("a band is two frequencies above 0, the lower first")
    return band


Band = Annotated[tuple[float, float], AfterValidator(_rising)]


class Rhythm(NamedTuple):
    frequency_hz: float
    background: float
    """The aperiodic background's power per Hz at that frequency."""

    def overturns(self, old: "Rhythm") -> bool:
        """Whether a calibration on `old` is over 10% off, or assumed far too much noise."""
        moved = abs(self.frequency_hz / old.frequency_hz - 1) > 0.1
        return moved or _PEAK_RATIO * self.background < old.background


def fit_aperiodic(hz: Array, power: Array, segments: int) -> Work[Array]:
    """Fit log P = a + b log f three times, each time without the last fit's peaks."""
    log_hz, below = np.log(hz), np.ones(len(hz), dtype=bool)
    for _ in range(3):
        line = np.polyfit(log_hz[below], np.log(power[below]), 1)
        # The mean of log P is below the log of its mean by about Euler's constant ÷ segments.
        background: Array = np.exp(np.polyval(line, log_hz) + 0.6 / segments)
        below = power < _PEAK_RATIO * background
        yield
    return background


def find_peak(
    signal: Array,
    rate_hz: float,
    band_hz: Band,
    known_hz: float | None = None,
    excluded_hz: Sequence[Band] = (),
) -> Work[Rhythm]:
    """Return the band's strongest peak, or the background at a frequency that is known."""
    low_hz, high_hz = band_hz[0], min(band_hz[1], rate_hz / FEWEST_SAMPLES)
    # A segment lasts a second, or four of the slowest cycles.
    length = min(len(signal), round(rate_hz * max(1, 4 / low_hz)))
    hz, power, segments = yield from welch(signal, rate_hz, length)
    # The fit reaches an octave beyond the band, but not into an anti-aliasing filter's roll-off.
    top_hz = min(2 * high_hz, max(rate_hz / FEWEST_SAMPLES, 1.1 * high_hz))
    fitted = (hz >= low_hz / 2) & (hz <= top_hz)
    inside = ((hz >= low_hz) & (hz <= high_hz))[fitted]
    for start_hz, end_hz in excluded_hz:
        inside &= (hz[fitted] < start_hz) | (hz[fitted] > end_hz)
    if not inside.any() or fitted.sum() < _FEWEST_BINS:
        return Rhythm(known_hz or (low_hz + high_hz) / 2, float(np.median(power)))
    hz, power = hz[fitted], power[fitted]
    background = yield from fit_aperiodic(hz, power, segments)
    if known_hz is None:
        # The ratio to the background alone would favour a clean rhythm's harmonics over itself.
        excess = np.convolve(power - background, np.hanning(2 * _PEAK_BINS + 1), "same")
        merit = np.where(inside, excess / np.sqrt(background) * (excess > 0), -1)
        peak = _fundamental(hz, power, inside, int(merit.argmax()))
        near = slice(max(0, peak - _PEAK_BINS), peak + _PEAK_BINS + 1)
        known_hz = float(np.average(hz[near], weights=power[near]))
    return Rhythm(known_hz, float(np.interp(np.log(known_hz), np.log(hz), background)))


def _fundamental(hz: Array, power: Array, inside: Mask, peak: int) -> int:
    """If the peak is a harmonic of a stronger one, as in a spike-and-wave rhythm, return that.

    Two unrelated rhythms may be an octave apart, so the first three harmonics must all stand out.
    """
    for order in range(6, 1, -1):
        tops = np.interp(hz[peak] / order * np.arange(1, 4), hz, power)
        dips = np.interp(hz[peak] / order * (np.arange(1, 4) + 0.5), hz, power)
        first = int(np.abs(hz - hz[peak] / order).argmin())
        if inside[first : first + 2].any() and tops[0] > power[peak] and all(tops > 2 * dips):
            return first
    return peak
