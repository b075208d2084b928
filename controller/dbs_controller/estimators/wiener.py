"""The causal filter that best predicts the zero-phase analytic signal.

Forecasting the signal with an autoregressive model and then filtering it both ways is linear in the
past samples, so it folds into one FIR. All of it works on the signal's differences, which removes
any offset and flattens the spectrum.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_toeplitz
from scipy.signal import fftconvolve, lfilter

from dbs_controller.deferred import Work
from dbs_controller.estimators.rhythm import Array

# How far back the model looks, and how far the filter.
ORDER_CYCLES, LENGTH_CYCLES = 4.0, 8.0
# Fitting the model is one slice, which at this order takes about half a millisecond.
MAX_ORDER = 500
# The covariance is summed over this many samples in one slice.
_SLICE = 2000
# White noise of this share of the power is added, so that a pure tone still has a stable model.
_LOADING = 1e-6
# Noise counts as near the rhythm within this share of its frequency: the widest band allowed.
_NEAR = 0.75
# As a share of the rate: a band must end below one half.
_HIGHEST = 0.499


class Filters(NamedTuple):
    weights: Array
    """A column for each past difference, oldest first. The rows: the real and imaginary parts of
    the estimate, then of the forecast, then the model's prediction of the next difference."""
    passed: float
    """The estimate's power for noise near the rhythm of one unit per cycle a sample."""


def covariance(differences: Array, new: int, lags: int) -> Work[Array]:
    """For each lag, the sum of products over the last `new` differences.

    Both ends are faded, and the fade reaches back over the last stretch's. Cutting a strong rhythm
    off short would leak its power into the rest of the spectrum.
    """
    faded = differences[-(new + 2 * lags) :].copy()
    edge = min(2 * lags, len(faded) // 4)
    ramp = np.sin(np.pi / 2 * (np.arange(edge) + 0.5) / edge)
    faded[:edge] *= ramp
    faded[len(faded) - edge :] *= ramp[::-1]
    padded, sums = np.append(np.zeros(lags), faded), np.zeros(lags + 1)
    for start in range(0, len(faded), _SLICE):
        part = padded[start : start + lags + _SLICE]
        sums += np.correlate(part, part[lags:])[::-1]
        yield
    return sums


def design(
    products: Array, cycle: float, width: float, length: int, leads: tuple[float, float]
) -> Work[Filters]:
    """`cycle` is the rhythm's period and `leads` are those of the two outputs, all in samples."""
    steadied = products / (products[0] or 1.0)
    steadied[0] = 1 + _LOADING
    model = solve_toeplitz(steadied[:-1], steadied[1:])
    whitening = np.append(1, -model)
    yield
    ringing = lfilter([1], whitening, np.eye(1, length)[0])
    yield
    # A second-order Butterworth band-pass, forward and back, on the positive frequencies.
    size = 1 << int(np.ceil(np.log2(2 * length)))
    angles = 2 * np.pi * np.arange(1, size // 2) / size
    tangent = np.tan(angles / 2)
    low, high = np.tan(np.pi * np.minimum((1 + np.array([-width, width]) / 2) / cycle, _HIGHEST))
    gain = 2 / (1 + ((tangent**2 - low * high) / ((high - low) * tangent)) ** 4)
    differencing = 1 - np.exp(-1j * angles)
    on_differences = gain / differencing
    rows = []
    for lead in leads:
        yield
        kernel = np.fft.ifft(np.append(0, on_differences * np.exp(1j * lead * angles)), size)
        weights, future = kernel[:length].copy(), kernel[: -length - 1 : -1]
        yield
        # The kernel's weights on the future fall on the model's forecasts, and so on the past.
        on_innovations = fftconvolve(future, ringing[::-1])[length - 1 :][: len(model)]
        yield
        weights[: len(model)] += fftconvolve(model, on_innovations[::-1])[len(model) - 1 :]
        rows += [weights.real, weights.imag]
    yield
    response = np.fft.fft(rows[0] + 1j * rows[1], size)[1 : size // 2] * differencing
    near = np.abs(angles * cycle / (2 * np.pi) - 1) < _NEAR
    rows.append(np.pad(model, (0, length - len(model))))
    passed = float(np.sum(np.abs(response[near]) ** 2) / size / 2)
    return Filters(np.array(rows)[:, ::-1].copy(), passed)
