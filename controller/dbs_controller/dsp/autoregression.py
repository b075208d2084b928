"""Autoregressive (AR) models, x[n] = Σ a[k] x[n − 1 − k] + e[n], by the Yule-Walker equations."""

import math

import numpy as np
from scipy.linalg import solve_toeplitz

from dbs_controller.deferred import Work
from dbs_controller.dsp import TINY, Array, Mask

# The autocovariance is summed over this many samples in one slice of work.
_SLICE = 2000
# A whitening filter spans this time, within these bounds on its order.
_WHITENING_S, _ORDERS = 0.1, (12, 64)
# It trusts no band more than this one, as a template that is matched with it has errors there.
_TRUSTED_HZ = np.linspace(25, 45, 9)


def autocovariance(tapered: Array, order: int) -> Work[Array]:
    """Σ x[n] x[n − k] for k = 0 … order. An abrupt end would leak a strong peak's power."""
    padded, sums = np.append(np.zeros(order), tapered), np.zeros(order + 1)
    for start in range(0, len(tapered), _SLICE):
        part = padded[start : start + order + _SLICE]
        sums += np.correlate(part, part[order:])[::-1]
        yield
    return sums


def yule_walker(covariance: Array, loading: float) -> tuple[Array, float]:
    """Return a, and the variance of e. White noise with the share `loading` of the power is added,
    so that a pure tone still has a stable model."""
    scaled = covariance / (covariance[0] or 1.0)
    scaled[0] = 1 + loading
    model = solve_toeplitz(scaled[:-1], scaled[1:])
    return model, covariance[0] * (scaled[0] - model.dot(scaled[1:])) + TINY


def whitening(differences: Array, invalid: Mask, rate_hz: float) -> Work[tuple[Array, float]]:
    """Return the FIR filter [1, −a] that whitens a signal's differences, and the SD of e."""
    order = max(_ORDERS[0], min(_ORDERS[1], round(_WHITENING_S * rate_hz)))
    taper = np.zeros(len(differences))
    for start, end in np.flatnonzero(np.diff(~invalid, prepend=False, append=False)).reshape(-1, 2):
        taper[start:end] = np.minimum(1, np.hanning(end - start + 2)[1:-1] * 2)
    covariance = (yield from autocovariance(differences * taper, order)) / (taper @ taper + TINY)
    model, variance = yule_walker(covariance, 1e-9)
    # Add the white noise that the signal itself has in the trusted band.
    turns = np.exp(-2j * np.pi * np.minimum(_TRUSTED_HZ / rate_hz, 0.45))
    gains = np.abs(np.polyval(np.append(-model[::-1], 1), turns) * (1 - turns)) ** 2
    covariance[:2] += variance / np.median(gains) * np.array([2, -1])
    model, variance = yule_walker(covariance, 1e-9)
    return np.append(1, -model), math.sqrt(variance)


def impute(differences: Array, invalid: Mask, rate_hz: float) -> Work[Array]:
    """Replace the invalid differences with the model's predictions."""
    weights, _ = yield from whitening(differences, invalid, rate_hz)
    model, order = -weights[:0:-1], len(weights) - 1
    filled = np.append(np.zeros(order), differences)
    for count, index in enumerate(np.flatnonzero(invalid)):
        filled[order + index] = model.dot(filled[index : order + index])
        if count % order == 0:
            yield
    return filled[order:]
