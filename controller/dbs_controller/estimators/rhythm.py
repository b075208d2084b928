"""Finds the rhythm in a stretch of signal, and the background that it stands on."""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator

from dbs_controller.deferred import Work

Array = NDArray[np.float64]

USUAL_BAND_HZ = (3.0, 45.0)
# No rhythm is followed with fewer samples in a cycle.
FEWEST_SAMPLES = 2.5
# Added to a divisor, it keeps a flat signal from giving 0 / 0 and changes nothing else.
TINY = 1e-300
# Any lower, and a harmonic of 130 Hz stimulation could alias on to the rhythm.
_WORKING_RATE_HZ = 1000.0
# Two measures of one background, each from a second or so, differ by less than this factor.
_QUIETER = 4.0
# A rhythm that is off by less than this share is well inside the usual band.
_MOVED = 0.1
# After averaging, the fastest rhythm keeps at least this many samples in a cycle.
_AVERAGED_SAMPLES = 11
# A segment of the spectrum lasts at least this long, and this many of the slowest cycles.
_SEGMENT_S, _SEGMENT_CYCLES = 1.0, 4
# The slope is fitted an octave beyond the band, but only up to the rate over this, where a
# converter's filter begins to bend it. It needs so many bins.
_ROLL_OFF, _FEWEST_BINS = 2.5, 8
# A peak at the top of the band needs room for its skirt.
_SKIRT = 1.1
# It is fitted so many times, each without the bins that stood this factor above the last fit.
_FITS, _PEAK = 3, 4
# The mean of a power's logarithm is below the logarithm of its mean, by about this (Euler's
# constant) over the number of segments.
_LOG_BIAS = 0.6
# A peak reaches this many bins to each side, under the window and the padding.
_PEAK_BINS = 3


def _rising(band: tuple[float, float]) -> tuple[float, float]:
    if not 0 < band[0] < band[1]:
        raise ValueError("a band is two frequencies above 0, the lower first")
    return band


Band = Annotated[tuple[float, float], AfterValidator(_rising)]


class Rhythm(NamedTuple):
    frequency_hz: float
    background: float
    """The power per Hz that the spectrum's smooth slope has at that frequency."""

    def overturns(self, old: "Rhythm") -> bool:
        """Whether a calibration on `old` would miss this rhythm, or doubt it."""
        moved = abs(self.frequency_hz / old.frequency_hz - 1) > _MOVED
        return moved or _QUIETER * self.background < old.background


def decimation(rate_hz: float, top_hz: float) -> int:
    """How many samples to average into one, for a rhythm that may be as fast as `top_hz`."""
    return max(1, int(rate_hz / max(_WORKING_RATE_HZ, _AVERAGED_SAMPLES * top_hz)))


def grouped(changes: Array, group: int) -> Array:
    """The means of groups that end with the last. What the first lacks counts as 0."""
    if group > 1:
        changes = (
            np.append(np.zeros(-len(changes) % group), changes).reshape(-1, group).mean(axis=1)
        )
    return changes


def find_rhythm(
    signal: Array, rate_hz: float, band_hz: tuple[float, float], known_hz: float | None = None
) -> Work[Rhythm]:
    """The peak that adds most to the 1/f slope, or the background at a known frequency."""
    low_hz, high_hz = band_hz[0], min(band_hz[1], rate_hz / FEWEST_SAMPLES)
    length = min(len(signal), round(rate_hz * max(_SEGMENT_S, _SEGMENT_CYCLES / low_hz)))
    window, padded = np.hanning(length), 2 * length
    starts = np.linspace(0, len(signal) - length, 2 * len(signal) // length - 1).astype(int)
    power = np.zeros(length + 1)
    for start in starts:
        part = signal[start : start + length]
        power += np.abs(np.fft.rfft(window * (part - part.mean()), padded)) ** 2
        yield
    power = np.maximum(2 * power / (len(starts) * rate_hz * (window @ window) + TINY), TINY)
    frequencies = np.fft.rfftfreq(padded, 1 / rate_hz)
    top_hz = max(rate_hz / _ROLL_OFF, min(_SKIRT * high_hz, rate_hz / 2))
    (around,) = np.nonzero((frequencies >= low_hz / 2) & (frequencies <= min(2 * high_hz, top_hz)))
    (inside,) = np.nonzero((frequencies[around] >= low_hz) & (frequencies[around] <= high_hz))
    if not len(inside) or len(around) < _FEWEST_BINS:
        return Rhythm(known_hz or (low_hz + high_hz) / 2, float(np.median(power)))
    log_hz, power = np.log(frequencies[around]), power[around]
    below = np.ones(len(around), dtype=bool)
    for _ in range(_FITS):
        slope = np.polyfit(log_hz[below], np.log(power[below]), 1)
        background = np.exp(np.polyval(slope, log_hz) + _LOG_BIAS / len(starts))
        below = power < _PEAK * background
        yield
    if known_hz is None:
        # Height above the slope alone would favour a clean rhythm's harmonics over itself.
        excess = np.convolve(power - background, np.hanning(2 * _PEAK_BINS + 1), "same")
        merit = excess / np.sqrt(background) * (excess > 0)
        peak = inside[np.argmax(merit[inside])]
        near = slice(max(0, peak - _PEAK_BINS), peak + _PEAK_BINS + 1)
        known_hz = float(np.average(frequencies[around][near], weights=power[near]))
    return Rhythm(known_hz, float(np.interp(np.log(known_hz), log_hz, background)))
