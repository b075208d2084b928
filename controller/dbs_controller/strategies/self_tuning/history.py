"""The signal and the charge in each bin, without their slow parts."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dbs_controller.strategies.self_tuning.grid import Grid

Array = NDArray[np.float64]

_COLUMNS = 3
SIGNAL, CHARGE, SOUND = range(_COLUMNS)
"""The columns. SOUND is 1 for a bin to learn from."""
# The time constant of the high-pass. It turns the rhythm by under 2°, and both columns alike.
_SLOW_CYCLES = 5.0
_FADED = 5  # time constants
# Noise is this many SDs from its mean once in 500 million times; and half of the time, this many.
_OUTLIER, _MEDIAN_SDS = 6.0, 0.6745


class History:
    """The signal is in units of its SD in the baseline."""

    def __init__(self, grid: Grid, kept: int, ahead: int, baseline: Array) -> None:
        """It keeps `kept` bins, and the charge that is due in the next `ahead`.

        `baseline` has the means of the bins so far, with NaN for those that are unknown.
        """
        baseline = baseline[-kept:]
        self.count = len(baseline)
        """The bins that have ended."""
        self._kept, self._ahead = kept, ahead
        self._rows, self._end = np.zeros((2 * kept + ahead, _COLUMNS)), kept
        # On the path to an answer, the caches are cold and each call of numpy costs microseconds.
        self._flat = self._rows.reshape(-1)
        self._cells = self._flat.data.cast("B").cast("d")
        self._follow = 1 / (_SLOW_CYCLES * grid.cycle)

        known = np.isfinite(baseline)
        middle = float(np.median(baseline[known]))
        levels = np.where(known, baseline - middle, 0.0)
        fading = (1 - self._follow) ** np.arange(round(_FADED / self._follow))
        sums, weights = (np.convolve(each, fading)[: len(levels)] for each in (levels, known))
        slow = sums / np.maximum(weights, 1.0)
        signal = np.where(known, levels - np.append(0.0, slow[:-1]), 0.0)
        self.unit = float(np.median(np.abs(signal[known]))) / _MEDIAN_SDS or 1.0
        self.farthest = _OUTLIER
        """Beyond this, a bin is no signal."""
        self._slow_signal, self._slow_charge = (middle + float(slow[-1])) / self.unit, 0.0
        rows = self.last(len(baseline))
        rows[:, SIGNAL] = signal / self.unit
        rows[:, SOUND] = known & (np.abs(rows[:, SIGNAL]) < self.farthest)

    def add(self, level: float, artifact: Sequence[float]) -> bool:
        """End a bin, whose mean may be NaN. Return whether it is sound."""
        if self._end + self._ahead == len(self._rows):
            used = self._kept + self._ahead
            self._rows[:used], self._rows[used:] = self._rows[-used:], 0.0
            self._end = self._kept
        cells, end, farthest = self._cells, _COLUMNS * self._end, self.farthest
        signal = level / self.unit - self._slow_signal
        cells[end + CHARGE] = charge = cells[end + CHARGE] - self._slow_charge
        self._slow_charge += self._follow * charge
        own = 0.0
        for lag, share in enumerate(artifact):
            own += share * cells[end - _COLUMNS * lag + CHARGE]
        sound = -farthest < signal - own < farthest
        if not sound:
            # A pop must not stay in the slow part, but a new offset must get there in time.
            signal = own + (0.0 if math.isnan(signal) else math.copysign(farthest, signal - own))
        self._slow_signal += self._follow * signal
        cells[end + SIGNAL], cells[end + SOUND] = signal, sound
        self._end += 1
        self.count += 1
        return sound

    def charge(self, index: int, amount: float) -> None:
        """Add to the charge of the bin with that number."""
        if index > self.count - self._kept:
            self._cells[_COLUMNS * (self._end + index - self.count) + CHARGE] += amount

    def forget(self, since: int) -> None:
        """Learn nothing more from the bins from that number on."""
        self._rows[self._end - min(self.count - since, self._kept) : self._end, SOUND] = 0.0

    def last(self, bins: int) -> Array:
        """A view of the last bins."""
        return self._rows[self._end - bins : self._end]

    def around(self, bins: int, ahead: int) -> Array:
        """The last bins and the next, with their rows end to end."""
        return self._flat[_COLUMNS * (self._end - bins) : _COLUMNS * (self._end + ahead)]


def without_artifact(rows: Array, artifact: Array) -> Array:
    """The signal, less what the charge itself added to it."""
    if not len(artifact):
        return rows[:, SIGNAL]
    return rows[:, SIGNAL] - np.convolve(rows[:, CHARGE], artifact)[: len(rows)]
