"""Bayesian identification of an ARX model (Ljung 1999) with an unknown input delay.

In bin k, y is the signal, u is the charge, and e is white noise of variance σ²:

    y[k] = Σ a[i] y[k − 1 − i]  +  Σ b[j] u[k − j]  +  e[k],    0 ≤ i < na,  0 ≤ j < nb

The A coefficients have a flat prior. The B coefficients are zero before a delay d, and after it

    b[j] ~ N(0, λ σ² exp(−(j − d) / τ))

Neither d nor the scale λ is known, so the posterior is a mixture over a grid of both, weighted by
the marginal likelihood. Where pulses can show in the signal, the stimulation artifact is fitted as
a short FIR filter of u, and y is the signal less that artifact.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dbs_controller.deferred import Work
from dbs_controller.dsp import Array
from dbs_controller.strategies.self_tuning.grid import Grid
from dbs_controller.strategies.self_tuning.history import CHARGE, VALID, without_artifact

# The span of the A coefficients. A rhythm in noise of its own size is best predicted from so much.
_A_CYCLES = 2.5
# The prior's time constant τ. After its delay, a pulse acts within part of a cycle.
_PRIOR_DECAY_CYCLES = 0.5
# The artifact's free-form span, the time constant of its exponential tail, and its whole span.
# A slower artifact could not be told from the tissue's response.
_ARTIFACT_CYCLES = 0.5, 0.25, 1.25
# The grid of σ √λ, with a uniform prior: the largest stimulus's effect, in the baseline's SDs.
_EFFECT_SIZES = np.geomspace(1e-4, 10, 13)
_DRAWS = 32
_ROWS_A_SLICE = 600
# Ridge regularisation, as a share of the power. It keeps the equations solvable on a pure tone.
_RIDGE = 1e-9


class Orders(NamedTuple):
    """The model's structure. Lengths and times are in bins."""

    na: int
    nb: int
    delays: int
    """The number of candidate delays, which start at 0."""
    artifact_basis: Array
    """The artifact's basis functions, (taps, functions). It is empty if no artifact is fitted."""
    prior_decay: float

    @classmethod
    def on(cls, grid: Grid, longest_delay_cycles: float, artifact: bool) -> "Orders":
        na, delays = grid.bins(_A_CYCLES), grid.bins(longest_delay_cycles) + 2
        free, decay, taps = (grid.bins(each) * artifact for each in _ARTIFACT_CYCLES)
        basis = np.eye(taps, free + artifact)
        if artifact:
            basis[free:, free] = np.exp(-np.arange(taps - free) / decay)
        prior_decay = _PRIOR_DECAY_CYCLES * grid.cycle
        nb = max(delays + round(2 * prior_decay), na + taps + 1)
        return cls(na, nb, delays, basis, prior_decay)


class Posterior(NamedTuple):
    a_draws: Array
    """Draws of the A coefficients, (draws, na)."""
    b_draws: Array
    """The matching draws of the B coefficients, (draws, nb)."""
    a_polynomial: Array
    """[1, −E[a]], (na + 1,). As an FIR filter, it whitens the unstimulated signal."""
    b_mean: Array
    """E[b], (nb,)."""
    artifact: Array
    """The artifact of a unit charge in its own bin and the following ones, (taps,)."""
    noise_variance: float
    """The estimate of σ²."""
    log_odds: float
    """The log Bayes factor for an effect of the pulses, against b = 0."""
    delay_probabilities: Array
    """The posterior probability of each delay, (delays,)."""

    @property
    def delay(self) -> float:
        """The posterior mean of the delay, in bins."""
        return float(self.delay_probabilities @ np.arange(len(self.delay_probabilities)))


def fit_arx(
    rows: Array, orders: Orders, last: Posterior | None, rng: np.random.Generator
) -> Work[Posterior | None]:
    """Fit the rows of a `History`, (bins, 3). Return None if too few of them are valid.

    The artifact multiplies the A coefficients, so the model is not linear in it. Each fit refines
    the artifact of the `last` fit by one Gauss-Newton step.
    """
    na, nb, (taps, functions) = orders.na, orders.nb, orders.artifact_basis.shape
    artifact = last.artifact if last else np.zeros(taps)
    gram, count = yield from _gram_matrix(rows, orders, artifact)
    freedom = count - na - functions
    if freedom < na:
        return None

    # Project out the regressors with a flat prior, by a Schur complement. They are the lags of y,
    # and the artifact's basis functions filtered by the A polynomial.
    a_polynomial = last.a_polynomial if last else np.ones(1)
    free = np.zeros((len(gram), na + functions))
    free[1 : 1 + na, :na] = np.eye(na)
    for column, shape in enumerate(orders.artifact_basis.T, na):
        free[1 + na :, column][: len(a_polynomial) + taps - 1] = np.convolve(a_polynomial, shape)
    crossed = gram @ free
    free_gram = free.T @ crossed
    free_gram.flat[:: na + functions + 1] += _RIDGE * (free_gram.diagonal() + 1)
    inverse_root = np.linalg.inv(np.linalg.cholesky(free_gram))
    explained = inverse_root @ crossed.T
    residual = gram - explained.T @ explained
    yy = max(residual[0, 0], _RIDGE * (gram[0, 0] + 1))
    uy, uu = residual[1 + na :, 0], residual[1 + na :, 1 + na :]
    yield

    # For each delay, find the axes that diagonalise both the prior's covariance and uu.
    axes = np.zeros((orders.delays, nb, nb))
    eigenvalues = np.zeros((orders.delays, nb))
    for delay in range(orders.delays):
        prior_sd = np.exp(-np.arange(nb - delay) / orders.prior_decay / 2)
        values, vectors = np.linalg.eigh(prior_sd[:, None] * uu[delay:, delay:] * prior_sd)
        eigenvalues[delay, delay:] = np.maximum(values, 0)
        axes[delay, delay:, delay:] = prior_sd[:, None] * vectors
        yield
    # On those axes, b has the posterior variances σ² v, with v = 1 / (eigenvalue + 1 / λ), and
    #     2 log(Bayes factor) = Σ log(v / λ) − freedom × log(1 − Σ v projected² / yy)
    projected = uy @ axes  # (delays, nb)
    scales = _EFFECT_SIZES**2 * freedom / yy
    variances = 1 / (eigenvalues[:, None] + 1 / scales[:, None])  # (delays, scales, nb)
    unexplained = np.maximum(1 - (variances * projected[:, None] ** 2).sum(axis=2) / yy, _RIDGE)
    log_determinants = np.log(variances / scales[:, None]).sum(axis=2)
    log_factors = (log_determinants - freedom * np.log(unexplained)) / 2  # (delays, scales)
    odds = np.exp(log_factors - log_factors.max())
    log_odds, weights = log_factors.max() + np.log(odds.mean()), odds / odds.sum()
    yield

    # Systematic sampling of the mixture, in antithetic pairs, keeps noise out of the draws' mean.
    picked = np.searchsorted(weights.T.cumsum(), (np.arange(_DRAWS // 2) + 0.5) / (_DRAWS // 2))
    which = np.unravel_index(np.tile(picked, 2), weights.shape, "F")
    normal = rng.standard_normal((_DRAWS // 2, nb + na + functions))
    normal = np.vstack([normal, -normal]) * np.sqrt(yy * unexplained[which] / freedom)[:, None]
    along = variances[which] * projected[which[0]] + np.sqrt(variances[which]) * normal[:, :nb]
    b = np.einsum("djk,dk->dj", axes[which[0]], along)
    free_draws = (explained[:, 0] - b @ explained[:, 1 + na :].T + normal[:, nb:]) @ inverse_root
    a = free_draws[:, :na]
    return Posterior(
        a_draws=a,
        b_draws=b,
        a_polynomial=np.append(1, -a.mean(axis=0)),
        b_mean=b.mean(axis=0),
        artifact=artifact + orders.artifact_basis @ free_draws[:, na:].mean(axis=0),
        noise_variance=float(yy * (weights * unexplained).sum() / freedom),
        log_odds=float(log_odds),
        delay_probabilities=weights.sum(axis=1),
    )


def _gram_matrix(rows: Array, orders: Orders, artifact: Array) -> Work[tuple[Array, int]]:
    """Return XᵀX, which is square with side 1 + na + nb, and the number of rows of X.

    X has the row [y[k], …, y[k − na], u[k], …, u[k − nb + 1]] for each k whose y are all valid.
    """
    na, nb = orders.na, orders.nb
    gram, count = np.zeros((1 + na + nb, 1 + na + nb)), 0
    if len(rows) < nb:
        return gram, count
    signals = sliding_window_view(without_artifact(rows, artifact), nb)[:, : -na - 2 : -1]
    charges = sliding_window_view(rows[:, CHARGE], nb)[:, ::-1]
    valid = np.convolve(rows[:, VALID], np.ones(1 + na))[nb - 1 : len(rows)] > na
    for start in range(0, len(valid), _ROWS_A_SLICE):
        yield
        part = slice(start, start + _ROWS_A_SLICE)
        terms = np.hstack([signals[part], charges[part]])[valid[part]]
        gram += terms.T @ terms
        count += len(terms)
    return gram, count
