"""Steady lines, as from the mains or a stimulator: finding them, and taking them out.

A rhythm wanders, so a sinusoid that is fitted to it leaves skirts beside it. A line leaves none.
"""

import cmath
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.fft import next_fast_len, rfft

from dbs_controller.deferred import Work
from dbs_controller.estimators.rhythm import TINY, Array

_MAINS_HZ, _MAINS_WITHIN_HZ = (50.0, 60.0), 0.4
# A line's bin has this many times the power of the usual one around it. Noise never has.
_SHARP, _AROUND_HZ = 40.0, 4.0
_MOST_LINES, _MOST_TRIED = 8, 12
# Skirts are sought this near to it, or in this many bins, and are this many times the flanks.
_NEAR_HZ, _NEAR_BINS, _SKIRTS = 1.0, 2, 2.5
# A sinusoid that leaves under this share of its power in this time is a line, whatever it stands
# on. A fainter one takes twice as long to tell.
SURE_S, _PURE = 3.5, 3e-3
# One that has been found stays a line while it leaves under this share.
_STILL_PURE = 0.03
_SAME_HZ, _STILL_S = 0.3, 0.5
# A line with under this share of the largest one's amplitude may be what the fit left of that.
_FAINTEST = 1e-3
# A line is followed with a memory of so many looks, the second for the mains, which wanders. The
# longer that is, the less of the spectrum goes with it.
_MEMORY = 300, 30
# One has been switched off if it is this near to nothing, and its error has this much of the power.
_GONE, _ALONE = 0.3, 0.7


class Line(NamedTuple):
    frequency_hz: float
    size: complex
    """Its amplitude and phase at the stretch's last sample."""
    seen_s: float

    def wave(self, time_s: Array) -> Array:
        """At times that are counted from there."""
        angles = math.tau * self.frequency_hz * time_s + cmath.phase(self.size)
        wave: Array = abs(self.size) * np.cos(angles)
        return wave

    def later(self, seconds: float) -> "Line":
        turn = cmath.exp(1j * math.tau * self.frequency_hz * seconds)
        return self._replace(size=self.size * turn)


def is_mains(frequency_hz: float, rate_hz: float) -> bool:
    """Or one of its first harmonics, as they are seen at this rate."""
    seen_hz = (abs(math.remainder(hz * order, rate_hz)) for hz in _MAINS_HZ for order in (1, 2, 3))
    return any(abs(frequency_hz - each) < _MAINS_WITHIN_HZ for each in seen_hz)


def is_among(frequency_hz: float, others_hz: Sequence[float]) -> bool:
    return any(abs(frequency_hz - each) < _SAME_HZ for each in others_hz)


def find_lines(
    differences: Array,
    known: NDArray[np.bool_],
    rate_hz: float,
    band_hz: tuple[float, float],
    wanted: Callable[[float], bool] = lambda frequency_hz: True,
    named_hz: Sequence[float] = (),
) -> Work[list[tuple[Line, Array]]]:
    """Each with its share of the differences, the largest first. Some may be `named_hz` already."""
    count, size = len(differences), next_fast_len(2 * len(differences), real=True)
    taper: Array = np.sin(np.pi * (np.arange(count) + 0.5) / count) * known
    hz, seconds = np.fft.rfftfreq(size, 1 / rate_hz), known.sum() / rate_hz
    inside = slice(*np.searchsorted(hz, (band_hz[0], min(band_hz[1], rate_hz / 2 - _NEAR_HZ))))
    yield
    power = np.abs(rfft(taper * taper * differences, size))[inside] ** 2
    width = min(len(power), round(2 * _AROUND_HZ / hz[1]))
    if width < _MOST_TRIED:
        return []
    yield
    blocks = np.resize(power, (math.ceil(len(power) / width), width))
    blocks[-1] = power[-width:]
    power[power < _SHARP * np.repeat(np.median(blocks, axis=1), width)[: len(power)]] = 0
    near_hz, left = max(_NEAR_HZ, _NEAR_BINS / seconds), differences
    found, largest = list[tuple[Line, Array]](), 0.0
    for _ in range(_MOST_TRIED):
        if not power.any() or len(found) == _MOST_LINES:
            break
        guess_hz = hz[inside][power.argmax()]
        power[np.abs(hz[inside] - guess_hz) < near_hz] = 0
        if not wanted(guess_hz) and known.all():
            continue
        line, steady, wandering = yield from _fit(left, taper * taper, rate_hz, guess_hz)
        largest = max(largest, abs(line.size))
        if not wanted(guess_hz):  # holes give it steady sidebands, which would pass for lines
            left = left - wandering
            continue
        if abs(line.size) < _FAINTEST * largest:
            continue
        end = slice(-round(_STILL_S * rate_hz), None)
        if (known * left)[end].dot(steady[end]) < (known * steady)[end].dot(steady[end]) / 2:
            continue  # it has been switched off
        yield
        rest = np.abs(rfft(taper * (left - steady), size)) ** 2
        away = np.abs(hz - line.frequency_hz) / near_hz
        near, flanks = rest[away < 1], rest[(away >= 1) & (away < _AROUND_HZ)]
        own = (taper * steady).dot(taper * steady) * size / 2
        pure = near.sum() < _PURE * min(1.0, seconds / SURE_S) ** 2 * own
        pure |= is_among(line.frequency_hz, named_hz) and near.sum() < _STILL_PURE * own
        bare = near.mean() < _SKIRTS * np.median(flanks) / math.log(2) + TINY
        sharp = own * seconds * hz[1] > _SKIRTS * _SHARP * max(near.mean(), flanks.mean())
        if (
            pure
            or (bare and sharp and seconds >= 2 * SURE_S)
            or is_mains(line.frequency_hz, rate_hz)
        ):
            found.append((line, wandering))
            left = left - wandering
    return sorted(found, key=lambda each: -abs(each[0].size))


def _fit(
    differences: Array, weights: Array, rate_hz: float, frequency_hz: float
) -> Work[tuple[Line, Array, Array]]:
    """The line; its differences; and those if its size and phase may drift, as the mains' do."""
    time_s = (np.arange(len(differences)) + 1 - len(differences)) / rate_hz
    along = 1 + 2 * time_s / -time_s[0]
    for last in (False, False, True):
        yield
        cosine, sine = (each(math.tau * frequency_hz * time_s) for each in (np.cos, np.sin))
        yield
        terms = np.array([cosine, -sine, along * cosine, along * -sine])
        weighted = terms * weights
        sizes = np.linalg.lstsq(weighted @ terms.T, weighted @ differences, rcond=None)[0]
        mean, drift = complex(*sizes[:2]), complex(*sizes[2:])
        if not last and mean:
            frequency_hz += max(-1, min(1, (drift / mean).imag)) / math.pi / -time_s[0]
    undo = 1 - cmath.exp(-1j * math.tau * frequency_hz / rate_hz)
    line = Line(frequency_hz, mean / undo, len(differences) / rate_hz)
    return line, sizes[:2] @ terms[:2], sizes @ terms


def follow(line: Line, left: Array, rate_hz: float, calm: bool) -> Line | None:
    """`left` is what remained of a look's samples, which end where the line's times begin."""
    time_s = np.arange(1 - len(left), 1)[1:] / rate_hz
    differences, angle = np.nan_to_num(np.diff(left)), math.tau * line.frequency_hz
    window = np.hanning(len(differences) + 2)[1:-1]
    error = 2 * (window * differences).dot(np.exp(-1j * angle * time_s)) / window.sum()
    error /= (undo := 1 - cmath.exp(-1j * angle / rate_hz))
    share = error / line.size
    # A line that has gone leaves its own negative, and little else.
    alone = abs(error * undo) ** 2 / 2 > _ALONE * differences.var()
    if abs(share + 1) < _GONE and alone:
        return None
    if not calm:
        return line
    # These gains give the straight line through all phases so far.
    looks = min(line.seen_s * rate_hz / len(left), _MEMORY[is_mains(line.frequency_hz, rate_hz)])
    pull_hz = 6 / looks**2 * max(-1, min(1, share.imag)) * rate_hz / len(left) / math.tau
    size = line.size + 4 / looks * error
    return Line(line.frequency_hz + pull_hz, size, line.seen_s + len(left) / rate_hz)
