"""A matched filter that detects each beat as it begins, so that it can be subtracted at once.

For each lag at which a beat may have begun, let m be the product of the whitened template with the
whitened samples since, and E that part of the template's energy. With a Gaussian prior of mean 1
and SD σ on the beat's size, the likeliest size is a = (m + 1/σ²) / (E + 1/σ²), and the log odds
of a beat are a (m + 1/σ²) / 2 − (1/σ² + log(1 + σ² E)) / 2. The best lag is subtracted, and is
corrected as more samples arrive.
"""

import math
from typing import NamedTuple

import numpy as np

from dbs_controller.dsp import Array
from dbs_controller.stages.ecg.template import BEFORE_S, Template
from dbs_controller.stages.outliers import LARGEST_BEAT, QRS_S

# The SD of a beat's size, as breathing changes it, and the log odds at which a beat is believed.
_SIZE_SD, _BELIEVED = 0.2, 4.0
# A new template waits for the end of a beat, but no longer than this.
_PATIENCE_S = 2.0
_NEVER = -1e30


class Beat(NamedTuple):
    template: Template
    time_s: float = 0.0
    """Of its R peak."""
    size: float = 0.0

    def at(self, time_s: Array) -> Array:
        return self.size * self.template.at(time_s - self.time_s)


def correction(old: Beat, new: Beat, end_s: float, rate_hz: float) -> Array:
    """What to add to the samples up to `end_s`, now that `new` is subtracted in place of `old`."""
    start_s = min(beat.time_s for beat in (old, new) if beat.size) - BEFORE_S
    time_s = end_s - np.arange(max(0, math.ceil((end_s - start_s) * rate_hz)))[::-1] / rate_hz
    return old.at(time_s) - new.at(time_s)


class MatchedFilter:
    def __init__(self, template: Template, rate_hz: float) -> None:
        self.newest = template
        """A better template may be put here, with the same `time_s`."""
        self._past = self._present = Beat(template)
        self._rate_hz = rate_hz
        self._samples = np.full(len(template.whitening), math.nan)  # the newest first
        self._stride = round(1 / rate_hz / (template.time_s[1] - template.time_s[0]))
        self._length = self._stride * math.ceil((BEFORE_S + QRS_S) * rate_hz)
        self._begin()

    def at(self, time_s: Array) -> Array:
        return self._past.at(time_s) + self._present.at(time_s)

    def step(self, time_s: float, value: float) -> tuple[Beat, Beat] | None:
        """Take the next sample, or NaN. Return the beat before and after, if that has changed."""
        template, matches, stride = self._template, self._matches, self._stride
        matches[stride:] = matches[:-stride]
        matches[:stride] = 0
        matches += self._whitened(time_s, value) * self._white
        pulls = matches + _SIZE_SD**-2
        sizes = np.minimum(np.maximum(pulls / self._precision, 1 / LARGEST_BEAT), LARGEST_BEAT)
        scores = sizes * (pulls - sizes * self._precision / 2) - self._costs
        best = int(scores[:-1].argmax())
        old, new = self._present, Beat(template)
        if best and scores[best] > _BELIEVED:
            left, top, right = scores[best - 1 : best + 2].tolist()
            lag = best + (right - left) / (2 * (2 * top - left - right) or 1)
            beat_s = time_s - lag / stride / self._rate_hz - template.time_s[0]
            new = Beat(template, beat_s, sizes.item(best))
        self._present = new
        if new.size and best >= self._length - stride - 1:  # its QRS complex is over
            self._samples -= new.at(time_s - np.arange(len(self._samples)) / self._rate_hz)
            self._past, self._present = new, Beat(template)
            self._begin()
        elif self.newest is not template and time_s > self._past.time_s + _PATIENCE_S:
            self._begin()
        return (old, new) if old.size or new.size else None

    def _begin(self) -> None:
        """Seek the next beat, which has not yet begun."""
        self._matches = np.full(self._length, _NEVER)
        self._template = self.newest
        spread = np.zeros(self._stride * len(self.newest.whitening))
        spread[:: self._stride] = self.newest.whitening
        self._white = np.convolve(self.newest.shape[: self._length], spread)[: self._length]
        energies = np.cumsum((self._white**2).reshape(-1, self._stride), axis=0).ravel()
        self._precision = precision = energies + _SIZE_SD**-2
        self._costs = (_SIZE_SD**-2 + np.log(precision * _SIZE_SD**2)) / 2

    def _whitened(self, time_s: float, value: float) -> float:
        samples, weights, present = self._samples, self._template.whitening, self._present
        samples[1:] = samples[:-1]
        samples[0] = value - self._past.at(np.array(time_s))
        if math.isnan(value):  # impute the likeliest value
            lag = round((time_s - present.time_s + BEFORE_S) * self._rate_hz * self._stride)
            wanted = present.size * self._white[min(max(lag, 0), self._length - 1)]
            samples[0] = (wanted - weights[1:].dot(samples[1:])) / weights[0]
        elif math.isnan(samples[1]):
            samples[:] = samples[0]
        whitened = float(weights.dot(samples))
        return 0.0 if math.isnan(whitened) else whitened
