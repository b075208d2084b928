"""Pops: jumps far larger than any that the signal makes by itself."""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import label, maximum_filter1d

from dbs_controller.estimators.rhythm import Array
from dbs_controller.pipeline.watch.presence import LOOK_S

# A pop is this many times the largest step of a usual look, or this many of its ranges from the
# level. It is home again within the third of these.
_POP, _RANGES, _HOME = 6.0, 10.0, 2.0
# What comes in so many of the last ten looks is the signal, as are the spikes of a rhythm of 3 Hz.
_LOOKS, _OFTEN = 10, 3
# After a loud spell the limits sink with this time constant, so that its return is no pop.
_SINKING_S = 10.0
# A pop is over once the signal has been calm for this long. One that lasts longer than the second
# of these has moved the signal for good.
_CALM_S, _LONGEST_S = 0.008, 0.4


class Pops:
    """A sample is sound if it is between `low` and `high`, and within `jump` of the last one."""

    def __init__(self, rate_hz: float) -> None:
        self.low, self.high, self.jump = -math.inf, math.inf, math.inf
        self.held = 0
        """The samples of the present pop so far."""
        self.least = 0.0, 0.0
        """A step and a range that are known to be no pop."""
        self._calm_samples = max(2, round(_CALM_S * rate_hz))
        self._longest = round(_LONGEST_S * rate_hz)
        self._looks: deque[tuple[float, float, float]] = deque(maxlen=_LOOKS)
        self._step = self._range = self._middle = 0.0
        self._calm = 0

    def learn(self, step: float, low: float, high: float) -> None:
        """Take a look's largest step and its extremes."""
        self._looks.append((step, high - low, (low + high) / 2))
        if len(self._looks) < _OFTEN + 1 or self.held:
            return
        steps, ranges, middles = zip(*self._looks, strict=True)
        kept = math.exp(-LOOK_S / _SINKING_S)
        self._step = max(sorted(steps)[-_OFTEN], kept * self._step)
        self._range = max(sorted(ranges)[-_OFTEN], kept * self._range)
        self._middle = sorted(middles[-_OFTEN:])[_OFTEN // 2]
        self._set_limits()

    def spoils(self, value: float, step: float) -> bool:
        """For a sample that may not be sound, or follows one that was not."""
        if not self.held:
            if self.low < value < self.high and abs(step) < self.jump:
                return False
            self._calm = 0
        elif abs(step) < self.jump / _POP:
            self._calm += 1
        else:
            self._calm = 0
        self.held += 1
        home = abs(value - self._middle) < (self.high - self._middle) * _HOME / _RANGES
        if self.held > self._longest:
            self.forget()
        elif not (home and self._calm >= max(self._calm_samples, self.held / 3)):
            return True
        self.held = 0
        self._set_limits()
        return False

    def forget(self) -> None:
        """The signal is no longer what it was."""
        self._looks.clear()
        self._step = self._range = 0.0
        self._set_limits()

    def _set_limits(self) -> None:
        known = self._step > 0 and self._range > 0
        self.jump = max(_POP * self._step, self.least[0]) if known else math.inf
        reach = max(_RANGES * self._range, self.least[1]) if known else math.inf
        self.low, self.high = self._middle - reach, self._middle + reach


def popped(differences: Array, rate_hz: float) -> NDArray[np.bool_]:
    """Marks the steps of each pop in a whole stretch, with its tail."""
    sizes, look = np.abs(differences), max(1, round(LOOK_S * rate_hz))
    marked = np.zeros(len(sizes), bool)
    largest = sizes[: len(sizes) // look * look].reshape(-1, look).max(axis=1)
    if not largest.any():
        return marked
    usual = np.quantile(largest[largest > 0], 1 - _OFTEN / _LOOKS, method="lower")
    if sizes.max() > _POP * usual:
        regions, _ = label(maximum_filter1d(sizes > usual, 1 + 2 * round(_CALM_S * rate_hz)))
        for region in np.unique(regions[sizes > _POP * usual]):
            first, last = np.flatnonzero(regions == region)[[0, -1]]
            if last - first < _LONGEST_S * rate_hz:
                marked[first : last + 1 + (last - first) // 2] = True
    return marked
