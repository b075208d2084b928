"""What one channel holds: its faults, its steady lines and its rhythms."""

import math
from typing import Any, NamedTuple

import numpy as np

from dbs_controller.estimators.rhythm import decimation
from dbsloop.runs.analysis.filters import welch
from dbsloop.runs.analysis.measured import stretches_of
from dbsloop.runs.analysis.rhythm import centred
from dbsloop.runs.recording.data import Array

_BAND_HZ, _HIGHEST = (2.5, 100.0), 0.45  # the second as a share of the rate
# A channel is flat, railed or missing if it is so for this share of the time, in runs this long.
_MOSTLY, _RAILED, _RUN_S = 0.5, 0.01, 0.02
# A pop is this many SDs out. An SD is 1.48 medians.
_POP, _POP_APART_S = 12 * 1.48, 0.2
_SEGMENT_S, _LINE_SEGMENT_S = 1.0, 4.0
# A peak's band reaches this share of its frequency to each side. It stands this many standard
# errors above the background, which is fitted without what is this factor above it.
_HALF_BAND, _CLEAR, _PEAK, _FITS = 0.15, 5.0, 2.0, 4
# It also has at least this many times the background's power, which is not exactly a power law.
_LEAST_RATIO = 1.6
# A line has this many times the power of what is just beside it, and its size varies by less.
_SHARP, _STEADY = 12.0, 0.2
_MAINS_HZ, _MAINS_WITHIN_HZ = (50.0, 60.0), 0.4
_MOST_RHYTHMS = 3


class Peak(NamedTuple):
    frequency_hz: float
    ratio: float
    """Its power over the background's, in its band."""
    amplitude: float


class Survey(NamedTuple):
    fault: str
    """`missing`, `flat`, `railed` or nothing."""
    missing_share: float = 0.0
    gaps: int = 0
    pops: int = 0
    hum: Peak | None = None
    lines: tuple[Peak, ...] = ()
    """Steady ones other than the mains: a stimulator's, or a test tone."""
    rhythms: tuple[Peak, ...] = ()
    """The strongest first."""

    def figures(self) -> dict[str, Any]:
        peaks = {
            key: [each._asdict() for each in getattr(self, key)] for key in ("lines", "rhythms")
        }
        return self._asdict() | peaks | {"hum": self.hum and self.hum._asdict()}

    def artifacts(self) -> str:
        found = [self.fault] if self.fault else []
        if self.gaps and self.fault != "missing":
            found.append(f"{self.gaps} gaps ({self.missing_share:.1%})")
        found += [f"{self.pops} pops"] if self.pops else []
        found += [f"hum at {self.hum.frequency_hz:.0f} Hz"] if self.hum else []
        found += [f"a steady line at {each.frequency_hz:.3g} Hz" for each in self.lines]
        return ", ".join(found)

    def rhythms_in_words(self) -> str:
        words = (f"{each.frequency_hz:.3g} Hz (×{each.ratio:.2g})" for each in self.rhythms)
        return ", ".join(words)


def survey(values: Array, rate_hz: float) -> Survey:
    known = np.isfinite(values)
    found = Survey("", 1 - float(known.mean()), len(stretches_of(~known)))
    if found.missing_share > _MOSTLY:
        return found._replace(fault="missing")
    runs = stretches_of(np.diff(values) == 0)
    runs = runs[np.diff(runs)[:, 0] >= max(3, _RUN_S * rate_hz)]
    lengths, levels = np.diff(runs)[:, 0], values[runs[:, 0]]
    if lengths.sum() > _MOSTLY * known.sum():
        return found._replace(fault="flat")
    at_an_end = (levels == np.nanmax(values)) | (levels == np.nanmin(values))
    found = found._replace(fault="railed" * bool(lengths[at_an_end].sum() > _RAILED * known.sum()))

    group = decimation(rate_hz, _BAND_HZ[1])
    values = np.interp(np.arange(len(values)), np.flatnonzero(known), values[known])
    values, rate_hz = values[: len(values) // group * group], rate_hz / group
    if len(values) < 2 * _SEGMENT_S * rate_hz * group:
        return found
    signal, pops = _without_pops(values.reshape(-1, group).mean(axis=1), rate_hz)
    lines = _lines(signal, rate_hz)
    hums = [each for each in lines if _is_mains(each.frequency_hz, rate_hz)]
    return found._replace(
        pops=pops,
        hum=hums[0] if hums else None,
        lines=tuple(each for each in lines if each not in hums)[:_MOST_RHYTHMS],
        rhythms=_rhythms(signal, rate_hz, lines),
    )


def _without_pops(values: Array, rate_hz: float) -> tuple[Array, int]:
    from scipy.ndimage import median_filter

    slow = median_filter(values, 1 + 2 * round(rate_hz / _BAND_HZ[0] / 2), mode="reflect")
    sizes = np.abs(values - slow)
    popped = sizes > _POP * np.median(sizes[sizes > 0]) if sizes.any() else sizes > 0
    apart = np.diff(np.flatnonzero(popped), prepend=-math.inf) > _POP_APART_S * rate_hz
    return centred(np.where(popped, slow, values)), int(apart.sum())


def _lines(signal: Array, rate_hz: float) -> list[Peak]:
    from scipy.ndimage import maximum_filter1d, median_filter

    length = min(round(_LINE_SEGMENT_S * rate_hz), len(signal) // 2)
    hz, power = welch(signal, rate_hz, length)
    beside = median_filter(power, 13, mode="reflect")
    tops = (power == maximum_filter1d(power, 5)) & (power > _SHARP * beside) & (hz > _BAND_HZ[0])
    window, found = np.hanning(min(length, round(_SEGMENT_S * rate_hz))), []
    pieces = signal[: len(signal) // len(window) * len(window)].reshape(-1, len(window)) * window
    for top in sorted(np.flatnonzero(tops), key=lambda top: -power[top]):
        near = slice(top - 2, top + 3)
        frequency_hz = float(np.average(hz[near], weights=power[near]))
        wave = np.exp(-1j * math.tau * frequency_hz / rate_hz * np.arange(len(window)))
        sizes = 2 * np.abs(pieces @ wave) / window.sum()
        if np.median(np.abs(sizes / np.median(sizes) - 1)) < _STEADY:
            ratio = float(power[top] / max(beside[top], power[top] * 1e-12))
            found.append(Peak(frequency_hz, ratio, float(np.median(sizes))))
    return [each for each in found if each.amplitude > found[0].amplitude / 100]


def _is_mains(frequency_hz: float, rate_hz: float) -> bool:
    seen_hz = (
        abs(math.remainder(each * order, rate_hz)) for each in _MAINS_HZ for order in (1, 2, 3)
    )
    return any(abs(frequency_hz - each) < _MAINS_WITHIN_HZ for each in seen_hz)


def _rhythms(signal: Array, rate_hz: float, lines: list[Peak]) -> tuple[Peak, ...]:
    length = round(_SEGMENT_S * rate_hz)
    hz, power = welch(np.diff(signal), rate_hz, length)
    used = (hz >= _BAND_HZ[0] / 2) & (hz <= min(_BAND_HZ[1], _HIGHEST * rate_hz)) & (power > 0)
    for line in lines:
        used &= np.abs(hz - line.frequency_hz) > 2.5 / _SEGMENT_S
    hz, power = hz[used], power[used] / (2 * np.sin(np.pi * hz[used] / rate_hz)) ** 2
    if len(hz) < 8:
        return ()
    below = np.ones(len(hz), bool)
    for _ in range(_FITS):  # a parabola, as amplifiers bend the spectrum at its ends
        fit = np.polyfit(np.log(hz[below]), np.log(power[below]), 2, w=hz[below] ** -0.5)
        ratio = power / np.exp(np.polyval(fit, np.log(hz)))
        below = ratio < max(_PEAK, np.median(ratio))
    bands = np.abs(hz - hz[:, None]) <= np.maximum(_HALF_BAND * hz, 1 / _SEGMENT_S)[:, None]
    means = bands @ ratio / bands.sum(axis=1)
    scores = (means - 1) * np.sqrt(bands.sum(axis=1) * len(signal) / length / 2)
    # Another peak's skirt, or a bend that the fit missed, does not fall away to both sides.
    apart_hz = 2 * np.maximum(_HALF_BAND * hz, 1 / _SEGMENT_S)
    beside = [np.interp(hz + side * apart_hz, hz, means, 1, 1) for side in (-1, 1)]
    plain = (means < _LEAST_RATIO) | (means < math.sqrt(_LEAST_RATIO) * np.maximum(*beside))
    scores[(hz < _BAND_HZ[0]) | plain] = 0
    found: list[Peak] = []
    while scores.max() > _CLEAR and len(found) < _MOST_RHYTHMS:
        band = bands[top := scores.argmax()]
        excess = np.maximum(power[band] * (1 - 1 / ratio[band]), 0)
        centre_hz = float(np.average(hz[band], weights=excess**2))
        found.append(Peak(centre_hz, float(means[top]), math.sqrt(2 * excess.sum() / _SEGMENT_S)))
        scores[bands[band].any(axis=0)] = 0
    return tuple(sorted(found, key=lambda each: -each.ratio))
