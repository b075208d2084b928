"""What a history says of the tissue's response, and how surely.

Each bin's signal y is taken to follow from the signal and the charge u of the bins before it:

    y[k] = Σ a[i] y[k − 1 − i]  +  Σ b[j] u[k − j]  +  noise

The a are the rhythm's own dynamics, and are free. The b are thought to be zero until some delay,
and to fade after it. Neither the delay nor the size is known, so the posterior is a mixture over
both, each weighted by its evidence. Where pulses can show in the signal, a brief artifact in
proportion to the charge is fitted too, and is no part of y.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dbs_controller.deferred import Work
from dbs_controller.strategies.self_tuning.grid import Grid
from dbs_controller.strategies.self_tuning.history import CHARGE, SOUND, Array, without_artifact

# A rhythm under noise as large as itself is best foretold from a few cycles.
_OWN_CYCLES = 2.5
# After its delay a pulse acts within part of a cycle: the b's variance has this time constant.
_FADING_CYCLES = 0.5
# An artifact may have any shape for the first of these. Then it fades, by a factor of e in the
# second, until the third. A slower one could not be told from an effect.
_ARTIFACT_CYCLES = 0.5, 0.25, 1.25
# What the largest stimulus may do to the rhythm, as a share of it. Each is as likely as the others.
_SIZES = np.geomspace(1e-4, 10, 13)
_DRAWS = 32
_ROWS_A_SLICE = 600
# Keeps the equations solvable on a pure tone, as a share of the power.
_RIDGE = 1e-9


class Orders(NamedTuple):
    """How many bins each part of the model spans."""

    own: int
    delays: int
    charge: int
    artifacts: Array
    """The shapes of which an artifact is made, a column each."""
    fading: float

    @classmethod
    def on(cls, grid: Grid, longest_delay_cycles: float, artifact: bool) -> "Orders":
        own, delays = grid.bins(_OWN_CYCLES), grid.bins(longest_delay_cycles) + 2
        free, fade, length = (grid.bins(each) * artifact for each in _ARTIFACT_CYCLES)
        shapes = np.eye(length, free + artifact)
        if artifact:
            shapes[free:, free] = np.exp(-np.arange(length - free) / fade)
        fading = _FADING_CYCLES * grid.cycle
        return cls(own, delays, max(delays + round(2 * fading), own + length + 1), shapes, fading)


class Posterior(NamedTuple):
    own: Array
    """Draws of a, a row each."""
    charge: Array
    """The draws of b that go with them."""
    whitening: Array
    """1, and then the mean of −a."""
    effect: Array
    """The mean of b."""
    artifact: Array
    """What a charge of 1 adds to its own bin and the next few."""
    noise: float
    """The variance of what the model leaves unexplained in a bin."""
    evidence: float
    """The logarithm of the odds that pulses have any effect."""
    delays: Array
    """The probability of each delay."""

    @property
    def delay(self) -> float:
        """The mean, in bins."""
        return float(self.delays @ np.arange(len(self.delays)))


def infer(
    rows: Array, orders: Orders, last: Posterior | None, rng: np.random.Generator
) -> Work[Posterior | None]:
    """None if too few bins are sound. `last`'s artifact is refined by a Gauss-Newton step."""
    own, charge, (length, tail) = orders.own, orders.charge, orders.artifacts.shape
    artifact = last.artifact if last else np.zeros(length)
    products, count = yield from _products(rows, orders, artifact)
    freedom = count - own - tail
    if freedom < own:
        return None

    # Columns: y, the a, the b. An artifact reaches the equation through the a, as these b would.
    whitening = last.whitening if last else np.ones(1)
    free = np.zeros((len(products), own + tail))
    free[1 : 1 + own, :own] = np.eye(own)
    for column, shape in enumerate(orders.artifacts.T, own):
        free[1 + own :, column][: len(whitening) + length - 1] = np.convolve(whitening, shape)
    crossed = products @ free
    square = free.T @ crossed
    square.flat[:: own + tail + 1] += _RIDGE * (square.diagonal() + 1)
    root = np.linalg.inv(np.linalg.cholesky(square))
    explained = root @ crossed.T
    left = products - explained.T @ explained
    total = max(left[0, 0], _RIDGE * (products[0, 0] + 1))
    between, within = left[1 + own :, 0], left[1 + own :, 1 + own :]
    yield

    # For each delay, in the axes in which both the prior and the data are uncorrelated.
    axes = np.zeros((orders.delays, charge, charge))
    strengths = np.zeros((orders.delays, charge))
    for delay in range(orders.delays):
        prior = np.exp(-np.arange(charge - delay) / orders.fading / 2)
        values, vectors = np.linalg.eigh(prior[:, None] * within[delay:, delay:] * prior)
        strengths[delay, delay:] = np.maximum(values, 0)
        axes[delay, delay:, delay:] = prior[:, None] * vectors
        yield
    seen = between @ axes
    scales = _SIZES**2 * freedom / total
    variances = 1 / (strengths[:, None] + 1 / scales[:, None])
    unexplained = np.maximum(1 - (variances * seen[:, None] ** 2).sum(axis=2) / total, _RIDGE)
    narrowed = np.log(variances / scales[:, None]).sum(axis=2)
    evidences = (narrowed - freedom * np.log(unexplained)) / 2
    odds = np.exp(evidences - evidences.max())
    evidence, chances = evidences.max() + np.log(odds.mean()), odds / odds.sum()
    yield

    # Evenly over the mixture, and in opposite pairs, so that the draws' mean has no noise.
    picked = np.searchsorted(chances.T.cumsum(), (np.arange(_DRAWS // 2) + 0.5) / (_DRAWS // 2))
    which = np.unravel_index(np.tile(picked, 2), chances.shape, "F")
    normal = rng.standard_normal((_DRAWS // 2, charge + own + tail))
    normal = np.vstack([normal, -normal]) * np.sqrt(total * unexplained[which] / freedom)[:, None]
    along = variances[which] * seen[which[0]] + np.sqrt(variances[which]) * normal[:, :charge]
    b = np.einsum("djk,dk->dj", axes[which[0]], along)
    rest = (explained[:, 0] - b @ explained[:, 1 + own :].T + normal[:, charge:]) @ root
    artifact = artifact + orders.artifacts @ rest[:, own:].mean(axis=0)
    a, delays = rest[:, :own], chances.sum(axis=1)
    whitening = np.append(1, -a.mean(axis=0))
    noise = float(total * (chances * unexplained).sum() / freedom)
    return Posterior(a, b, whitening, b.mean(axis=0), artifact, noise, float(evidence), delays)


def _products(rows: Array, orders: Orders, artifact: Array) -> Work[tuple[Array, int]]:
    """The sums of products of y[k], y[k − 1]… and u[k], u[k − 1]…, over the k that are sound."""
    span, width = orders.charge, 1 + orders.own + orders.charge
    products, count = np.zeros((width, width)), 0
    if len(rows) < span:
        return products, count
    signal, charge = without_artifact(rows, artifact), rows[:, CHARGE]
    signals = sliding_window_view(signal, span)[:, : -orders.own - 2 : -1]
    charges = sliding_window_view(charge, span)[:, ::-1]
    sound = np.convolve(rows[:, SOUND], np.ones(1 + orders.own))[span - 1 : len(rows)] > orders.own
    for start in range(0, len(sound), _ROWS_A_SLICE):
        yield
        part = slice(start, start + _ROWS_A_SLICE)
        terms = np.hstack([signals[part], charges[part]])[sound[part]]
        products += terms.T @ terms
        count += len(terms)
    return products, count
