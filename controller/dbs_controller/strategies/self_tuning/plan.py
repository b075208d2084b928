"""From a posterior to the best stimulus for any recent history.

A stimulus of size s adds s × h to the signal that is foreseen without it, ŷ. The sum of squares to
come is least, on average over the posterior, at s = −E[h]·ŷ ÷ E[h·h]. Doubt about h thus makes a
stimulus smaller, and a delay is allowed for, since h has it. ŷ is linear in the history, so all
that is left for the path to the answer is one product with a matrix.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dbs_controller.deferred import Work
from dbs_controller.strategies.self_tuning.grid import Grid
from dbs_controller.strategies.self_tuning.history import CHARGE, SIGNAL, Array
from dbs_controller.strategies.self_tuning.posterior import Posterior

# How long a response is followed. A rhythm that rings for longer is held by later stimuli anyway.
_HORIZON_CYCLES = 10.0
# The future counts for less with this time constant, as later stimuli will deal with it.
_DISCOUNT_CYCLES = 1.5
_STEPS_A_SLICE = 30


class Plan(NamedTuple):
    posterior: Posterior
    weights: Array
    """Times the flattened history, the best size for a stimulus in each bin that can be chosen,
    in the next, and for a quarter of a cycle more."""
    certainty: float
    """|E[h]|² ÷ E[|h|²]: 0 if the response could as well be the opposite, and 1 if it is known."""
    stir: float
    """The variance that random stimuli of size 1 are expected to add, if one came in each bin."""
    chance: float
    """The variance that noise adds over the same time."""
    push: float
    """The RMS by which a stimulus of size 1 is expected to move the rhythm, at its peak."""
    response: Array
    """The draws of h, for a charge of 1 in one bin and with no recharge."""


def make_plan(posterior: Posterior, grid: Grid, pattern: tuple[float, ...]) -> Work[Plan]:
    length = posterior.charge.shape[1] + grid.bins(_HORIZON_CYCLES)
    a, b = -posterior.whitening[1:], posterior.effect
    # The last row is the response to noise, from which the forecast is made.
    inputs = np.vstack([posterior.charge, np.eye(1, len(b))])
    responses = yield from _ring(np.vstack([posterior.own, a]), inputs, length)
    responses *= _steadying(responses, len(b), grid.bins(1))
    single, ringing = responses[:-1], responses[-1]
    h = sum(share * _later(single, lag) for lag, share in enumerate(pattern) if share)
    discount = np.exp(-np.arange(length) / (_DISCOUNT_CYCLES * grid.cycle))
    # The squares are about the signal's own mean, so that a drift asks for no stimulus.
    h = h - np.average(h, axis=1, weights=discount)[:, None]
    mean, square = np.mean(h, axis=0), np.mean(np.square(h), axis=0)
    energy = square @ discount + 1e-300
    yield

    weights = []
    back, ahead = len(b), grid.skipped + grid.choices + len(pattern)
    for choice in range(grid.choices + 1 + grid.bins(1 / 4)):
        wanted = _later(-mean * discount / energy, grid.skipped + choice)
        # What noise in each coming bin would add to the product, and so what each term does.
        through = np.correlate(wanted, ringing, "full")[length - 1 :]
        rows = np.zeros((back + ahead, 3))
        rows[back - len(a) : back, SIGNAL] = np.correlate(a, through, "full")[: -len(a) - 1 : -1]
        rows[1:, CHARGE] = np.correlate(through, b, "full")[: back + ahead - 1]
        if len(posterior.artifact):
            shown = np.convolve(rows[:, SIGNAL], posterior.artifact[::-1])
            rows[:, CHARGE] -= shown[len(posterior.artifact) - 1 :]
        weights.append(rows.ravel())
        yield
    push = np.sqrt(sliding_window_view(square, grid.bins(1)).mean(axis=1).max())
    certainty = mean**2 @ discount / energy
    stir, chance = float(square.sum()), float(posterior.noise * ringing @ ringing)
    return Plan(posterior, np.array(weights), float(certainty), stir, chance, float(push), single)


def _ring(own: Array, inputs: Array, length: int) -> Work[Array]:
    """Each row of `inputs` through the dynamics in the same row of `own`."""
    order, backwards = own.shape[1], own[:, ::-1].copy()
    out = np.zeros((len(own), order + length))
    out[:, order : order + inputs.shape[1]] = inputs
    for step in range(length):
        out[:, order + step] += np.vecdot(backwards, out[:, step : order + step])
        if step % _STEPS_A_SLICE == 0:
            yield
    return out[:, order:]


def _steadying(responses: Array, start: int, cycle: int) -> Array:
    """Factors that keep each from growing after `start`. A fit may explode, but tissue does not."""
    squares = np.square(responses) + 1e-300
    first, last = squares[:, start - cycle : start].sum(axis=1), squares[:, -cycle:].sum(axis=1)
    rates = np.maximum(0, np.log(last / first)) / 2 / (squares.shape[1] - start)
    factors: Array = np.exp(-rates[:, None] * np.arange(squares.shape[1]))
    return factors


def _later(values: Array, bins: int) -> Array:
    shifted = np.zeros_like(values)
    shifted[..., bins:] = values[..., : max(0, values.shape[-1] - bins)]
    return shifted
