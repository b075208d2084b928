"""Decides whether a line is itself the rhythm: a test tone, or a limit cycle with little noise."""

import math

import numpy as np
from scipy.ndimage import uniform_filter1d

from dbs_controller.deferred import Work
from dbs_controller.dsp import Array
from dbs_controller.dsp.peaks import Band, find_peak
from dbs_controller.dsp.prominence import CLEAR, spectrum_of
from dbs_controller.dsp.spectrum import is_mains, periodogram
from dbs_controller.stages.line_noise.fit import Found, Line
from dbs_controller.stages.window import Window

# The rest of the signal is judged over this time.
_JUDGED_S = 4.0


def is_harmonic(frequency_hz: float, tone_hz: float | None) -> bool:
    """A tone may move by a tenth of its frequency."""
    order = frequency_hz / (tone_hz or math.inf)
    return order > 1 / 2 and abs(math.remainder(order, 1)) < 0.1


def find_tone(
    window: Window, found: list[Found], new: list[Found], band_hz: Band, named_hz: float | None
) -> Work[float | None]:
    """Return the frequency of the `new` line that is to be left in, with its harmonics.

    A line counts if the config names its frequency. Otherwise there must be no other rhythm, and
    it must be near the named frequency, have a limit cycle's harmonics or its phase noise, or
    stand on no 1/f noise.
    """
    rate_hz, lines = window.rate_hz, [each.line.frequency_hz for each in new]
    for frequency_hz in lines:
        if named_hz and abs(frequency_hz / named_hz - 1) < 0.02:
            return frequency_hz
    lines = [hz for hz in lines if not is_mains(hz, rate_hz)]
    tone_hz = next((hz for hz in lines if band_hz[0] <= hz <= band_hz[1]), None)
    yield
    rest = window.minus(np.sum([each.differences for each in found], axis=0)).differences
    signal = np.cumsum(rest[-round(_JUDGED_S * rate_hz) :])
    rounding = signal.var() < 1e-7 * found[0].amplitude ** 2
    yield
    on_tissue = not rounding and _is_sloping(rest, rate_hz)
    if limit_cycle := bool(lines) and _is_limit_cycle(window, lines[0]):
        tone_hz = lines[0]
    elif tone_hz and on_tissue and not named_hz:
        line = next(each.line for each in new if each.line.frequency_hz == tone_hz)
        tone_hz = tone_hz if _has_phase_noise(line, signal, rate_hz) else None
    if tone_hz is None or rounding or (limit_cycle and not on_tissue):
        return tone_hz
    other_hz = (yield from find_peak(signal, rate_hz, band_hz)).frequency_hz
    hz, power = _spectrum(rest, rate_hz)
    # The line's own skirts lie on both sides of it, and another rhythm lies on one.
    own, mirrored = (power[np.abs(hz - e) < 1].sum() for e in (other_hz, 2 * tone_hz - other_hz))
    if is_harmonic(other_hz, tone_hz) or (abs(other_hz - tone_hz) < 3 and mirrored > own / 25):
        return tone_hz
    spectrum = yield from spectrum_of(signal, rate_hz, other_hz)
    if spectrum is None or spectrum.prominence(other_hz) <= CLEAR:
        return tone_hz
    # A limit cycle that is modulated has a side band of like size on each side.
    return tone_hz if limit_cycle and _is_side_band(hz, power, other_hz, tone_hz) else None


def _is_side_band(hz: Array, power: Array, other_hz: float, tone_hz: float) -> bool:
    away_hz = np.abs(hz - (2 * tone_hz - other_hz))
    peak, around = power[away_hz < 1], power[away_hz < 4]
    return bool(len(peak) and peak.max() > 20 * np.median(around))


def _spectrum(differences: Array, rate_hz: float) -> tuple[Array, Array]:
    hz = np.arange(1.0, len(differences) // 2 + 1) * rate_hz / len(differences)
    power = periodogram(differences * np.hanning(len(differences)), len(differences))[1:]
    return hz, power / np.sin(math.pi * hz / rate_hz) ** 2


def _is_limit_cycle(window: Window, frequency_hz: float) -> bool:
    """Its fundamental dominates, and a low harmonic stands out. A train of brief pulses has
    harmonics that fall more slowly, and the alias of one has stronger lines above it."""
    hz, power = _spectrum(window.differences, window.rate_hz)
    first, second, third = (
        power[np.abs(hz - order * frequency_hz) < 2 * hz[0]].sum() for order in (1, 2, 3)
    )
    beside = power[(hz > 1.5 * frequency_hz) & (hz < 3.5 * frequency_hz)]
    floor = max(1e-3 * first, 100 * np.median(beside)) if len(beside) else math.inf
    return bool(first > 0.4 * power[hz > frequency_hz / 2].sum() and max(second, third) > floor)


def _has_phase_noise(line: Line, rest: Array, rate_hz: float) -> bool:
    """Whether the rest's part in quadrature with the line, within about 2 Hz of it, outweighs all
    that is slower. Noise moves an oscillator's phase, but not that of a stimulator's clock."""
    time_s = line.time_s - np.arange(len(rest))[::-1] / rate_hz
    quadrature = line._replace(phasor=1j * line.phasor / abs(line.phasor)).wave(time_s)
    rest = rest - rest.mean()
    near, slow, slower = (
        uniform_filter1d(values, max(1, round(seconds * rate_hz))).var()
        for values, seconds in (
            (2 * rest * quadrature, 0.25),
            (rest, 0.25 / line.frequency_hz),
            (rest, 1 / line.frequency_hz),
        )
    )
    return bool(near / 2 > max(slow / 6, slower))


def _is_sloping(differences: Array, rate_hz: float) -> bool:
    """Tissue has over three times the power from 1.5 to 6 Hz that it has from 20 to 45 Hz."""
    hz, power = _spectrum(differences, rate_hz)
    hz = hz / min(1.0, rate_hz / 90)  # both bands move down at a low rate
    slow, fast = (
        np.median(power[(hz >= low) & (hz <= high)]) for low, high in ((1.5, 6), (20, 45))
    )
    return bool(slow > 3 * fast)
