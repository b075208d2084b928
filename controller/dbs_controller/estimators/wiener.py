"""The causal Wiener filter for the zero-phase analytic signal.

Let g be the impulse response of the zero-phase band-pass and Hilbert transform, so that the wanted
value is z[n] = Σ g[k] x[n − k] over all k. Its terms with k < 0 need future samples. An AR model
predicts those linearly from the past, so they fold into the weights on the past, and one FIR is
left. All of it works on the signal's differences, which removes any offset and flattens the
spectrum.
"""

from typing import NamedTuple

import numpy as np
from scipy.signal import butter, fftconvolve, lfilter, sosfreqz

from dbs_controller.deferred import Work
from dbs_controller.dsp import Array
from dbs_controller.dsp.autoregression import autocovariance, yule_walker

# How far back the model looks, and how far the filter.
ORDER_CYCLES, LENGTH_CYCLES = 4.0, 8.0
# Fitting the model is one slice, which at this order takes about half a millisecond.
MAX_ORDER = 500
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
    """The autocovariance of the last `new` differences. Its taper overlaps the last window's."""
    faded = differences[-(new + 2 * lags) :].copy()
    edge = min(2 * lags, len(faded) // 4)
    ramp = np.sin(np.pi / 2 * (np.arange(edge) + 0.5) / edge)
    faded[:edge] *= ramp
    faded[len(faded) - edge :] *= ramp[::-1]
    return autocovariance(faded, lags)


def design(
    products: Array, cycle: float, width: float, length: int, leads: tuple[float, float]
) -> Work[Filters]:
    """`cycle` is the rhythm's period and `leads` are those of the two outputs, all in samples."""
    model, _ = yule_walker(products, 1e-6)
    whitening = np.append(1, -model)
    yield
    impulse_response = lfilter([1], whitening, np.eye(1, length)[0])
    yield
    # A second-order Butterworth band-pass, forward and back, on the positive frequencies.
    size = 1 << int(np.ceil(np.log2(2 * length)))
    angles = 2 * np.pi * np.arange(1, size // 2) / size
    edges = np.minimum((1 + np.array([-width, width]) / 2) / cycle, _HIGHEST)
    sections = butter(2, edges, "bandpass", output="sos", fs=1)
    yield
    gain = 2 * np.abs(sosfreqz(sections, angles)[1]) ** 2
    differencing = 1 - np.exp(-1j * angles)
    on_differences = gain / differencing
    rows = []
    for lead in leads:
        yield
        kernel = np.fft.ifft(np.append(0, on_differences * np.exp(1j * lead * angles)), size)
        weights, future = kernel[:length].copy(), kernel[: -length - 1 : -1]
        yield
        # The kernel's weights on the future fall on the model's forecasts, and so on the past.
        on_innovations = fftconvolve(future, impulse_response[::-1])[length - 1 :][: len(model)]
        yield
        weights[: len(model)] += fftconvolve(model, on_innovations[::-1])[len(model) - 1 :]
        rows += [weights.real, weights.imag]
    yield
    response = np.fft.fft(rows[0] + 1j * rows[1], size)[1 : size // 2] * differencing
    near = np.abs(angles * cycle / (2 * np.pi) - 1) < _NEAR
    rows.append(np.pad(model, (0, length - len(model))))
    passed = float(np.sum(np.abs(response[near]) ** 2) / size / 2)
    return Filters(np.array(rows)[:, ::-1].copy(), passed)
