"""What the analysis would take from scipy.signal, whose import outlasts a brief run.

The tests hold each equal to scipy's.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dbsloop.runs.recording.data import Array

# Each end is continued by this many samples, turned over. It is scipy's choice for this filter.
_PADDING = 15


def recursive(values: Array, feedback: Sequence[float]) -> Array:
    """The y with y[k] + Σ feedback[i] y[k − 1 − i] = values[k], which is a banded system."""
    from scipy.linalg.blas import dtbsv

    bands = np.tile([1.0, *feedback], (len(values), 1)).T
    solved: Array = dtbsv(len(feedback), bands, values, lower=1, diag=1)
    return solved


def band_pass(values: Array, low: float, high: float) -> Array:
    """A second-order Butterworth, forward and back. The edges are in cycles a sample."""
    low, high = math.tan(math.pi * low), math.tan(math.pi * high)
    half = (high - low) / 2 * complex(-1, 1) / math.sqrt(2)
    poles = half + np.array([1, -1]) * np.sqrt(half * half - low * high)
    padding = min(_PADDING, len(values) - 1)
    before, after = values[padding:0:-1], values[-2 : -padding - 2 : -1]
    passed = np.concatenate([2 * values[0] - before, values, 2 * values[-1] - after])
    for _ in "forward", "back":
        passed -= passed[0]  # as if it had always stood there
        for pole in poles:
            passed[2:] -= passed[:-2]
            passed *= (high - low) / abs(1 - pole) ** 2
            sampled = (1 + pole) / (1 - pole)
            passed = recursive(passed, (-2 * sampled.real, abs(sampled) ** 2))
        passed = passed[::-1]
    return passed[padding : len(passed) - padding]


def welch(values: Array, rate_hz: float, length: int) -> tuple[Array, Array]:
    """Frequencies and the power per Hz, from Hann windows that overlap by half."""
    window = np.sin(np.pi * np.arange(length) / length) ** 2 if length > 1 else np.ones(1)
    segments = sliding_window_view(values, length)[:: length - length // 2]
    spectra = np.fft.rfft((segments - segments.mean(axis=1, keepdims=True)) * window)
    power = (np.abs(spectra) ** 2).mean(axis=0) / (rate_hz * window.dot(window))
    power[1 : (length + 1) // 2] *= 2
    return np.arange(len(power), dtype=float) * rate_hz / length, power
