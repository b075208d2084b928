"""Finds lines in a window, and tracks them from hop to hop.

A line is judged by its steadiness, whatever its frequency. A rhythm's phase wanders, so a sinusoid
that is fitted to it leaves skirts beside it in the spectrum. A line leaves none. A stimulator that
ramps or cycles leaves skirts too, but its phase still advances at a constant rate.
"""

import cmath
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len
from scipy.ndimage import uniform_filter1d

from dbs_controller.deferred import Work
from dbs_controller.dsp import TINY, Array
from dbs_controller.dsp.peaks import Band
from dbs_controller.dsp.spectrum import is_mains, periodogram
from dbs_controller.stages.outliers import find_transients
from dbs_controller.stages.window import SHORTEST_FIT_S, Window

# A line's bin has this many times the median power within this distance. Noise never has.
_SHARP, _AROUND_HZ = 40.0, 4.0
_MOST_LINES = 8
# Skirts are sought this near to it, and have this many times the power of the flanks.
_NEAR_HZ, _SKIRTS = 1.0, 2.5
# A sinusoid that leaves under this share of its power in this time is a line, whatever its
# background. A fainter one takes twice as long to tell. A known line may leave ten times as much.
_SURE_S, _PURE = 3.5, 3e-3
# Over this time, a modulated line's phase mostly advances by the same to within this angle.
_LAG_S, _STEADY_RAD = 0.5, 0.03


class Line(NamedTuple):
    frequency_hz: float
    phasor: complex
    """The line is Re(phasor × exp(2πi f (t − time_s)))."""
    time_s: float
    seen_s: float
    modulated: bool = False
    """Whether its amplitude changes, as when a stimulator ramps or cycles."""

    def at(self, time_s: float) -> "Line":
        turn = cmath.exp(1j * math.tau * self.frequency_hz * (time_s - self.time_s))
        return self._replace(phasor=self.phasor * turn, time_s=time_s)

    def wave(self, time_s: Array) -> Array:
        angles = math.tau * self.frequency_hz * (time_s - self.time_s) + cmath.phase(self.phasor)
        wave: Array = abs(self.phasor) * np.cos(angles)
        return wave


class Found(NamedTuple):
    line: Line
    amplitude: float
    """Over the whole window."""
    differences: Array
    """Its share of the window's."""


def is_among(frequency_hz: float, others_hz: Sequence[float]) -> bool:
    return any(abs(frequency_hz - each) < 0.3 for each in others_hz)


def find_lines(
    window: Window,
    band_hz: Band,
    wanted: Callable[[float], bool] = lambda frequency_hz: True,
    known_hz: Sequence[float] = (),
) -> Work[tuple[Window, list[Found]]]:
    """Return the part of the window that was judged, and its lines with the largest first."""
    if window.valid_s < SHORTEST_FIT_S:
        return window, []
    usable = window._replace(
        valid=window.valid & ~find_transients(window.differences, window.rate_hz)
    )
    found, sharp = yield from _search(usable, band_hz, wanted, known_hz)
    recent = usable.last(round(_SURE_S * window.rate_hz))
    # One may have been switched on, and then only what came since can be cleaned.
    if sharp and not found and window.valid_s > 2 * _SURE_S and recent.valid.mean() > 1 / 2:
        found, _ = yield from _search(recent, band_hz, wanted, ())
        return window.last(len(recent.valid)) if found else window, found
    return window, found


def _search(
    window: Window, band_hz: Band, wanted: Callable[[float], bool], known_hz: Sequence[float]
) -> Work[tuple[list[Found], bool]]:
    """Return the lines, and whether any peak was sharp enough to be tried."""
    left, valid, rate_hz, seconds = window.differences, window.valid, window.rate_hz, window.valid_s
    size = next_fast_len(2 * len(left), real=True)
    taper: Array = np.sin(np.pi * (np.arange(len(left)) + 0.5) / len(left)) * valid
    hz = np.fft.rfftfreq(size, 1 / rate_hz)
    inside = slice(*np.searchsorted(hz, (band_hz[0], min(band_hz[1], rate_hz / 2 - _NEAR_HZ))))
    yield
    power = periodogram(taper * taper * left, size)[inside]
    width = min(len(power), round(2 * _AROUND_HZ / hz[1]))
    if width <= _MOST_LINES:
        return [], False
    yield
    bands = np.resize(power, (math.ceil(len(power) / width), width))
    bands[-1] = power[-width:]
    # A peak with under a thousandth of the largest's amplitude may be that one's leakage.
    least = np.maximum(_SHARP * np.median(bands, axis=1), 1e-6 * power.max())
    power[power < np.repeat(least, width)[: len(power)]] = 0
    near_hz, found, tried = max(_NEAR_HZ, 2 / seconds), list[Found](), False
    for _ in range(3 * _MOST_LINES // 2):
        if not power.any() or len(found) == _MOST_LINES:
            break
        guess_hz = hz[inside][power.argmax()]
        # The taper's side lobes fall with the sixth power of the distance in bins.
        away_hz = np.abs(hz[inside] - guess_hz)
        power[(away_hz < near_hz) | (power * (away_hz * seconds) ** 6 < power.max())] = 0
        if not wanted(guess_hz) and valid.all():
            continue
        line, steady, drifting = yield from _fit(window, left, taper * taper, guess_hz)
        if not wanted(guess_hz):  # gaps give it steady sidebands, which would pass for lines
            left = left - drifting
            continue
        tried = True
        yield
        rest = periodogram(taper * (left - steady), size)
        away = np.abs(hz - line.frequency_hz) / near_hz
        near, flanks = rest[away < 1], rest[(away >= 1) & (away < _AROUND_HZ)]
        own = (taper * steady).dot(taper * steady) * size / 2
        share = 10 if is_among(line.frequency_hz, known_hz) else min(1.0, seconds / _SURE_S) ** 2
        pure = near.sum() < share * _PURE * own
        bare = near.mean() < _SKIRTS * np.median(flanks) / math.log(2) + TINY
        sharp = own * seconds * hz[1] > _SKIRTS * _SHARP * max(near.mean(), flanks.mean())
        end = slice(-round(_LAG_S * rate_hz), None)
        is_on = (valid * left)[end].dot(steady[end]) >= (valid * steady)[end].dot(steady[end]) / 2
        if is_on and (pure or (bare and sharp and seconds >= 2 * _SURE_S)):
            found.append(Found(line, abs(line.phasor), drifting))
        elif modulated := (yield from _fit_modulated(window, left, line.frequency_hz)):
            found.append(modulated)
        else:
            continue
        left = left - found[-1].differences
    return sorted(found, key=lambda each: -each.amplitude), tried


def _fit(
    window: Window, differences: Array, weights: Array, frequency_hz: float
) -> Work[tuple[Line, Array, Array]]:
    """Fit (a + b t) exp(2πi f t) by weighted least squares, and move f by Im(b / a), twice.

    Return the line, its differences without b, and those with it.
    """
    time_s = (np.arange(len(differences)) + 1 - len(differences)) / window.rate_hz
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
    phasor = mean / _differencing(frequency_hz, window.rate_hz)
    line = Line(frequency_hz, phasor, window.end_s, len(differences) / window.rate_hz)
    return line, sizes[:2] @ terms[:2], sizes @ terms


def _fit_modulated(window: Window, differences: Array, frequency_hz: float) -> Work[Found | None]:
    """Demodulate to the complex envelope z, and test whether arg z(t) z*(t − lag) is constant."""
    rate_hz, lag = window.rate_hz, round(_LAG_S * window.rate_hz)
    if window.valid_s < _SURE_S:
        return None
    yield
    time_s = (np.arange(len(differences)) + 1 - len(differences)) / rate_hz
    carrier = np.exp(2j * np.pi * frequency_hz * time_s)
    yield
    envelope, weights = 2 * window.valid * differences / carrier, window.valid * 1.0
    for _ in range(3):
        envelope, weights = (
            uniform_filter1d(each, 1 + lag // 8 * 2, mode="constant")
            for each in (envelope, weights)
        )
    envelope /= np.maximum(weights, 1e-3)
    yield
    turns = envelope[lag:] * envelope[:-lag].conj()
    sizes, mean = np.abs(turns), turns.sum()
    steady = sizes * (np.abs(np.angle(turns * np.conj(mean))) < _STEADY_RAD)
    steady_s = steady.sum() ** 2 / (steady @ steady + TINY) / rate_hz
    # A strong line nearby is as steady, but turns the envelope quickly.
    offset_hz = cmath.phase(np.vdot(envelope[:-1], envelope[1:])) * rate_hz / math.tau
    if abs(offset_hz) > _NEAR_HZ / 2 or steady.sum() < sizes.sum() / 2 or steady_s < _SURE_S / 2:
        return None
    frequency_hz += cmath.phase(mean) / math.tau * rate_hz / lag
    phasors = envelope / _differencing(frequency_hz, rate_hz)
    line = Line(frequency_hz, complex(phasors[-1]), window.end_s, window.valid_s, True)
    return Found(line, math.sqrt(np.mean(np.abs(phasors) ** 2)), (envelope * carrier).real)


def track(line: Line, residual: Array, rate_hz: float, calm: bool) -> Line | None:
    """One step of a phase-locked loop. `residual` is what was left of the samples up to the line's
    `time_s`. Return None if the line has been switched off."""
    time_s = np.arange(1 - len(residual), 1)[1:] / rate_hz
    differences, taper = np.nan_to_num(np.diff(residual)), np.hanning(len(residual) + 1)[1:-1]
    carrier = np.exp(-2j * np.pi * line.frequency_hz * time_s)
    seen = 2 * (taper * differences).dot(carrier) / taper.sum()
    error = seen / _differencing(line.frequency_hz, rate_hz)
    if line.modulated:
        return line._replace(phasor=line.phasor + error / 2)
    # A line that has gone leaves its own negative, and little else.
    share = error / line.phasor
    if abs(share + 1) < 0.3 and abs(seen) ** 2 / 2 > 0.7 * differences.var():
        return None
    if not calm:
        return line
    # These gains give the least-squares line through the phases of the last 300 hops, or of 30 for
    # the mains, which wanders. The longer that memory is, the less of the spectrum goes with it.
    hop_s = len(residual) / rate_hz
    hops = min(line.seen_s / hop_s, 30 if is_mains(line.frequency_hz, rate_hz) else 300)
    return line._replace(
        frequency_hz=line.frequency_hz
        + 6 / hops**2 * max(-1, min(1, share.imag)) / hop_s / math.tau,
        phasor=line.phasor + 4 / hops * error,
        seen_s=line.seen_s + hop_s,
    )


def _differencing(frequency_hz: float, rate_hz: float) -> complex:
    """The gain of x[n] − x[n − 1]."""
    return 1 - cmath.exp(-1j * math.tau * frequency_hz / rate_hz)
