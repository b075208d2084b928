"""Decimation by averaging: each output sample is the mean of `factor` input samples."""

import math
from collections.abc import Sequence

import numpy as np

from dbs_controller.dsp import Array

# At a lower rate, a harmonic of 130 Hz stimulation could alias on to the rhythm.
_LOWEST_RATE_HZ = 1000.0
_SAMPLES_PER_CYCLE = 11


def decimation_factor(rate_hz: float, highest_hz: float) -> int:
    """The largest factor that suits a rhythm of up to `highest_hz`."""
    return max(1, int(rate_hz / max(_LOWEST_RATE_HZ, _SAMPLES_PER_CYCLE * highest_hz)))


def decimate(values: Array, factor: int) -> Array:
    """Along the first axis. Samples that do not fill a last group are left out."""
    if factor == 1:
        return values
    whole = values[: len(values) // factor * factor]
    means: Array = whole.reshape(-1, factor, *values.shape[1:]).mean(axis=1)
    return means


def decimate_correction(correction: Array, factor: int) -> Array:
    """For a correction of the newest samples. It is zero before its first."""
    return decimate(np.append(np.zeros(-len(correction) % factor), correction), factor)


class Decimator:
    """The same for a stream. A NaN is left out of its mean, and a group of NaN gives NaN."""

    def __init__(self, factor: int) -> None:
        self.factor = factor
        self.pending: list[float] = []
        """The samples of the group that is not yet complete."""

    def push(self, values: Sequence[float]) -> list[float]:
        """Return the mean of each group that these samples complete."""
        pending, factor, means = self.pending, self.factor, []
        pending += values
        while len(pending) >= factor:
            group, pending[:factor] = pending[:factor], []
            if math.isnan(total := math.fsum(group)):
                group = [each for each in group if not math.isnan(each)]
                total = math.fsum(group)
            means.append(total / len(group) if group else math.nan)
        return means
