"""Power spectra, and the mains' place in them."""

import math

import numpy as np

from dbs_controller.deferred import Work
from dbs_controller.dsp import TINY, Array

MAINS_HZ = (50.0, 60.0)
_MAINS_TOLERANCE_HZ = 0.4


def periodogram(tapered: Array, size: int) -> Array:
    """|FFT|² of a tapered signal that is padded to `size` samples, from 0 to half the rate."""
    power: Array = np.abs(np.fft.rfft(tapered, size)) ** 2
    return power


def welch(signal: Array, rate_hz: float, length: int) -> Work[tuple[Array, Array, int]]:
    """Return the frequencies, the power per Hz, and the number of segments (Welch 1967).

    A segment with over ten times the power of the lower quartile is weighted down to that, so that
    a burst of an artifact does not outweigh the rest. SciPy's has no weights, and cannot pause.
    """
    window, spectra, sizes = np.hanning(length), [], []
    for start in np.linspace(0, len(signal) - length, 2 * len(signal) // length - 1).astype(int):
        segment = signal[start : start + length]
        spectra.append(periodogram(window * (segment - segment.mean()), 2 * length))
        sizes.append(np.square(window[1:] * np.diff(segment)).sum() + TINY)
        yield
    usual = sorted(each for each in sizes if each > TINY) or sizes
    weights = np.minimum(1, 10 * usual[len(usual) // 4] / np.array(sizes))
    power = 2 * weights @ np.array(spectra) / weights.sum()
    density = np.maximum(power / (rate_hz * (window @ window) + TINY), TINY)
    return np.arange(length + 1.0) * rate_hz / (2 * length), density, len(sizes)


def alias_hz(frequency_hz: float, rate_hz: float) -> float:
    """The frequency at which a sinusoid appears once it is sampled."""
    return abs(math.remainder(frequency_hz, rate_hz))


def is_mains(frequency_hz: float, rate_hz: float) -> bool:
    """Whether it is the mains' frequency as sampled, or its second or third harmonic."""
    known_hz = (e for hz in MAINS_HZ for e in (alias_hz(hz, rate_hz), 2 * hz, 3 * hz))
    return any(abs(frequency_hz - each) < _MAINS_TOLERANCE_HZ for each in known_hz)
