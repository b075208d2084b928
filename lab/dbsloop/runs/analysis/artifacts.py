"""Removes stimulation artifacts from a recorded signal, offline.

An artifact, and the gap that blanking leaves, are locked to the pulse's phase. Left in, they would
produce a spurious response curve. Gaps are filled by least-squares autoregressive (AR)
interpolation (Janssen, Veldhuis and Vries 1986). The artifacts' tails are fitted as a sum of
decaying exponentials by generalized least squares. Prewhitening with the AR model removes most of
the rhythm, so that little of a real response can be mistaken for an artifact.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from dbsloop.runs.recording.data import Array, Table

Mask = NDArray[np.bool_]

# The AR model's order, in cycles of the rhythm, and the most rows that it is fitted to.
_ORDER_CYCLES, _MOST_ROWS = 1.5, 20_000
# With fewer rows than this for each coefficient, the AR model would mostly fit noise.
_ROWS_A_COEFFICIENT = 5
# The ridge term, as a share of the power. It keeps a pure tone's normal equations solvable.
_RIDGE = 1e-7
# The tails' time constants, in cycles. A slower one could not be told from a response.
_TAILS_CYCLES = 1 / np.array([128, 64, 32, 16, 8, 4])
# A tail is kept if its coefficient is this many standard errors from zero. At most this many are.
_SIGNIFICANT, _MOST_TAILS = 3.5, 6
# A spike differs from the running median of this many samples by 8 SDs of the first difference.
# That SD is estimated as 1.48 times the median absolute difference.
_SPIKE, _NEIGHBOURS = 8 * 1.48, 5


def contaminated(values: Array, rate_hz: float, pieces: Table, blanking_s: float) -> Mask:
    """Return a mask of the samples during and just after each current, held values and spikes."""
    from scipy.ndimage import median_filter

    ends_s = pieces["start_s"] + pieces["duration_s"] + blanking_s
    edges = np.zeros(len(values) + 1, np.int32)
    for step, samples in (1, np.ceil(pieces["start_s"] * rate_hz)), (-1, ends_s * rate_hz + 1):
        np.add.at(edges, np.clip(samples, 0, len(values)).astype(int), step)
    invalid: Mask = edges.cumsum(dtype=np.int32)[:-1] > 0
    # An amplifier may hold its value for longer than the controller was told.
    steps = np.abs(np.diff(values, prepend=values[0]))
    held = steps == 0
    run_index = np.cumsum(~held)
    invalid |= held & np.isin(run_index, run_index[invalid & held])
    usual = steps[~invalid & (steps > 0)]
    if len(usual):
        invalid |= np.abs(values - median_filter(values, _NEIGHBOURS)) > _SPIKE * np.median(usual)
    return invalid


def tail_regressors(
    count: int, rate_hz: float, pieces: Table, frequency_hz: float
) -> Iterator[Array]:
    """Yield the regressors for the artifacts' tails, each of shape (count,).

    Each is the current's response through a first-order low-pass, from the end of each piece on.
    Each time constant has one for all pieces and one for the cathodic pieces alone, because the
    recharge phase may leave a different artifact.
    """
    from scipy.signal import lfilter

    ends = (pieces["start_s"] + pieces["duration_s"]) * rate_hz
    pieces, ends = (each[(ends >= 0) & (ends <= count - 1)] for each in (pieces, ends))
    currents = pieces["current_ma"]
    for time_constant in _TAILS_CYCLES * rate_hz / frequency_hz:
        left = -np.expm1(-pieces["duration_s"] * rate_hz / time_constant)
        left *= np.exp((ends - np.ceil(ends)) / time_constant)
        for sizes in currents, np.minimum(currents, 0):
            impulses = np.bincount(np.ceil(ends).astype(int), sizes * left, count).astype(float)
            yield lfilter([1], [1, -math.exp(-1 / time_constant)], impulses)


def remove_artifacts(
    values: Array, gaps: Mask, quiet: Mask, shapes: Iterable[Array], cycle: float
) -> Array:
    """Interpolate the `gaps`, and subtract the regressors in `shapes` that fit significantly.

    All arrays have the shape (n,). `quiet` marks valid values far from any pulse, to which the AR
    model is fitted. `cycle` is the rhythm's period in samples. A signal that is too short for the
    AR model is only interpolated linearly.
    """
    known = np.flatnonzero(~gaps)
    values = np.interp(np.arange(len(values)), known, values[known])
    whitening = _whitening_filter(values, quiet, round(_ORDER_CYCLES * cycle))
    if whitening is None:
        return values
    columns = np.fromiter(chain((values, np.ones(len(values))), shapes), (float, len(values)))
    _interpolate(columns, gaps, whitening)
    products, order = np.zeros((len(columns),) * 2), len(whitening) - 1
    for start in range(0, len(values) - order, _MOST_ROWS):  # in parts, to spare memory
        part = columns[:, start : start + order + _MOST_ROWS]
        white = np.array([np.convolve(row, whitening, "valid") for row in part])
        products += white @ white.T
    found: Array = columns[0] - _forward_selection(products, len(known)) @ columns[1:]
    return found


def _whitening_filter(values: Array, quiet: Mask, order: int) -> Array | None:
    """Return the prediction-error filter [1, −a₁, …, −aₚ], or None if the signal is too short.

    The AR model x[n] = Σₖ aₖ x[n − k] + e[n] is fitted by ridge least squares (the covariance
    method). It uses the quiet samples, or all samples if too few are quiet.
    """
    if len(values) < (1 + _ROWS_A_COEFFICIENT) * order:
        return None
    (starts,) = np.nonzero(np.convolve(quiet, np.ones(order + 1), "valid") > order)
    if len(starts) < _ROWS_A_COEFFICIENT * order:
        starts = np.arange(len(values) - order)
    rows = sliding_window_view(values, order + 1)[starts[:: 1 + len(starts) // _MOST_ROWS], ::-1]
    products = rows.T @ rows
    products += np.eye(order + 1) * (_RIDGE * products[0, 0] or 1)
    return np.append(1, -np.linalg.solve(products[1:, 1:], products[1:, 0]))


def _interpolate(columns: Array, gaps: Mask, whitening: Array) -> None:
    """Fill the gaps in each row of `columns` (signals, n), in place, by AR interpolation.

    The missing values minimise the energy of the whitened row. With R the Toeplitz matrix of the
    filter's autocorrelation, they solve the banded system

        R[missing, missing] x[missing] = −R[missing, known] x[known]
    """
    from scipy.linalg import solveh_banded

    (missing,), order = np.nonzero(gaps), len(whitening) - 1
    if not len(missing):
        return
    autocorrelation = np.correlate(whitening, whitening, "full")
    by_lag = np.append(autocorrelation[order:], 0)
    bands = np.zeros((min(order + 1, len(missing)), len(missing)))
    for band, row in enumerate(bands):
        lags = missing[band:] - missing[: len(missing) - band]
        row[: len(lags)] = by_lag[np.minimum(lags, order + 1)]
    bands[0] *= 1 + _RIDGE**2
    columns[:, missing] = 0
    gradients = np.array([np.convolve(row, autocorrelation, "same")[missing] for row in columns])
    columns[:, missing] = -solveh_banded(bands, gradients.T, lower=True).T


def _forward_selection(products: Array, count: int) -> Array:
    """Regress variable 0 on the intercept (variable 1) and on others chosen by forward selection.

    `products` is the variables' (k, k) Gram matrix over `count` samples. Return the k − 1
    coefficients, with zero for each regressor that was not chosen.
    """
    left, chosen = products - np.outer(products[1], products[1]) / products[1, 1], [1]
    for _ in range(_MOST_TAILS):
        new = left.diagonal()[1:] > _RIDGE * products.diagonal()[1:]
        gains = left[0, 1:] ** 2 / np.where(new, left.diagonal()[1:], np.inf)
        best = 1 + int(np.argmax(gains))
        if gains[best - 1] <= _SIGNIFICANT**2 * abs(left[0, 0]) / count:
            break
        chosen.append(best)
        left -= np.outer(left[best], left[best]) / left[best, best]
    sizes = np.zeros(len(products))
    sizes[chosen] = np.linalg.solve(products[np.ix_(chosen, chosen)], products[chosen, 0])
    return sizes[1:]
