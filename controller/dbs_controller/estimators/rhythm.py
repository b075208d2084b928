"""Finds the rhythm in a stretch of signal, and the background that it stands on."""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator

from dbs_controller.estimators.deferred import Work

Array = NDArray[np.float64]

USUAL_BAND_HZ = (3.0, 45.0)
# Any lower, and a harmonic of 130 Hz stimulation could alias on to the rhythm.
_WORKING_RATE_HZ = 1000.0
# Two measures of one background, each from a second or so, differ by less than this factor.
_QUIETER = 4.0
# A rhythm that is off by less than this share is well inside the usual band.
_MOVED = 0.1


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
    return max(1, int(rate_hz / max(_WORKING_RATE_HZ, 11 * top_hz)))


def find_rhythm(
    signal: Array, rate_hz: float, band_hz: tuple[float, float], known_hz: float | None = None
) -> Work[Rhythm]:
    """The peak that adds most to the 1/f slope, or the background at a known frequency."""
    low_hz, high_hz = band_hz[0], min(band_hz[1], rate_hz / 4)
    length = min(len(signal), round(rate_hz * max(1.0, 4 / low_hz)))
    window, padded = np.hanning(length), 2 * length
    starts = np.linspace(0, len(signal) - length, 2 * len(signal) // length - 1).astype(int)
    power = np.zeros(length + 1)
    for start in starts:
        part = signal[start : start + length]
        power += np.abs(np.fft.rfft(window * (part - part.mean()), padded)) ** 2
        yield
    power = np.maximum(2 * power / (len(starts) * rate_hz * (window @ window) + 1e-300), 1e-300)
    frequencies = np.fft.rfftfreq(padded, 1 / rate_hz)
    (around,) = np.nonzero(
        (frequencies >= low_hz / 2) & (frequencies <= min(2 * high_hz, rate_hz / 2.5))
    )
    (inside,) = np.nonzero((frequencies[around] >= low_hz) & (frequencies[around] <= high_hz))
    if not len(inside) or len(around) < 8:
        return Rhythm(known_hz or (low_hz + high_hz) / 2, float(np.median(power)))
    log_hz, power = np.log(frequencies[around]), power[around]
    below = np.ones(len(around), dtype=bool)
    for _ in range(3):  # each fit leaves out the peaks that the last one showed
        slope = np.polyfit(log_hz[below], np.log(power[below]), 1)
        # The mean of a power's logarithm is below the logarithm of its mean.
        background = np.exp(np.polyval(slope, log_hz) + 0.6 / len(starts))
        below = power < 4 * background
        yield
    if known_hz is None:
        # Height above the slope alone would favour a clean rhythm's harmonics over itself.
        excess = np.convolve(power - background, np.hanning(7), "same")
        merit = excess / np.sqrt(background) * (excess > 0)
        peak = inside[np.argmax(merit[inside])]
        near = slice(max(0, peak - 3), peak + 4)
        known_hz = float(np.average(frequencies[around][near], weights=power[near]))
    return Rhythm(known_hz, float(np.interp(np.log(known_hz), log_hz, background)))
