"""Learns the shape of a heartbeat from a stretch of signal, and takes it out of that stretch."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import map_coordinates, maximum_filter1d, spline_filter1d, uniform_filter1d

from dbs_controller.deferred import Work
from dbs_controller.estimators.rhythm import TINY, Array
from dbs_controller.pipeline.dirt.pops import popped
from dbs_controller.pipeline.dirt.whitening import whitening

SHAPE_HZ = 2000
"""A shape is tabulated at about this rate, between whose points it is straight."""
BEFORE_S, _AFTER_S = 0.26, 0.5  # from the R wave, to before the P wave and to after the T wave
QRS_S = 0.08
"""The sharp part is over this long from the R wave."""
# From 180 beats a minute to 35.
_QUICKEST_S, _SLOWEST_S = 0.33, 1.7
# An R wave is what a running mean over the first of these keeps, and one over the second does not.
_NARROW_S, _WIDE_S = 0.016, 0.1
# At a lower rate, it would fall between the samples.
_LOWEST_RATE_HZ = 80.0
# It stands this many SDs out. An SD is 1.48 medians.
_TALL, _FEWEST_BEATS = 4 * 1.48, 3
# Beats differ by less than this factor in size. So many of the intervals are so near the usual one.
_ALIKE, _MOST, _REGULAR = 1.6, 0.7, 0.25
# A part of the shape counts if it has this many times the power that its noise has.
_CLEAR = 4.0
# So much more is taken at each end, where filters ring. The shape itself fades in over as long.
_MARGIN_S = 0.04
# A heartbeat reaches at least the first of these. Its spectrum is smoothed over the second.
_SURELY_HZ, _BESIDE_HZ = 25.0, 4.0
# The slowest detail that is judged so. Slower ones are kept.
_COARSEST_S = 0.04
# Of noise, the median square is this share of the mean one.
_MEDIAN_SQUARE = 0.455
# The shape is a mean over about this many.
_MEMORY_BEATS = 100.0


class Heartbeat(NamedTuple):
    time_s: Array
    """From the R wave."""
    shape: Array
    mean: Array
    """The same before its noise was taken out."""
    beats: float
    """How many went into it."""
    interval_s: float
    whitening: Array
    """Weights for the newest samples first, which leave white noise of SD 1."""

    def at(self, time_s: Array) -> Array:
        return np.interp(time_s, self.time_s, self.shape, 0.0, 0.0)


def learn(
    differences: Array, rate_hz: float, known: Heartbeat | None, fresh: float
) -> Work[tuple[Heartbeat, Array] | None]:
    """With its share of the differences. `fresh` is the share of them that `known` has not seen."""
    if rate_hz < _LOWEST_RATE_HZ:
        return None
    levels = np.append(0, np.cumsum(differences))
    yield
    peaks = _peaks(levels, rate_hz)
    if peaks is None:
        return None
    yield
    beats_s, interval_s = peaks / rate_hz, float(np.median(np.diff(peaks))) / rate_hz
    step_s = 1 / rate_hz / math.ceil(SHAPE_HZ / rate_hz)
    end_s = min(_AFTER_S, interval_s - BEFORE_S / 2)
    time_s: Array = (
        np.arange(-round(BEFORE_S / step_s), round(end_s / step_s), dtype=float) * step_s
    )
    spline, sizes = spline_filter1d(levels, 5, mode="nearest"), np.ones(len(peaks))
    heartbeat, margin = known, round(_MARGIN_S / step_s)
    if known:
        time_s = known.time_s
    for turn in range(3):
        if turn or not known:
            rows: list[Array] = []
            edges_s = beats_s[:, None] + time_s[[0, -1]] + (-_MARGIN_S, _MARGIN_S)
            whole = (edges_s[:, 0] >= 0) & (edges_s[:, 1] < len(levels) / rate_hz)
            if whole.sum() < 2:
                return None
            for beat_s, size in zip(beats_s[whole], sizes[whole], strict=True):
                yield
                at = (
                    beat_s + time_s[0] + step_s * np.arange(-margin, len(time_s) + margin)
                ) * rate_hz
                row = map_coordinates(spline, [at], order=5, mode="nearest", prefilter=False)
                rows.append(row / size)
            heartbeat = yield from _shape(np.array(rows), time_s, known, fresh)
        assert heartbeat is not None
        yield
        left = levels - _beats(heartbeat, beats_s, sizes, len(levels), rate_hz)
        steps = np.diff(left)
        weights, sd = yield from whitening(steps, popped(steps, rate_hz), rate_hz)
        heartbeat = heartbeat._replace(
            interval_s=interval_s, whitening=np.convolve(weights, (1, -1)) / sd
        )
        for index in range(len(beats_s)):
            for _ in range(1 + (turn == 0)):
                yield
                beats_s[index], sizes[index] = _align(heartbeat, levels, beats_s[index], rate_hz)
        alike = (sizes > 1 / _ALIKE) & (sizes < _ALIKE)
        if alike.sum() < max(_FEWEST_BEATS, _MOST * len(sizes)):
            return None
        beats_s, sizes = beats_s[alike], sizes[alike]
    assert heartbeat is not None
    return heartbeat, np.diff(_beats(heartbeat, beats_s, sizes, len(levels), rate_hz))


def _peaks(levels: Array, rate_hz: float) -> NDArray[np.intp] | None:
    """The R waves' samples, if there are tall, narrow and regular ones."""
    narrow, wide = (1 + 2 * round(each * rate_hz / 2) for each in (_NARROW_S, _WIDE_S))
    sharp = uniform_filter1d(
        uniform_filter1d(levels, narrow) - uniform_filter1d(levels, wide), narrow
    )
    sizes = np.abs(sharp)
    least = _TALL * np.median(sizes[sizes > 0][:: 1 + narrow // 2]) if sizes.any() else 1.0
    if np.count_nonzero(sizes > least) < _FEWEST_BEATS:
        return None
    reach = 1 + 2 * round(_QUICKEST_S * rate_hz * (1 - _REGULAR))
    (tops,) = np.nonzero((sizes == maximum_filter1d(sizes, reach)) & (sizes > least))
    fewest = max(_FEWEST_BEATS, int(len(levels) / rate_hz / _SLOWEST_S))
    if len(tops) < fewest:
        return None
    # A wave that goes both ways must be held by the same one each time.
    sharp *= 1 if np.median(sharp[tops]) >= 0 else -1
    (tops,) = np.nonzero((sharp == maximum_filter1d(sharp, reach)) & (sharp > least))
    if len(tops) < fewest:
        return None
    usual = np.sort(sharp[tops])[-fewest]
    tops = tops[(sharp[tops] > usual / _ALIKE) & (sharp[tops] < _ALIKE**2 * usual)]
    intervals_s = np.diff(tops) / rate_hz
    if len(tops) < fewest or not _QUICKEST_S <= (usual_s := np.median(intervals_s)) <= _SLOWEST_S:
        return None
    regular = np.abs(intervals_s / usual_s - 1) < _REGULAR
    # A burst of a rhythm is as tall, but is still there a moment later.
    later = tops[:, None] + np.arange(round(QRS_S * rate_hz), round(2 * QRS_S * rate_hz))
    brief = np.median(sizes.take(later, mode="clip").max(axis=1)) < usual / 3
    return tops if brief and regular.mean() >= _MOST else None


def _shape(rows: Array, time_s: Array, known: Heartbeat | None, fresh: float) -> Work[Heartbeat]:
    """`rows` are the beats, with margins."""
    yield
    step_s, margin = time_s[1] - time_s[0], (rows.shape[1] - len(time_s)) // 2
    bell = np.hanning(margin) / np.hanning(margin).sum()
    ends = rows[:, :margin] @ bell, rows[:, -margin:] @ bell
    fade = np.convolve(np.ones(rows.shape[1] - margin + 1), bell)
    rows = fade * (rows - np.linspace(*ends, rows.shape[1], axis=1))
    yield
    strays = np.abs(rows - np.median(rows, axis=0)).max(axis=1)
    rows = rows[strays <= _CLEAR * np.median(strays)]  # not one with a pop in it
    mean, beats = rows.mean(axis=0), float(len(rows))
    noise = (rows - mean) * math.sqrt(beats / max(1, beats - 1))
    if known:
        total = max(beats, min(known.beats + fresh * beats, _MEMORY_BEATS))
        share = 1.0 if beats >= known.beats else fresh * beats / total
        mean, beats = known.mean + share * (mean - known.mean), total
    yield
    # The spectrum ends where the beats no longer stand out.
    spectra, size = np.fft.rfft(np.vstack([mean, noise])), len(mean)
    powers = uniform_filter1d(np.abs(spectra) ** 2, 1 + 2 * round(_BESIDE_HZ * size * step_s))
    chance = _CLEAR * powers[1:].mean(axis=0) / beats
    gain = np.maximum(0, 1 - (chance / (powers[0] + TINY)) ** 2)
    above = np.arange(len(gain)) > _SURELY_HZ * size * step_s
    gain = np.minimum.accumulate(np.where(above, gain, 1))
    smooth = np.fft.irfft(spectra[: 1 + _FEWEST_BEATS] * gain, size)
    shape = yield from _denoised(smooth[0], smooth[1:], beats, step_s)
    shape = shape[margin:-margin]
    shape = shape - np.linspace(shape[:margin] @ bell, shape[-margin:] @ bell, len(shape))
    shape *= np.convolve(np.ones(len(shape) - margin + 1), bell)
    return Heartbeat(time_s, shape, mean, beats, 0.0, np.empty(0))


def _denoised(mean: Array, noise: Array, beats: float, step_s: float) -> Work[Array]:
    """A mean of few beats still holds some of the rhythm, which each beat would put back."""
    widths = _COARSEST_S / step_s / 2.0 ** np.arange(6)[::-1]
    smooth = [np.vstack([mean, noise])]
    for width in widths:
        yield
        smooth.append(_smoothed(smooth[-1], width))
    shape: Array = smooth[-1][0]
    for width, (fine, coarse) in zip(widths, pairwise(smooth), strict=True):
        detail = fine - coarse
        power = _smoothed(detail[0] ** 2, 1.5 * width) + TINY
        # The median leaves out the sharp part, where the beats differ most.
        chance = _CLEAR * np.median(detail[1:] ** 2) / _MEDIAN_SQUARE / beats
        shape = shape + detail[0] * np.maximum(0, 1 - (chance / power) ** 2)
    return shape


def _smoothed(values: Array, width: float) -> Array:
    """Nearly by a bell of this SD."""
    for _ in range(3):
        values = uniform_filter1d(values, 1 + 2 * round(width))
    return values


def _align(
    heartbeat: Heartbeat, levels: Array, beat_s: float, rate_hz: float
) -> tuple[float, float]:
    """A better time for one beat, and its size."""
    first, last = (round((beat_s + side * QRS_S) * rate_hz) for side in (-1, 1))
    samples = np.arange(first - len(heartbeat.whitening), last + 1)
    time_s, step_s = samples / rate_hz - beat_s, 1 / SHAPE_HZ
    slope = (heartbeat.at(time_s + step_s) - heartbeat.at(time_s - step_s)) / (2 * step_s)
    rows = heartbeat.at(time_s), -slope, levels.take(samples, mode="clip")
    *terms, seen = (np.convolve(each, heartbeat.whitening, "valid") for each in rows)
    size, shift_s = np.linalg.lstsq(np.transpose(terms), seen, rcond=None)[0]
    return beat_s + max(
        -1 / rate_hz - _NARROW_S / 4, min(1 / rate_hz + _NARROW_S / 4, shift_s / (size or 1))
    ), size


def _beats(heartbeat: Heartbeat, beats_s: Array, sizes: Array, count: int, rate_hz: float) -> Array:
    total = np.zeros(count)
    for beat_s, size in zip(beats_s, sizes, strict=True):
        first, last = np.clip((beat_s + heartbeat.time_s[[0, -1]]) * rate_hz + 1, 0, count).astype(
            int
        )
        total[first:last] += size * heartbeat.at(np.arange(first, last) / rate_hz - beat_s)
    return total
