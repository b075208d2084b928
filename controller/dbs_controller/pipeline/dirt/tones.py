"""Whether a steady line is dirt, or is the very signal that a bench test gives."""

import math

import numpy as np

from dbs_controller.deferred import Work
from dbs_controller.estimators.rhythm import Array, Band, find_rhythm
from dbs_controller.pipeline.dirt.lines import Line, is_mains
from dbs_controller.pipeline.watch.presence import CLEAR
from dbs_controller.pipeline.watch.prominence import Spectra

# As shares of a frequency. A line within the first of a named one is meant. A rhythm within the
# second of a line, or of its harmonics, may be that line's own unsteadiness.
_NAMED, _BESIDE = 0.02, 0.1
# What is left of a line by rounding has under the first share of its power. What a simulated limit
# cycle leaves has under the second.
_NOTHING, _LITTLE = 1e-7, 0.01
# Tissue has more than this many times the power in the slow band that it has in the fast one.
_SLOPING, _SLOW_HZ, _FAST_HZ = 3.0, (1.5, 6.0), (20.0, 45.0)
_JUDGED_S, _WIDTH = 4.0, 0.5


def find_tone(
    lines: list[Line],
    differences: Array,
    rate_hz: float,
    band_hz: Band,
    named_hz: float | None,
    real: bool,
) -> Work[Line | None]:
    """The line to follow. `differences` are of what is left without them.

    One counts if the config names it, or if there is no rhythm and, in a `real` signal, no tissue.
    """
    inside = [line for line in lines if band_hz[0] <= line.frequency_hz <= band_hz[1]]
    for each in inside:
        if named_hz and abs(each.frequency_hz / named_hz - 1) < _NAMED:
            return each
    line = next((each for each in inside if not is_mains(each.frequency_hz, rate_hz)), None)
    rest = np.cumsum(differences[-round(_JUDGED_S * rate_hz) :])
    if line is None or rest.var() < (_NOTHING if real else _LITTLE) * abs(line.size) ** 2:
        return line
    if named_hz and not real:
        return line
    if real and not named_hz and _slopes(differences, rate_hz):
        return None
    rhythm = yield from find_rhythm(rest, rate_hz, band_hz)
    order = max(1, round(rhythm.frequency_hz / line.frequency_hz))
    if abs(rhythm.frequency_hz / line.frequency_hz - order) < _BESIDE:
        return line
    (height,) = yield from heights(differences, rate_hz, rhythm.frequency_hz)
    return None if height > CLEAR else line


def heights(differences: Array, rate_hz: float, *frequencies_hz: float) -> Work[list[float]]:
    """How far a rhythm at each stands out of late, as the watch would judge it."""
    signal = np.cumsum(differences[-round(_JUDGED_S * rate_hz) :])
    yield
    spectra = Spectra(rate_hz, len(signal), frequencies_hz[0])
    stretch = yield from spectra.clean(signal, frequencies_hz[0])
    return [spectra.prominence(stretch, each, _WIDTH) if stretch else 0 for each in frequencies_hz]


def _slopes(differences: Array, rate_hz: float) -> bool:
    hz = np.fft.rfftfreq(len(differences), 1 / rate_hz)[1:]
    spectrum = np.fft.rfft(differences * np.hanning(len(differences)))[1:]
    power = np.abs(spectrum / np.sin(math.pi * hz / rate_hz)) ** 2
    shift = min(1.0, rate_hz / 2 / _FAST_HZ[1])
    slow, fast = (
        np.median(power[(hz >= shift * low_hz) & (hz <= shift * high_hz)])
        for low_hz, high_hz in (_SLOW_HZ, _FAST_HZ)
    )
    return bool(slow > _SLOPING * fast)
