"""A predictive control law for one stimulus at a time, from the posterior of an ARX model.

Let ŷ be the signal predicted with no further stimulus, h the response to a stimulus of size 1, and
w an exponential discount. With E over the posterior, the cost of a size s and its minimum are

    J(s) = E[Σ w[k] (ŷ[k] + s h[k])²],    s = −Σ w[k] E[h[k]] ŷ[k] / Σ w[k] E[h[k]²]

This is cautious control (Åström and Wittenmark 1995): uncertainty about h makes s smaller. The
delay is part of h. ŷ is linear in the history, so the real-time path needs one matrix product.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dbs_controller.deferred import Work
from dbs_controller.dsp import TINY, Array
from dbs_controller.strategies.self_tuning.arx import Posterior
from dbs_controller.strategies.self_tuning.grid import Grid
from dbs_controller.strategies.self_tuning.history import CHARGE, COLUMNS, SIGNAL

# The prediction horizon, and the time constant of w. Later stimuli deal with the far future.
_HORIZON_CYCLES, _DISCOUNT_CYCLES = 10.0, 1.5
_STEPS_A_SLICE = 30


class ControlLaw(NamedTuple):
    posterior: Posterior
    gains: Array
    """(candidates, 3 × (nb + ahead)). Its product with `History.around` is the best size for each
    candidate bin: those that can be chosen, the next, and a quarter of a cycle more."""
    certainty: float
    """|E[h]|² / E[|h|²]. It is 0 if h is as likely as −h, and 1 if h is known."""
    power_gain: float
    """Σ E[h²]: the variance that white stimuli of unit variance would add to the signal."""
    noise_power: float
    """The variance that the model's noise adds to the signal over the horizon."""
    peak_rms: float
    """The largest RMS of h over one cycle."""
    impulse_responses: Array
    """Draws of the response to a unit charge in one bin with no recharge, (draws, horizon)."""


def design_law(posterior: Posterior, grid: Grid, pattern: tuple[float, ...]) -> Work[ControlLaw]:
    """`pattern` is the charge of a stimulus of size 1 in each of its bins."""
    a, b = -posterior.a_polynomial[1:], posterior.b_mean
    horizon = len(b) + grid.bins(_HORIZON_CYCLES)
    # The last row is the impulse response of 1 / A, from which the prediction is made.
    numerators = np.vstack([posterior.b_draws, np.eye(1, len(b))])
    responses = yield from _impulse_responses(
        np.vstack([posterior.a_draws, a]), numerators, horizon
    )
    responses *= _stabilising_decay(responses, len(b), grid.bins(1))
    to_charge, to_noise = responses[:-1], responses[-1]
    h = sum(share * _delayed(to_charge, lag) for lag, share in enumerate(pattern) if share)
    discount = np.exp(-np.arange(horizon) / (_DISCOUNT_CYCLES * grid.cycle))
    # The cost is taken about the signal's own mean, so that a drift asks for no stimulus.
    h = h - np.average(h, axis=1, weights=discount)[:, None]
    mean, square = np.mean(h, axis=0), np.mean(np.square(h), axis=0)
    energy = square @ discount + TINY
    yield

    gains = []
    back, ahead = len(b), grid.skipped + grid.choices + len(pattern)
    for choice in range(grid.choices + 1 + grid.bins(1 / 4)):
        # The chain rule carries ∂s/∂ŷ back to ∂s/∂e in each coming bin, and on to y and u.
        by_prediction = _delayed(-mean * discount / energy, grid.skipped + choice)
        by_noise = np.correlate(by_prediction, to_noise, "full")[horizon - 1 :]
        rows = np.zeros((back + ahead, COLUMNS))
        rows[back - len(a) : back, SIGNAL] = np.correlate(a, by_noise, "full")[: -len(a) - 1 : -1]
        rows[1:, CHARGE] = np.correlate(by_noise, b, "full")[: back + ahead - 1]
        if len(posterior.artifact):
            through_artifact = np.convolve(rows[:, SIGNAL], posterior.artifact[::-1])
            rows[:, CHARGE] -= through_artifact[len(posterior.artifact) - 1 :]
        gains.append(rows.ravel())
        yield
    return ControlLaw(
        posterior,
        np.array(gains),
        certainty=float(mean**2 @ discount / energy),
        power_gain=float(square.sum()),
        noise_power=float(posterior.noise_variance * to_noise @ to_noise),
        peak_rms=float(np.sqrt(sliding_window_view(square, grid.bins(1)).mean(axis=1).max())),
        impulse_responses=to_charge,
    )


def _impulse_responses(a: Array, b: Array, length: int) -> Work[Array]:
    """Return the impulse responses, (models, length), for a, (models, na), and b, (models, nb).

    SciPy's `lfilter` takes only one model at a time.
    """
    order, backwards = a.shape[1], a[:, ::-1].copy()
    out = np.zeros((len(a), order + length))
    out[:, order : order + b.shape[1]] = b
    for step in range(length):
        out[:, order + step] += np.vecdot(backwards, out[:, step : order + step])
        if step % _STEPS_A_SLICE == 0:
            yield
    return out[:, order:]


def _stabilising_decay(responses: Array, start: int, cycle: int) -> Array:
    """Return the exponential factors that keep each response from growing after bin `start`.

    A fitted model may be unstable, but the tissue's response is bounded.
    """
    squares = np.square(responses) + TINY
    first, last = squares[:, start - cycle : start].sum(axis=1), squares[:, -cycle:].sum(axis=1)
    rates = np.maximum(0, np.log(last / first)) / 2 / (squares.shape[1] - start)
    factors: Array = np.exp(-rates[:, None] * np.arange(squares.shape[1]))
    return factors


def _delayed(values: Array, bins: int) -> Array:
    shifted = np.zeros_like(values)
    shifted[..., bins:] = values[..., : max(0, values.shape[-1] - bins)]
    return shifted
