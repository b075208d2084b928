"""The high-passed signal and charge in each bin, which are the ARX model's y and u."""

import math
from collections.abc import Sequence

import numpy as np

from dbs_controller.dsp import Array
from dbs_controller.strategies.self_tuning.grid import Grid

COLUMNS = 3
SIGNAL, CHARGE, VALID = range(COLUMNS)
"""The columns of a history's rows. VALID is 1 for a bin that the fit may use."""
# The first-order high-pass's time constant. It shifts the phase of both y and u by under 2°.
_HIGH_PASS_CYCLES = 5.0
_KERNEL_TIME_CONSTANTS = 5
# Gaussian noise is this far from its mean once in 500 million samples.
_OUTLIER_SDS = 6.0
# The median absolute deviation (MAD) of Gaussian noise.
_MAD_SDS = 0.6745


class History:
    """A buffer of rows, (bins, 3). The signal's `unit` is its robust SD in the baseline."""

    def __init__(self, grid: Grid, kept: int, ahead: int, baseline: Array) -> None:
        """Keep `kept` past bins, and the charge that is due in the next `ahead` bins.

        `baseline` has the means of the bins so far, with NaN for those that are unknown.
        """
        baseline = baseline[-kept:]
        self.count = len(baseline)
        """The number of bins that have ended."""
        self._kept, self._ahead = kept, ahead
        self._rows, self._end = np.zeros((2 * kept + ahead, COLUMNS)), kept
        # The real-time path uses a memoryview, as a NumPy call on cold caches costs microseconds.
        self._flat = self._rows.reshape(-1)
        self._cells = self._flat.data.cast("B").cast("d")
        self._smoothing = 1 / (_HIGH_PASS_CYCLES * grid.cycle)

        known = np.isfinite(baseline)
        middle = float(np.median(baseline[known]))
        levels = np.where(known, baseline - middle, 0.0)
        kernel = (1 - self._smoothing) ** np.arange(round(_KERNEL_TIME_CONSTANTS / self._smoothing))
        sums, weights = (np.convolve(each, kernel)[: len(levels)] for each in (levels, known))
        slow = sums / np.maximum(weights, 1.0)
        signal = np.where(known, levels - np.append(0.0, slow[:-1]), 0.0)
        self.unit = float(np.median(np.abs(signal[known]))) / _MAD_SDS or 1.0
        self.outlier_limit = _OUTLIER_SDS
        """A bin whose signal, less the artifact, is larger than this is contaminated."""
        self._slow_signal, self._slow_charge = (middle + float(slow[-1])) / self.unit, 0.0
        rows = self.last(len(baseline))
        rows[:, SIGNAL] = signal / self.unit
        rows[:, VALID] = known & (np.abs(rows[:, SIGNAL]) < self.outlier_limit)

    def add(self, level: float, artifact: Sequence[float]) -> bool:
        """End a bin, whose mean may be NaN. Return whether it is valid."""
        if self._end + self._ahead == len(self._rows):
            used = self._kept + self._ahead
            self._rows[:used], self._rows[used:] = self._rows[-used:], 0.0
            self._end = self._kept
        cells, end, outlier_limit = self._cells, COLUMNS * self._end, self.outlier_limit
        signal = level / self.unit - self._slow_signal
        cells[end + CHARGE] = charge = cells[end + CHARGE] - self._slow_charge
        self._slow_charge += self._smoothing * charge
        expected = 0.0
        for lag, share in enumerate(artifact):
            expected += share * cells[end - COLUMNS * lag + CHARGE]
        valid = -outlier_limit < signal - expected < outlier_limit
        if not valid:
            # Clipping keeps an electrode pop out of the high-pass, but lets a new offset in.
            clipped = 0.0 if math.isnan(signal) else math.copysign(outlier_limit, signal - expected)
            signal = expected + clipped
        self._slow_signal += self._smoothing * signal
        cells[end + SIGNAL], cells[end + VALID] = signal, valid
        self._end += 1
        self.count += 1
        return valid

    def charge(self, index: int, amount: float) -> None:
        """Add to the charge of the bin with that number."""
        if index > self.count - self._kept:
            self._cells[COLUMNS * (self._end + index - self.count) + CHARGE] += amount

    def forget(self, since: int) -> None:
        """Mark the bins from number `since` on as invalid, so that no fit uses them."""
        self._rows[self._end - min(self.count - since, self._kept) : self._end, VALID] = 0.0

    def last(self, bins: int) -> Array:
        """Return a view of the last rows, (bins, 3)."""
        return self._rows[self._end - bins : self._end]

    def around(self, bins: int, ahead: int) -> Array:
        """Return a flat view of the last `bins` rows and the next `ahead`."""
        return self._flat[COLUMNS * (self._end - bins) : COLUMNS * (self._end + ahead)]


def without_artifact(rows: Array, artifact: Array) -> Array:
    """Return the signal less the stimulation artifact, an FIR filter of the charge."""
    if not len(artifact):
        return rows[:, SIGNAL]
    return rows[:, SIGNAL] - np.convolve(rows[:, CHARGE], artifact)[: len(rows)]
