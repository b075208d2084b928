"""Sequential tests, updated once a cycle, that supervise the control law."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dbs_controller.dsp import TINY, Array
from dbs_controller.dsp.cusum import Cusum
from dbs_controller.strategies.self_tuning.arx import Posterior
from dbs_controller.strategies.self_tuning.grid import Grid
from dbs_controller.strategies.self_tuning.history import CHARGE, SIGNAL, VALID, without_artifact

# Power above this multiple of the baseline's counts as harm. Probes stay well under it.
_HARMFUL_RATIO = 1.3
# The harm threshold, in long-run variances of a cycle's relative power. An unchanged rhythm reaches
# it in one excursion of exp(2 × 0.3 × 8), which is 120.
_THRESHOLD_VARIANCES = 8.0
# A short baseline understates the long-run variance, so the correlation time has this lower bound.
_LEAST_CORRELATION_CYCLES = 6.0
# A baseline of about this length may lie within one burst, and look steadier than the rhythm is.
_ONE_BURST_CYCLES = 30
# The variance of the relative power is 1 for a noise-driven rhythm, and 0 for a limit cycle.
_STEADY_VARIANCE = 1 / 4
# The harm threshold for a rhythm with no variance. It allows about three cycles at twice the power.
_LEAST_THRESHOLD = 2.0
# The log likelihood ratio at which the response has changed. Chance reaches it once in 20,000.
_CHANGE_THRESHOLD = 10.0
# Tissue is not linear, so a model can be wrong and still suppress. A cycle counts against the model
# only if its power is `_RISEN_RATIO` times the geometric mean over about `_MEAN_CYCLES`.
_RISEN_RATIO, _MEAN_CYCLES = 4.0, 20
# A cycle adds at most this share of a threshold, because an electrode pop can contaminate two.
_MOST_A_CYCLE = 1 / 3
HELPING = 0.9
"""Stimuli that leave more than this share of the baseline's power do not help."""
# The pause test decides after `_PAUSES`, or sooner once its sum passes `_CLEAR_SHORTFALL`.
_PAUSES, _CLEAR_SHORTFALL = 6, 0.5
# An artifact can take at most this multiple of its fitted amplitude off the rhythm's.
_ARTIFACT_MARGIN = 2.0


class BandPower:
    """The rhythm's power, 2 |Σ w[k] y[k] exp(2πi k / period)|², with Σ w = 1.

    The Hann window w spans two cycles, so the band reaches half the frequency to either side.
    """

    def __init__(self, grid: Grid) -> None:
        self._length = grid.bins(2)
        steps = np.arange(self._length)
        window = np.sin(np.pi * (steps + 0.5) / self._length) ** 2
        self._kernel = window * np.exp(1j * math.tau * steps / grid.cycle) / window.sum()

    def latest(self, signal: Array) -> float:
        return 2 * abs(complex(signal[-self._length :] @ self._kernel)) ** 2

    def each_cycle(self, rows: Array) -> Array:
        """Return the power in each valid window of a history's rows, or in all if none is valid."""
        windows = sliding_window_view(rows, self._length, axis=0)[:: self._length // 2]
        valid = windows[:, VALID].all(axis=1)
        powers: Array = 2 * np.abs(windows[:, SIGNAL] @ self._kernel) ** 2
        return powers[valid] if valid.any() else powers


class HarmCusum:
    """A model-free CUSUM detector of a rise in the rhythm's power P above the baseline's, P₀.

    Each cycle adds P / P₀ − reference, where the reference is the ratio that counts as harm.
    """

    def __init__(self, powers: Array) -> None:
        """`powers` holds the power of each unstimulated cycle."""
        self.baseline_power = float(powers.mean()) + TINY
        relative = powers / self.baseline_power
        # Neighbouring cycles are correlated, so the long-run variance is found by batch means.
        batch = int(math.sqrt(len(powers)))
        means = np.convolve(relative, np.ones(batch) / batch, "valid")
        variance = float(relative.var())
        variance = max(variance, min(1.0, variance * (1 + _ONE_BURST_CYCLES / len(powers))))
        long_run = max(batch * float(means.var()), _LEAST_CORRELATION_CYCLES * variance)
        self.steady = variance < _STEADY_VARIANCE
        """Whether the rhythm is more like a limit cycle than like filtered noise."""
        self._threshold = _LEAST_THRESHOLD + _THRESHOLD_VARIANCES * long_run
        # The baseline may have been a quiet spell, so two standard errors are added.
        self._reference = _HARMFUL_RATIO + 2 * math.sqrt(long_run / len(powers))
        self._cusum = Cusum()

    def detect(self, power: float) -> bool:
        excess = min(power / self.baseline_power - self._reference, _MOST_A_CYCLE * self._threshold)
        return self._cusum.add(excess) > self._threshold


class ResponseChangeCusum:
    """A CUSUM detector of an ARX model that predicts better without its B coefficients.

    Each cycle of n bins adds the log likelihood ratio (n / 2) log(Σ e² / Σ e₀²), where e and e₀
    are the one-step prediction errors with and without them.
    """

    def __init__(self) -> None:
        self._cusum, self._mean_log_power = Cusum(), math.nan

    def detect(self, rows: Array, bins: int, posterior: Posterior, power: float) -> bool:
        """Test the last `bins` of a history's rows, in which the rhythm had that `power`."""
        log_power = math.log(power + TINY)
        if math.isnan(self._mean_log_power):
            self._mean_log_power = log_power
        self._mean_log_power += (log_power - self._mean_log_power) / _MEAN_CYCLES
        if not rows[:, VALID].all():
            return False
        signal = without_artifact(rows, posterior.artifact)
        without = np.convolve(signal, posterior.a_polynomial, "valid")[-bins:]
        errors = without - np.convolve(rows[:, CHARGE], posterior.b_mean, "valid")[-bins:]
        log_ratio = bins / 2 * math.log((errors @ errors + TINY) / (without @ without + TINY))
        rising = log_power > self._mean_log_power + math.log(_RISEN_RATIO)
        evidence = min(log_ratio, _MOST_A_CYCLE * _CHANGE_THRESHOLD * rising)
        return self._cusum.add(evidence) > _CHANGE_THRESHOLD


class PauseTest:
    """Tests whether a steady rhythm is still small just after the pulses have paused.

    A stimulation artifact can cancel such a rhythm in the signal. No fit can tell that from
    suppression, because the pulses then have the rhythm's own frequency. Only suppression outlasts
    the pulses. All powers here are relative to the baseline's.
    """

    def __init__(self) -> None:
        self.verdict: bool | None = None
        """True for real suppression, False for an artifact, and None until that is decided."""
        self._shortfalls: list[float] = []

    def needs_pause(self, power: float, artifact_power: float) -> bool:
        """No pause is needed if the fitted artifact is too small to explain the suppression."""
        if 1 - math.sqrt(power) > _ARTIFACT_MARGIN * math.sqrt(artifact_power):
            self.verdict = True
        return not self.verdict

    def add(self, power: float) -> None:
        """Take in the rhythm's power during one pause."""
        self._shortfalls.append(HELPING - power)
        if sum(self._shortfalls) > _CLEAR_SHORTFALL or len(self._shortfalls) >= _PAUSES:
            self.verdict = sum(self._shortfalls) > 0
