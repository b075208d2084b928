"""A few seconds of one channel, which the adaptive stages clean in turn."""

import math
from typing import NamedTuple

import numpy as np

from dbs_controller.dsp import HOP_S, Array, Mask

SHORTEST_FIT_S = 1.5
"""In less valid signal, no line and no ECG can be told."""


class Window(NamedTuple):
    differences: Array
    """From the first valid sample on, with a straight line across each gap. Differences have no
    offset, and a flatter spectrum than the samples."""
    valid: Mask
    rate_hz: float
    end_s: float = 0.0
    """The time of its last sample."""
    rhythm_hz: float = math.nan
    """The frequency that the estimator follows."""
    fresh: float = 1.0
    """The share of it that the channel's last fit did not see."""
    transients: int = 0
    """How many were removed."""
    margins_s: tuple[float, float] = (0, 0)
    """How far from each end an artifact may be left."""

    @classmethod
    def of(cls, samples: Array, rate_hz: float) -> "Window":
        """`samples` has NaN for its gaps. A value that stands for a hop is a gap too."""
        from scipy.ndimage import maximum_filter1d, minimum_filter1d

        differences = np.diff(samples)
        if (still := differences == 0).any():
            span = 1 + 2 * max(2, round(HOP_S * rate_hz / 2))
            differences[maximum_filter1d(minimum_filter1d(still, span), span + 2)] = math.nan
        valid = np.isfinite(differences)
        first = int(valid.argmax()) if valid.any() else len(valid)
        return cls(_interpolated(samples[first:], valid[first:]), valid[first:], rate_hz)

    @property
    def valid_s(self) -> float:
        return int(self.valid.sum()) / self.rate_hz

    @property
    def trusted(self) -> Array:
        """The differences without the margins."""
        start, end = (round(each * self.rate_hz) for each in self.margins_s)
        return self.differences[start : len(self.differences) - end]

    def last(self, count: int) -> "Window":
        return self._replace(differences=self.differences[-count:], valid=self.valid[-count:])

    def minus(self, differences: Array) -> "Window":
        samples = np.append(0, np.cumsum(self.differences - differences))
        return self._replace(differences=_interpolated(samples, self.valid))


def _interpolated(samples: Array, valid: Mask) -> Array:
    """Return the differences, with a straight line across each gap."""
    if valid.all():
        return np.diff(samples)
    (kept,) = np.nonzero(np.append(valid, False) | np.append(False, valid))
    if len(kept):
        return np.diff(np.interp(np.arange(len(samples)), kept, samples[kept]))
    return np.zeros(len(valid))
