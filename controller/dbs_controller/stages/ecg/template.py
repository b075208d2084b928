"""Learns the ECG's template from a window, by averaging beats that are aligned on their R peaks.

The average is denoised in frequency and then in scale, as a mean of few beats still holds some of
the rhythm. Each beat's time and size are then fitted by least squares on the whitened signal.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import map_coordinates, spline_filter1d, uniform_filter1d

from dbs_controller.deferred import Work
from dbs_controller.dsp import TINY, Array
from dbs_controller.dsp.autoregression import whitening
from dbs_controller.stages.outliers import (
    ALIKE,
    FEWEST_BEATS,
    MOST_BEATS,
    QRS_S,
    find_transients,
    r_peaks,
)
from dbs_controller.stages.window import SHORTEST_FIT_S, Window

BEFORE_S = 0.26
"""A template begins this long before the R peak, ahead of the P wave."""
# A template is tabulated at about this rate. It ends this long after the R peak, past the T wave.
_TEMPLATE_HZ, _AFTER_S = 2000, 0.5
# A part of the template counts if it has this many times the power that its noise has.
_CLEAR = 4.0
# So much more is taken at each end, where filters ring. The template fades in over as long.
_MARGIN_S = 0.04
_MEMORY_BEATS = 100.0


class Template(NamedTuple):
    time_s: Array
    """From the R peak."""
    shape: Array
    mean: Array
    """The same before it was denoised."""
    beats: float
    """How many went into it."""
    interval_s: float
    whitening: Array
    """The FIR filter that turns the signal without its ECG into white noise of SD 1."""

    def at(self, time_s: Array) -> Array:
        return np.interp(time_s, self.time_s, self.shape, 0.0, 0.0)


def remove_ecg(window: Window, known: Template | None) -> Work[tuple[Window, Template | None]]:
    """Return the window without its ECG, and the template, which builds on the `known` one."""
    found = None
    if window.valid_s >= SHORTEST_FIT_S:
        found = yield from _learn(window.differences, window.rate_hz, known, window.fresh)
    if found is None:
        return window, None
    # A beat whose R peak is outside the window may reach into it.
    return window.minus(found[1])._replace(margins_s=(_AFTER_S, BEFORE_S + _MARGIN_S)), found[0]


def _learn(
    differences: Array, rate_hz: float, known: Template | None, fresh: float
) -> Work[tuple[Template, Array] | None]:
    """Return the template, and the beats' share of the differences."""
    samples = np.append(0, np.cumsum(differences))
    yield
    peaks = yield from r_peaks(samples, rate_hz)
    if peaks is None:
        return None
    yield
    beats_s, interval_s = peaks / rate_hz, float(np.median(np.diff(peaks))) / rate_hz
    step_s = 1 / rate_hz / math.ceil(_TEMPLATE_HZ / rate_hz)
    end_s = min(_AFTER_S, interval_s - BEFORE_S / 2)
    time_s: Array = (
        np.arange(-round(BEFORE_S / step_s), round(end_s / step_s), dtype=float) * step_s
    )
    spline, sizes = spline_filter1d(samples, 5, mode="nearest"), np.ones(len(peaks))
    template, margin = known, round(_MARGIN_S / step_s)
    if known:
        time_s = known.time_s
    for turn in range(3):
        if turn or not known:
            rows: list[Array] = []
            edges_s = beats_s[:, None] + time_s[[0, -1]] + (-_MARGIN_S, _MARGIN_S)
            whole = (edges_s[:, 0] >= 0) & (edges_s[:, 1] < len(samples) / rate_hz)
            if whole.sum() < 2:
                return None
            for beat_s, size in zip(beats_s[whole], sizes[whole], strict=True):
                yield
                at = (
                    beat_s + time_s[0] + step_s * np.arange(-margin, len(time_s) + margin)
                ) * rate_hz
                row = map_coordinates(spline, [at], order=5, mode="nearest", prefilter=False)
                rows.append(row / size)
            template = yield from _shape(np.array(rows), time_s, known, fresh)
        assert template is not None
        yield
        left = samples - _beats(template, beats_s, sizes, len(samples), rate_hz)
        steps = np.diff(left)
        weights, sd = yield from whitening(steps, find_transients(steps, rate_hz), rate_hz)
        template = template._replace(
            interval_s=interval_s, whitening=np.convolve(weights, (1, -1)) / sd
        )
        for index in range(len(beats_s)):
            for _ in range(1 + (turn == 0)):
                yield
                beats_s[index], sizes[index] = _align(template, samples, beats_s[index], rate_hz)
        alike = (sizes > 1 / ALIKE) & (sizes < ALIKE)
        if alike.sum() < max(FEWEST_BEATS, MOST_BEATS * len(sizes)):
            return None
        beats_s, sizes = beats_s[alike], sizes[alike]
    assert template is not None
    return template, np.diff(_beats(template, beats_s, sizes, len(samples), rate_hz))


def _shape(rows: Array, time_s: Array, known: Template | None, fresh: float) -> Work[Template]:
    """`rows` are the beats, with margins."""
    yield
    step_s, margin = time_s[1] - time_s[0], (rows.shape[1] - len(time_s)) // 2
    bell = np.hanning(margin) / np.hanning(margin).sum()
    ends = rows[:, :margin] @ bell, rows[:, -margin:] @ bell
    fade = np.convolve(np.ones(rows.shape[1] - margin + 1), bell)
    rows = fade * (rows - np.linspace(*ends, rows.shape[1], axis=1))
    yield
    strays = np.abs(rows - np.median(rows, axis=0)).max(axis=1)
    rows = rows[strays <= _CLEAR * np.median(strays)]  # not one with a transient in it
    mean, beats = rows.mean(axis=0), float(len(rows))
    noise = (rows - mean) * math.sqrt(beats / max(1, beats - 1))
    if known:
        total = max(beats, min(known.beats + fresh * beats, _MEMORY_BEATS))
        share = 1.0 if beats >= known.beats else fresh * beats / total
        mean, beats = known.mean + share * (mean - known.mean), total
    yield
    # Above 25 Hz, the spectrum ends where the beats no longer stand out in a band of ±4 Hz.
    spectra, size = np.fft.rfft(np.vstack([mean, noise])), len(mean)
    powers = uniform_filter1d(np.abs(spectra) ** 2, 1 + 2 * round(4 * size * step_s))
    chance = _CLEAR * powers[1:].mean(axis=0) / beats
    gain = np.maximum(0, 1 - (chance / (powers[0] + TINY)) ** 2)
    above = np.arange(len(gain)) > 25 * size * step_s
    gain = np.minimum.accumulate(np.where(above, gain, 1))
    smooth = np.fft.irfft(spectra[: 1 + FEWEST_BEATS] * gain, size)
    shape = yield from _denoised(smooth[0], smooth[1:], beats, step_s)
    shape = shape[margin:-margin]
    shape = shape - np.linspace(shape[:margin] @ bell, shape[-margin:] @ bell, len(shape))
    shape *= np.convolve(np.ones(len(shape) - margin + 1), bell)
    return Template(time_s, shape, mean, beats, 0.0, np.empty(0))


def _denoised(mean: Array, noise: Array, beats: float, step_s: float) -> Work[Array]:
    """Shrink the details at six scales, each by how far it stands above the beats' scatter."""
    widths = _MARGIN_S / step_s / 2.0 ** np.arange(6)[::-1]
    smooth = [np.vstack([mean, noise])]
    for width in widths:
        yield
        smooth.append(_smoothed(smooth[-1], width))
    shape: Array = smooth[-1][0]
    for width, (fine, coarse) in zip(widths, pairwise(smooth), strict=True):
        detail = fine - coarse
        power = _smoothed(detail[0] ** 2, 1.5 * width) + TINY
        # The median leaves out the QRS complex. For noise it is 0.455 of the mean square.
        chance = _CLEAR * np.median(detail[1:] ** 2) / 0.455 / beats
        shape = shape + detail[0] * np.maximum(0, 1 - (chance / power) ** 2)
    return shape


def _smoothed(values: Array, width: float) -> Array:
    """Three running means, which approximate a Gaussian of this SD."""
    for _ in range(3):
        values = uniform_filter1d(values, 1 + 2 * round(width))
    return values


def _align(
    template: Template, samples: Array, beat_s: float, rate_hz: float
) -> tuple[float, float]:
    """One Gauss-Newton step for a beat's time. Return that time, and the beat's size."""
    first, last = (round((beat_s + side * QRS_S) * rate_hz) for side in (-1, 1))
    indices = np.arange(first - len(template.whitening), last + 1)
    time_s, step_s = indices / rate_hz - beat_s, 1 / _TEMPLATE_HZ
    slope = (template.at(time_s + step_s) - template.at(time_s - step_s)) / (2 * step_s)
    rows = template.at(time_s), -slope, samples.take(indices, mode="clip")
    *terms, seen = (np.convolve(each, template.whitening, "valid") for each in rows)
    size, shift_s = np.linalg.lstsq(np.transpose(terms), seen, rcond=None)[0]
    most_s = 1 / rate_hz + 0.004
    return beat_s + max(-most_s, min(most_s, shift_s / (size or 1))), size


def _beats(template: Template, beats_s: Array, sizes: Array, count: int, rate_hz: float) -> Array:
    total = np.zeros(count)
    for beat_s, size in zip(beats_s, sizes, strict=True):
        first, last = np.clip((beat_s + template.time_s[[0, -1]]) * rate_hz + 1, 0, count).astype(
            int
        )
        total[first:last] += size * template.at(np.arange(first, last) / rate_hz - beat_s)
    return total
