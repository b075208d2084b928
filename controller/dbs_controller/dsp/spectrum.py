"""Power spectra, and the mains' place in them."""

import math

import numpy as np
from scipy.fft import rfft

from dbs_controller.deferred import Work
from dbs_controller.dsp import TINY, Array

MAINS_HZ = (50.0, 60.0)
_MAINS_TOLERANCE_HZ = 0.4


def periodogram(tapered: Array, size: int) -> Array:
    """|FFT|² of a tapered signal that is padded to `size` samples, from 0 to half the rate."""
    power: Array = np.abs(rfft(tapered, size)) ** 2
    return power


def welch(signal: Array, rate_hz: float, length: int) -> Work[tuple[Array, Array, int]]:
    """Return the frequencies, the power per Hz, and the number of segments (Welch 1967).

    SciPy's cannot pause between segments, and takes ten times as long for each.
    """
    window, power = np.hanning(length), np.zeros(length + 1)
    starts = np.linspace(0, len(signal) - length, 2 * len(signal) // length - 1).astype(int)
    for start in starts:
        segment = signal[start : start + length]
        power += periodogram(window * (segment - segment.mean()), 2 * length)
        yield
    density = np.maximum(2 * power / (len(starts) * rate_hz * (window @ window) + TINY), TINY)
    return np.arange(length + 1.0) * rate_hz / (2 * length), density, len(starts)


def alias_hz(frequency_hz: float, rate_hz: float) -> float:
    """The frequency at which a sinusoid appears once it is sampled."""
    return abs(math.remainder(frequency_hz, rate_hz))


def is_mains(frequency_hz: float, rate_hz: float) -> bool:
    """Whether it is the mains' frequency as sampled, or its second or third harmonic."""
    known_hz = (e for hz in MAINS_HZ for e in (alias_hz(hz, rate_hz), 2 * hz, 3 * hz))
    return any(abs(frequency_hz - each) < _MAINS_TOLERANCE_HZ for each in known_hz)
