"""What can be foretold of a signal's next difference, from the last few."""

import math

import numpy as np
from numpy.typing import NDArray

from dbs_controller.deferred import Work
from dbs_controller.estimators.rhythm import TINY, Array

# The model looks back this long, within these bounds in samples, over a floor with this share of
# the power.
_ORDER_S, _ORDERS, _FLOOR = 0.1, (12, 64), 1e-9
# Nor is any band trusted more than this one: what is matched with it has errors of its own there.
_TRUSTED_HZ = np.linspace(25, 45, 9)


def whitening(
    differences: Array, spoilt: NDArray[np.bool_], rate_hz: float
) -> Work[tuple[Array, float]]:
    """Weights, for the newest first, that leave white noise; and the SD of that."""
    from scipy.linalg import solve_toeplitz

    order = max(_ORDERS[0], min(_ORDERS[1], round(_ORDER_S * rate_hz)))
    # Each unspoilt part is faded by itself: cut off short, a strong line would fill the spectrum.
    edges = np.flatnonzero(np.diff(~spoilt, prepend=False, append=False)).reshape(-1, 2)
    fade = np.zeros(len(differences) + order)
    for start, end in edges:
        fade[start:end] = np.minimum(1, np.hanning(end - start + 2)[1:-1] * 2)
    faded = np.append(differences, np.zeros(order)) * fade
    yield
    products = np.correlate(faded, faded[:-order]) / (fade.dot(fade) + TINY)
    products[0] = (1 + _FLOOR) * products[0] + TINY
    model = solve_toeplitz(products[:-1], products[1:])
    turns = np.exp(-2j * np.pi * np.minimum(_TRUSTED_HZ / rate_hz, 0.45))
    gains = np.abs(np.polyval(np.append(-model[::-1], 1), turns) * (1 - turns)) ** 2
    noise = (products[0] - model.dot(products[1:])) / np.median(gains)
    products[:2] += noise * np.array([2, -1])  # white before the differences
    model = solve_toeplitz(products[:-1], products[1:])
    return np.append(1, -model), math.sqrt(products[0] - model.dot(products[1:]))


def foretold(differences: Array, spoilt: NDArray[np.bool_], rate_hz: float) -> Work[Array]:
    """With the model's forecasts in place of those that are spoilt."""
    weights, _ = yield from whitening(differences, spoilt, rate_hz)
    model, order = -weights[:0:-1], len(weights) - 1
    filled = np.append(np.zeros(order), differences)
    for count, index in enumerate(np.flatnonzero(spoilt)):
        filled[order + index] = model.dot(filled[index : order + index])
        if count % order == 0:
            yield
    return filled[order:]
