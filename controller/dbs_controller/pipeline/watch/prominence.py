"""How far a band stands above its two flanks, in a short stretch of signal.

Noise whose spectrum is a power law, of any slope and level, is a straight line on logarithmic axes.
The line through the flanks is therefore what the band would hold with no rhythm, and nothing need
be remembered of how loud the signal or its noise used to be.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.fft import next_fast_len, rfft
from scipy.ndimage import uniform_filter1d
from scipy.special import fdtrc, ndtri

from dbs_controller.deferred import Work
from dbs_controller.estimators.rhythm import Array

_MAINS_HZ = (50.0, 60.0)
# Hum is fitted with an envelope of this many terms, which follows mains that is 0.2 Hz off.
_HUM_TERMS = 4
# What the fit leaves of a hum lies this near to it, and is left out of the spectrum.
_HUM_WIDTH_HZ = 2.5
_OWN_SKIRT = 0.5
# Loudness is evened out over this long: a cycle of the slowest rhythm, which so keeps its shape.
_LOUDNESS_S = 0.25
# As a share of the largest square: below it, a running mean is its own rounding error.
_FAINTEST = 1e-12
# A longer hole than this share of a cycle cannot be filled by a straight line, and is closed up.
_HOLE_CYCLES = 0.25
# As ratios of frequency: the room left for a peak's skirts, and then the width of a flank.
_SKIRT, _FLANK = 1.15, 3.0
# Above this share of the rate, a converter's filter or aliasing bends the spectrum.
_HIGHEST = 0.45
# With fewer, the lower flank cannot be told from the band.
_FEWEST_CYCLES = 3.0
# How many bins of a spectrum make an independent one, under the sine taper.
_TAPER_BINS = 1.5
# For noise, (mean amplitude)² ÷ mean power; and the variance that the former costs.
_RAYLEIGH, _RAYLEIGH_VARIANCE = math.pi / 4, 16 / math.pi - 4


class Stretch(NamedTuple):
    """A signal without its hum and its holes, and evenly loud."""

    differences: Array
    loudness: float
    """What the newest of them were divided by."""
    power: Array
    """The spectrum of their running sum, from 0 to half the rate."""

    @property
    def signal(self) -> Array:
        """As if all of it were as loud as its end."""
        return self.loudness * np.cumsum(self.differences)


def _products(hums: Array) -> Array:
    products = hums.T @ hums
    # Over a short stretch, or at half the rate, some of the terms are the same.
    products.flat[:: len(products) + 1] += 1e-9 * products.trace()
    return products


@lru_cache(maxsize=16)
def _taper(length: int) -> tuple[Array, Array]:
    """And the weights of a mean under it."""
    taper = np.sin(np.pi * (np.arange(length) + 0.5) / length)
    return taper, taper * taper / (taper @ taper)


class Spectra:
    def __init__(self, rate_hz: float, length: int, rhythm_hz: float) -> None:
        """For stretches of `length` samples. A `rhythm_hz` at the mains is not taken for hum."""
        self._rate_hz, self._size = rate_hz, next_fast_len(2 * length, real=True)
        self._hz = np.fft.rfftfreq(self._size, 1 / rate_hz)
        self._usable = (self._hz > 0) & (self._hz < _HIGHEST * rate_hz)
        self._undo = np.append(0, np.sin(np.pi * self._hz[1:] / rate_hz) ** -2)  # the differencing
        envelopes = np.polynomial.legendre.legvander(np.linspace(-1, 1, length), _HUM_TERMS - 1)
        hums = [np.empty((length, 0))]
        self._skirts: list[tuple[NDArray[np.intp], Array]] = []
        for mains_hz in _MAINS_HZ:
            seen_hz = abs(math.remainder(mains_hz, rate_hz))
            # At a rate that divides it, the mains is only an offset.
            if min(seen_hz, abs(seen_hz - rhythm_hz)) > _HUM_WIDTH_HZ:
                angles = math.tau * mains_hz / rate_hz * np.arange(length)[:, None]
                hums += [envelopes * np.cos(angles), envelopes * np.sin(angles)]
                harmonic_hz = mains_hz * np.maximum(1, np.rint(self._hz / mains_hz))
                meant = np.abs(harmonic_hz - rhythm_hz) <= _HUM_WIDTH_HZ
                self._usable &= meant | (np.abs(self._hz - harmonic_hz) > _HUM_WIDTH_HZ)
                away = np.abs(self._hz - seen_hz) / _HUM_WIDTH_HZ
                self._usable &= away > 1
                self._skirts.append((np.flatnonzero(away <= 1), np.maximum(1, away) ** -2))
        self._hums = np.hstack(hums)
        # Most stretches have no hole.
        self._whole_hums = whole = np.diff(self._hums, axis=0)
        self._whole_fit = np.linalg.solve(_products(whole), whole.T)

    def clean(self, levels: Array, frequency_hz: float) -> Work[Stretch | None]:
        """`levels` has NaN for its holes. None if too little else is left."""
        cycle = self._rate_hz / frequency_hz
        (known,) = np.nonzero(np.isfinite(levels))
        steps = np.minimum(np.diff(known), max(2, round(_HOLE_CYCLES * cycle)))
        if steps.sum() < _FEWEST_CYCLES * cycle:
            return None
        # Differences have no offset and no drift, and keep a steep spectrum from leaking.
        differences = np.diff(levels[known])
        whole = len(known) == len(levels)
        if len(differences) > 4 * self._hums.shape[1]:
            hums = self._whole_hums if whole else np.diff(self._hums.take(known, axis=0), axis=0)
            yield
            differences -= hums @ (
                self._whole_fit @ differences
                if whole
                else np.linalg.solve(_products(hums), differences @ hums)
            )
        yield
        if not whole:
            differences = np.repeat(differences / steps, steps)
        # Or a pop, or the loud end of a stretch, would count for the whole of it.
        squares = differences * differences
        faintest = _FAINTEST * squares.max()
        if not faintest > 0:
            return None
        # It is smoothed twice, as any ripple would mix a strong artifact down into the band.
        span = max(1, round(_LOUDNESS_S * self._rate_hz))
        around = uniform_filter1d(uniform_filter1d(squares, span), span)
        loudness = np.sqrt(np.maximum(around, faintest))
        differences /= loudness
        yield
        taper, weights = _taper(len(differences))
        differences -= differences @ weights
        power = np.abs(rfft(taper * differences, self._size)) ** 2
        return Stretch(differences, float(loudness[-1]), power * self._undo)

    def prominence(self, stretch: Stretch, frequency_hz: float, width: float) -> float:
        """In standard deviations of what noise gives. `width` is a share of the frequency."""
        low_hz, high_hz = frequency_hz * (1 - width / 2), frequency_hz * (1 + width / 2)
        band = self._bins(low_hz, high_hz)
        lower = self._bins(low_hz / _SKIRT / _FLANK, low_hz / _SKIRT)
        upper = self._bins(high_hz * _SKIRT, high_hz * _SKIRT * _FLANK)
        if not (len(band) and len(lower)):
            return 0.0
        # A flank's mean amplitude heeds a harmonic less than its mean power would.
        flanks = (lower, upper if len(upper) else lower)
        below, above = (np.sqrt(stretch.power[each]).mean() ** 2 / _RAYLEIGH for each in flanks)
        if not (below > 0 and above > 0):
            return 0.0
        start, end = (math.exp(np.log(each).mean()) for each in flanks)
        if len(upper):
            along = np.log(band / start) / math.log(end / start)
            background, share = below * (above / below) ** along, float(along.mean())
        else:  # the background is taken for white, the highest that it is likely to be
            background, share = below, 0.0
        # A hum that comes and goes defeats the fit, and has skirts that fall as 1/distance².
        for near, skirt in self._skirts:
            hum = stretch.power[near].max(initial=0)
            if hum > _OWN_SKIRT * stretch.power[band].max():  # or the skirt there is the rhythm's
                background = np.maximum(background, hum * skirt[band])
        ratio = float((stretch.power[band] / background).mean())
        # Each of the three means is of about this many independent bins, so the ratio is an F.
        inside, left, right = (
            0.5 + len(each) * len(stretch.differences) / self._size / _TAPER_BINS
            for each in (band, *flanks)
        )
        outside = 1 / (_RAYLEIGH_VARIANCE * ((1 - share) ** 2 / left + share**2 / right))
        return -float(ndtri(min(max(fdtrc(2 * inside, 2 * outside, ratio), 1e-300), 1 - 1e-9)))

    def _bins(self, low_hz: float, high_hz: float) -> NDArray[np.intp]:
        first, last = (math.ceil(each * self._size / self._rate_hz) for each in (low_hz, high_hz))
        return np.flatnonzero(self._usable[first:last]) + np.intp(first)
