"""Three running tests, each a cumulative sum of evidence (Page 1954)."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dbs_controller.strategies.self_tuning.grid import Grid
from dbs_controller.strategies.self_tuning.history import (
    CHARGE,
    SIGNAL,
    SOUND,
    Array,
    without_artifact,
)
from dbs_controller.strategies.self_tuning.posterior import Posterior

# Power above this many times the unstimulated counts as harm. Probes stay well under it.
_WORSE = 1.3
# The excess may add up to this many times the long-run variance of a cycle's power. An unchanged
# rhythm gets there in one excursion of exp(2 × 0.3 × 8), which is 120.
_PATIENCE = 8.0
# A short baseline understates that variance, so a swing of power counts as this long at least.
_BURST_CYCLES = 6.0
# And a baseline not much longer than this may lie within one burst, and look steadier than it is.
_ONE_BURST_CYCLES = 30
# The variance of the relative power is 1 for a rhythm that noise drives, and 0 for a limit cycle.
_STEADY = 1 / 4
# A steady rhythm has no variance, and is allowed this sum: three cycles at twice its power.
_LEAST_SUM = 2.0
# The logarithm of the odds at which the tissue has changed. Chance gives that once in 20,000 tries.
_CHANGED = 10.0
# Tissue is not linear, so a model can be wrong and still hold the rhythm. A cycle counts against it
# only if it has this many times the geometric mean power of about this many before it.
_RISEN, _HELD_CYCLES = 4.0, 20
# No one cycle counts for more than this share of either test, as an electrode's pop can spoil two.
_MOST_A_CYCLE = 1 / 3
HELPING = 0.9
"""Stimuli that leave more than this share of the usual power do not help."""
# So many pauses give a verdict; or fewer, once the power has fallen short by this much in sum.
_PAUSES, _CLEAR_SHORTFALL = 6, 0.5
# An artifact can take at most this many times its fitted size off the rhythm.
_MISFIT = 2.0


class Band:
    """The rhythm's power, from two cycles under a taper: half its frequency to either side."""

    def __init__(self, grid: Grid) -> None:
        self.length = grid.bins(2)
        steps = np.arange(self.length)
        taper = np.sin(np.pi * (steps + 0.5) / self.length) ** 2
        self._wave = taper * np.exp(1j * math.tau * steps / grid.cycle) / taper.sum()

    def power(self, signal: Array) -> float:
        """At its end."""
        return 2 * abs(complex(signal[-self.length :] @ self._wave)) ** 2

    def powers(self, rows: Array) -> Array:
        """Once in each cycle that is sound, or in each of all if none is."""
        windows = sliding_window_view(rows, self.length, axis=0)[:: self.length // 2]
        sound = windows[:, SOUND].all(axis=1)
        found: Array = 2 * np.abs(windows[:, SIGNAL] @ self._wave) ** 2
        return found[sound] if sound.any() else found


class Harm:
    """Whether the rhythm is stronger than it was. It believes no model."""

    def __init__(self, powers: Array) -> None:
        """`powers` are those of unstimulated cycles."""
        self.usual = float(powers.mean()) + 1e-300
        # By the means of batches, as neighbouring cycles are alike.
        batch = int(math.sqrt(len(powers)))
        means = np.convolve(powers / self.usual, np.ones(batch) / batch, "valid")
        spread = float((powers / self.usual).var())
        spread = max(spread, min(1.0, spread * (1 + _ONE_BURST_CYCLES / len(powers))))
        variance = max(batch * float(means.var()), _BURST_CYCLES * spread)
        self.steady = spread < _STEADY
        self._limit = _LEAST_SUM + _PATIENCE * variance
        # The baseline may have been a quiet spell, by two standard errors.
        self._worse = _WORSE + 2 * math.sqrt(variance / len(powers))
        self._sum = 0.0

    def found(self, power: float) -> bool:
        excess = min(power / self.usual - self._worse, _MOST_A_CYCLE * self._limit)
        self._sum = max(0.0, self._sum + excess)
        return self._sum > self._limit


class Change:
    """Whether the signal is better foretold without the effect that the pulses should have had."""

    def __init__(self) -> None:
        self._sum, self._held = 0.0, math.nan

    def found(self, rows: Array, bins: int, posterior: Posterior, power: float) -> bool:
        """It judges the last `bins` of the rows, in which the rhythm had that power."""
        level = math.log(power + 1e-300)
        self._held = level if math.isnan(self._held) else self._held
        self._held += (level - self._held) / _HELD_CYCLES
        if not rows[:, SOUND].all():
            return False
        signal = without_artifact(rows, posterior.artifact)
        without = np.convolve(signal, posterior.whitening, "valid")[-bins:]
        errors = without - np.convolve(rows[:, CHARGE], posterior.effect, "valid")[-bins:]
        odds = bins / 2 * math.log((errors @ errors + 1e-300) / (without @ without + 1e-300))
        rising = level > self._held + math.log(_RISEN)
        self._sum = max(0.0, self._sum + min(odds, _MOST_A_CYCLE * _CHANGED * rising))
        return self._sum > _CHANGED


class Outlasting:
    """Whether a steady rhythm is still small just after the pulses have paused.

    An artifact can cancel such a rhythm in the signal, and no fit can tell that from an effect, as
    the pulses then have the rhythm's own frequency. But only an effect outlasts them.
    """

    def __init__(self) -> None:
        self.verdict: bool | None = None
        self._shortfalls: list[float] = []

    def in_doubt(self, share: float, artifact: float) -> bool:
        """From the rhythm's power and the fitted artifact's, each as a share of the usual."""
        if 1 - math.sqrt(share) > _MISFIT * math.sqrt(artifact):
            self.verdict = True
        return not self.verdict

    def weigh(self, share: float) -> None:
        """The share of the usual power, in one pause."""
        self._shortfalls.append(HELPING - share)
        if sum(self._shortfalls) > _CLEAR_SHORTFALL or len(self._shortfalls) >= _PAUSES:
            self.verdict = sum(self._shortfalls) > 0
