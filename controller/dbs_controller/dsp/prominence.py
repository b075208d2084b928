"""An F test of whether a band stands above the aperiodic background, in a short window.

A power law of any slope and level is a straight line on logarithmic axes. So the line through the
band's two flanks gives its background B(f), and nothing need be remembered of the signal's size.
For noise, the mean of P(f) / B(f) over the band has an F distribution. Its p value is given as a
z-score, which is called the prominence here.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray
from scipy.fft import next_fast_len
from scipy.ndimage import uniform_filter1d
from scipy.special import fdtrc, ndtri

from dbs_controller.deferred import Work
from dbs_controller.dsp import Array, Mask
from dbs_controller.dsp.spectrum import MAINS_HZ, alias_hz, periodogram

CLEAR = 4.5
"""Noise reaches this prominence in three independent windows of a million."""
FAINT = 3.0
"""Under this prominence, chance alone may soon make a rhythm look like noise."""
# What a fit leaves of the mains lies this near to it, and is left out of the spectrum.
_MAINS_WIDTH_HZ = 2.5
# The RMS envelope is a mean over a cycle of the slowest rhythm, which so keeps its shape.
_ENVELOPE_S = 0.25
# As ratios of frequency: the room left for a peak's skirts, and then the width of a flank.
_SKIRT, _FLANK = 1.15, 3.0


class Spectrum(NamedTuple):
    """Of a window without its line noise and its gaps, divided by its RMS envelope."""

    differences: Array
    envelope: float
    """What the newest of them were divided by."""
    power: Array
    """Of their running sum, from 0 to half the rate."""
    layout: "_Layout"

    @property
    def signal(self) -> Array:
        """The window, as if all of it had the envelope of its end."""
        return self.envelope * np.cumsum(self.differences)

    def prominence(self, frequency_hz: float, width: float = 0.5) -> float:
        """`width` is the band's, as a share of the frequency."""
        return self.test(frequency_hz, width)[0]

    def test(self, frequency_hz: float, width: float = 0.5) -> tuple[float, float]:
        """Return the prominence, and the mean of P(f) / B(f)."""
        layout, power = self.layout, self.power
        low_hz, high_hz = frequency_hz * (1 - width / 2), frequency_hz * (1 + width / 2)
        band = layout.bins(low_hz, high_hz)
        lower = layout.bins(low_hz / _SKIRT / _FLANK, low_hz / _SKIRT)
        upper = layout.bins(high_hz * _SKIRT, high_hz * _SKIRT * _FLANK)
        if not (len(band) and len(lower)):
            return 0.0, 1.0
        # A flank's mean amplitude heeds a harmonic less than its mean power would. For Rayleigh
        # amplitudes, its square is π/4 of the power, with 16/π − 4 times the variance.
        flanks = (lower, upper if len(upper) else lower)
        below, above = (np.sqrt(power[each]).mean() ** 2 / (math.pi / 4) for each in flanks)
        if not (below > 0 and above > 0):
            return 0.0, 1.0
        if len(upper):
            start, end = (math.exp(np.log(each).mean()) for each in flanks)
            along = np.log(band / start) / math.log(end / start)
            background, share = below * (above / below) ** along, float(along.mean())
        else:  # the background is taken for white, the highest that it is likely to be
            background, share = below, 0.0
        # Line noise that comes and goes defeats the fit, and has skirts that fall as 1/distance².
        for near, skirt in layout.skirts:
            if (mains := power[near].max(initial=0)) > power[band].max() / 2:
                background = np.maximum(background, mains * skirt[band])
        ratio = float((power[band] / background).mean())
        # Under the sine taper, 1.5 bins of an unpadded spectrum make an independent one.
        inside, left, right = (
            0.5 + len(each) * len(self.differences) / layout.size / 1.5 for each in (band, *flanks)
        )
        outside = 1 / ((16 / math.pi - 4) * ((1 - share) ** 2 / left + share**2 / right))
        return -float(
            ndtri(min(max(fdtrc(2 * inside, 2 * outside, ratio), 1e-300), 1 - 1e-9))
        ), ratio


def spectrum_of(window: Array, rate_hz: float, frequency_hz: float) -> Work[Spectrum | None]:
    """`window` has NaN for its gaps. Return None if under three cycles are left."""
    cycle = rate_hz / frequency_hz
    (known,) = np.nonzero(np.isfinite(window))
    # A gap is filled with a straight line, and closed up to a quarter of a cycle.
    steps = np.minimum(np.diff(known), max(2, round(cycle / 4)))
    if steps.sum() < 3 * cycle:
        return None
    # Differences have no offset and no drift, and keep a steep spectrum from leaking.
    differences, whole = np.diff(window[known]), len(known) == len(window)
    mains_hz = tuple(hz for hz in MAINS_HZ if _may_be_mains(window, rate_hz, hz, frequency_hz))
    near_hz = 10 * round(frequency_hz / 10) * (frequency_hz > MAINS_HZ[1])
    for each_hz in mains_hz:  # a new length is slow, so its parts are made in slices
        _modulated(len(window), each_hz / rate_hz, 4)
        yield
    layout = _layout(rate_hz, len(window), mains_hz, near_hz)
    if len(differences) > 4 * layout.mains.shape[1]:
        terms = layout.terms if whole else np.diff(layout.mains.take(known, axis=0), axis=0)
        yield
        inverse = layout.inverse if whole else _inverse_gram(terms)
        differences -= terms @ (inverse @ (differences @ terms))
    yield
    if not whole:
        differences = np.repeat(differences / steps, steps)
    # Without the envelope, one transient would count for the whole window. It is smoothed twice,
    # as any ripple would mix a strong artifact down into the band.
    squares, span = differences * differences, max(1, round(_ENVELOPE_S * rate_hz))
    if not (rounding := 1e-12 * squares.max()) > 0:
        return None
    smooth = uniform_filter1d(uniform_filter1d(squares, span), span)
    differences /= (envelope := np.sqrt(np.maximum(smooth, rounding)))
    yield
    taper, weights = _sine_taper(len(differences))
    differences -= differences @ weights
    power = periodogram(taper * differences, layout.size) * layout.integration
    return Spectrum(differences, float(envelope[-1]), power, layout)


def _may_be_mains(window: Array, rate_hz: float, mains_hz: float, rhythm_hz: float) -> bool:
    """The nearer the mains is to the rhythm, the steadier a peak there must be to count as it."""
    seen_hz = alias_hz(mains_hz, rate_hz)
    distance = abs(seen_hz - rhythm_hz) / (2 * _MAINS_WIDTH_HZ)
    if seen_hz < 8 * _MAINS_WIDTH_HZ:  # to leave it out there could cost a whole flank
        distance = min(distance, 0.5)
    if seen_hz <= _MAINS_WIDTH_HZ or distance >= 1:
        return seen_hz > _MAINS_WIDTH_HZ
    # Expand its envelope in Legendre polynomials. A steady one needs only the first two.
    steps, known = np.arange(len(window)), np.isfinite(window)
    differences = np.diff(np.interp(steps, steps[known], window[known]))
    energies = (differences @ _orthonormal(len(differences), mains_hz / rate_hz)) ** 2
    return bool(energies[4:].sum() < (0.01 + distance**2) * energies.sum())


class _Layout:
    """What the spectra of all windows of one length share."""

    def __init__(self, rate_hz: float, length: int, mains_hz: tuple[float, ...], near_hz: float):
        """A harmonic of the mains at `near_hz` is kept, as the rhythm is there."""
        self._rate_hz, self.size = rate_hz, next_fast_len(2 * length, real=True)
        hz = np.fft.rfftfreq(self.size, 1 / rate_hz)
        # Above 0.45 of the rate, a converter's filter or aliasing bends the spectrum.
        self._usable: Mask = (hz > 0) & (hz < 0.45 * rate_hz)
        self.integration = np.append(0, np.sin(np.pi * hz[1:] / rate_hz) ** -2)
        self.skirts: list[tuple[NDArray[np.intp], Array]] = []
        # An envelope of four terms follows mains that is 0.2 Hz off.
        columns: list[Array] = [np.empty((length, 0))]
        for each_hz in mains_hz:
            columns.append(_modulated(length, each_hz / rate_hz, 4))
            harmonic_hz = each_hz * np.maximum(1, np.rint(hz / each_hz))
            self._usable &= (harmonic_hz == near_hz) | (np.abs(hz - harmonic_hz) > _MAINS_WIDTH_HZ)
            away = np.abs(hz - alias_hz(each_hz, rate_hz)) / _MAINS_WIDTH_HZ
            self._usable &= away > 1
            self.skirts.append((np.flatnonzero(away <= 1), np.maximum(1, away) ** -2))
        self.mains = np.hstack(columns)
        self.terms = np.diff(self.mains, axis=0)
        self.inverse = _inverse_gram(self.terms)

    def bins(self, low_hz: float, high_hz: float) -> NDArray[np.intp]:
        first, last = (math.ceil(each * self.size / self._rate_hz) for each in (low_hz, high_hz))
        return np.flatnonzero(self._usable[first:last]) + np.intp(first)


_layout = lru_cache(maxsize=16)(_Layout)


def _inverse_gram(terms: Array) -> Array:
    """(TᵀT)⁻¹ with a ridge, as some terms coincide in a short window or at half the rate."""
    products = terms.T @ terms
    products.flat[:: len(products) + 1] += 1e-9 * products.trace()
    return np.asarray(np.linalg.inv(products), float)


@lru_cache(maxsize=16)
def _modulated(length: int, cycles: float, terms: int) -> Array:
    """length × 2 terms: a cosine and a sine of `cycles` a sample, by each Legendre polynomial."""
    carrier = np.exp(2j * np.pi * cycles * np.arange(length))[:, None]
    return np.asarray(legvander(np.linspace(-1, 1, length), terms - 1) * carrier, order="C").view(
        float
    )


@lru_cache(maxsize=16)
def _orthonormal(length: int, cycles: float) -> Array:
    return np.asarray(np.linalg.qr(_modulated(length, cycles, 8))[0], float)


@lru_cache(maxsize=16)
def _sine_taper(length: int) -> tuple[Array, Array]:
    """Return the taper, and the weights of a mean under it."""
    taper = np.sin(np.pi * (np.arange(length) + 0.5) / length)
    return taper, taper * taper / (taper @ taper)
