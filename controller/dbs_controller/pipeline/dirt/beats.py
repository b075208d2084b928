"""Knows each heartbeat as it begins, so that it can be taken out without waiting for its end.

Every time at which a beat may have begun is scored against the whitened samples since. The best is
taken out at once, and is put right as more of it arrives.
"""

import math
from typing import NamedTuple

import numpy as np

from dbs_controller.estimators.rhythm import Array
from dbs_controller.pipeline.dirt.heartbeat import BEFORE_S, QRS_S, Heartbeat

# The SD of a beat's size, as breathing changes it, and the log odds at which a beat is believed.
_SIZE_SD, _BELIEVED = 0.2, 4.0
LARGEST_BEAT = 2.0
"""As a multiple of the usual one."""
# A new shape waits for the end of a beat, but no longer than this.
_PATIENCE_S = 2.0
_NEVER = -1e30


class Beat(NamedTuple):
    heartbeat: Heartbeat
    time_s: float = 0.0
    """Of its R wave."""
    size: float = 0.0

    def at(self, time_s: Array) -> Array:
        return self.size * self.heartbeat.at(time_s - self.time_s)


def lack(old: Beat, new: Beat, end_s: float, rate_hz: float) -> Array:
    """What the samples up to `end_s` lack, now that one beat is taken out for another."""
    start_s = min(beat.time_s for beat in (old, new) if beat.size) - BEFORE_S
    time_s = end_s - np.arange(max(0, math.ceil((end_s - start_s) * rate_hz)))[::-1] / rate_hz
    return old.at(time_s) - new.at(time_s)


class Beats:
    def __init__(self, heartbeat: Heartbeat, rate_hz: float) -> None:
        self.newest = heartbeat
        """A better shape may be put here, on the same times."""
        self._past = self._present = Beat(heartbeat)
        self._rate_hz = rate_hz
        self._levels = np.full(len(heartbeat.whitening), math.nan)  # the newest first
        self._stride = round(1 / rate_hz / (heartbeat.time_s[1] - heartbeat.time_s[0]))
        self._length = self._stride * math.ceil((BEFORE_S + QRS_S) * rate_hz)
        self._begin()

    def at(self, time_s: Array) -> Array:
        return self._past.at(time_s) + self._present.at(time_s)

    def step(self, time_s: float, level: float) -> tuple[Beat, Beat] | None:
        """Take the next sample, or NaN. Return the beat before and after, if that has changed."""
        heartbeat, matches, stride = self._heartbeat, self._matches, self._stride
        matches[stride:] = matches[:-stride]
        matches[:stride] = 0
        matches += self._whitened(time_s, level) * self._white
        pulls = matches + _SIZE_SD**-2
        sizes = np.minimum(np.maximum(pulls / self._sureness, 1 / LARGEST_BEAT), LARGEST_BEAT)
        scores = sizes * (pulls - sizes * self._sureness / 2) - self._costs
        best = int(scores[:-1].argmax())
        old, new = self._present, Beat(heartbeat)
        if best and scores[best] > _BELIEVED:
            left, top, right = scores[best - 1 : best + 2].tolist()
            lag = best + (right - left) / (2 * (2 * top - left - right) or 1)
            beat_s = time_s - lag / stride / self._rate_hz - heartbeat.time_s[0]
            new = Beat(heartbeat, beat_s, sizes.item(best))
        self._present = new
        if new.size and best >= self._length - stride - 1:  # its sharp part is over
            self._levels -= new.at(time_s - np.arange(len(self._levels)) / self._rate_hz)
            self._past, self._present = new, Beat(heartbeat)
            self._begin()
        elif self.newest is not heartbeat and time_s > self._past.time_s + _PATIENCE_S:
            self._begin()
        return (old, new) if old.size or new.size else None

    def _begin(self) -> None:
        """Seek the next beat, which has not yet begun."""
        self._matches = np.full(self._length, _NEVER)
        self._heartbeat = self.newest
        spread = np.zeros(self._stride * len(self.newest.whitening))
        spread[:: self._stride] = self.newest.whitening
        self._white = np.convolve(self.newest.shape[: self._length], spread)[: self._length]
        energies = np.cumsum((self._white**2).reshape(-1, self._stride), axis=0).ravel()
        self._sureness = sureness = energies + _SIZE_SD**-2
        self._costs = (_SIZE_SD**-2 + np.log(sureness * _SIZE_SD**2)) / 2

    def _whitened(self, time_s: float, level: float) -> float:
        levels, weights, present = self._levels, self._heartbeat.whitening, self._present
        levels[1:] = levels[:-1]
        levels[0] = level - self._past.at(np.array(time_s))
        if math.isnan(level):  # in its place goes the likeliest
            lag = round((time_s - present.time_s + BEFORE_S) * self._rate_hz * self._stride)
            wanted = present.size * self._white[min(max(lag, 0), self._length - 1)]
            levels[0] = (wanted - weights[1:].dot(levels[1:])) / weights[0]
        elif math.isnan(levels[1]):
            levels[:] = levels[0]
        whitened = float(weights.dot(levels))
        return 0.0 if math.isnan(whitened) else whitened
