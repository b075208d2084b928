"""The rhythm detector. It publishes what it found, and steers nothing.

`RhythmDetector` follows a stream, and `find_rhythms` applies the same two steps to a recording:
`dsp.peaks` proposes a frequency, and `dsp.prominence` tests it.
"""

import math
from array import array
from collections import deque
from typing import NamedTuple

import numpy as np

from dbs_controller.deferred import Periodic, Work
from dbs_controller.dsp import HOP_S, Array
from dbs_controller.dsp.cusum import Cusum
from dbs_controller.dsp.decimation import decimate, decimate_correction
from dbs_controller.dsp.peaks import FEWEST_SAMPLES, Band, Rhythm, find_peak
from dbs_controller.dsp.prominence import CLEAR, FAINT, spectrum_of

WINDOW_S = 1.5
"""The analysis window: the longest that leaves half a second to decide, of the 2 s allowed."""
# The CUSUM's reference value lies between noise and the weakest rhythm worth following.
_REFERENCE = 2.0
# Its thresholds, in SD × seconds. Noise reaches the second in two hops on average. The third is
# for a rhythm that stood far out and is still there a window later: that one is being suppressed.
_TO_FIND, _TO_LOSE, _TO_LOSE_SUPPRESSED, _FAR_OUT = 1.5, 0.25, 1.6, 10.0
# An envelope that changes by this factor in this time is more like a loose lead than a burst.
# Then one window under the third is enough, which noise is in 99 of 100.
_JUMP, _JUMP_S, _DOUBTFUL = 3.0, 2.0, 2.5


class Query(NamedTuple):
    """What one hop's analysis is to look at."""

    frequency_hz: float
    width: float
    """Of the band, as a share of the frequency."""
    measure: bool = False
    """Whether to give a `Detection.rhythm`, which costs more than the test."""
    search_hz: Band | None = None
    """Where to look for a more prominent rhythm, when measuring."""


class Detection(NamedTuple):
    prominence: float = 0.0
    envelope: float = 0.0
    rhythm: Rhythm | None = None


def window_s(frequency_hz: float) -> float:
    """A slow rhythm needs six cycles, up to a length whose slices of work are still brief."""
    return max(WINDOW_S, min(12.0, 6 / frequency_hz))


class RhythmDetector:
    """Each hop's analysis is done between frames, and takes effect when the next hop begins."""

    def __init__(self, rate_hz: float, factor: int, band_hz: Band) -> None:
        """It decimates by `factor`. `band_hz` is where the rhythm may be."""
        self.samples = array("d")
        """The caller appends the hop's samples, with NaN for each that is invalid."""
        self.present = False
        self.faint = True
        """Whether the last window showed no clear rhythm."""
        self._rate_hz, self._factor, self._lowest_hz = rate_hz / factor, factor, band_hz[0]
        # A search that merely may end on a slow rhythm does not put off the stop for all others.
        length = math.ceil(window_s(max(band_hz[0], min(band_hz[1], 4))) * self._rate_hz)
        self._window, self._correction = np.full(length, math.nan), np.zeros(length)
        self.span = factor * length
        """The window's length in samples."""
        self._analysis = Periodic[Detection]()
        self.idle = self._analysis.advance
        self._cusum, self._faded_s, self._dwell_s = Cusum(), -math.inf, 0.0
        self._envelopes: deque[float] = deque(maxlen=1 + round(_JUMP_S / HOP_S))

    def skip(self, samples: int) -> None:
        self.samples.extend([math.nan] * (min(samples, self.span) // self._factor * self._factor))

    def correct(self, correction: Array) -> None:
        """Add this to the newest samples."""
        if count := min(len(correction), len(self.samples)):
            np.frombuffer(self.samples)[-count:] += correction[-count:]
        if len(older := decimate_correction(correction[: len(correction) - count], self._factor)):
            self._correction[-len(older) :] += older[-len(self._correction) :]

    def conclude(self) -> Rhythm | None:
        """Apply the last hop's analysis. Return the rhythm, if it measured one."""
        if (found := self._analysis.result()) is None:
            return None
        self.faint = found.prominence < FAINT
        self._decide(found.prominence, found.envelope)
        return found.rhythm

    def begin(self, query: Query) -> None:
        samples, self.samples = self.samples, array("d")
        self._window, self._correction = self._window + self._correction, 0 * self._correction
        self._analysis.start(self._analyse(samples, query))

    def _analyse(self, samples: "array[float]", query: Query) -> Work[Detection]:
        new = decimate(np.array(samples), self._factor)
        self._window = np.append(self._window, new)[len(new) :]
        yield
        frequency_hz, rate_hz = query.frequency_hz, self._rate_hz
        spectrum = yield from spectrum_of(self._window, rate_hz, max(frequency_hz, self._lowest_hz))
        if spectrum is None:
            return Detection()
        yield
        prominence, rhythm = spectrum.prominence(frequency_hz, query.width), None
        if query.measure and query.search_hz:
            yield
            rhythm = yield from find_peak(spectrum.signal, rate_hz, query.search_hz)
            if spectrum.prominence(rhythm.frequency_hz, query.width) <= max(CLEAR, prominence):
                rhythm = None
        if query.measure and self.present and not rhythm:
            around_hz = (frequency_hz / 3, 3 * frequency_hz)
            rhythm = yield from find_peak(spectrum.signal, rate_hz, around_hz, frequency_hz)
        return Detection(prominence, spectrum.envelope, rhythm)

    def _decide(self, prominence: float, envelope: float) -> None:
        """A clear change counts at once, and a doubtful one when its CUSUM has grown."""
        self._envelopes.append(envelope)
        self._faded_s = 0.0 if prominence > _FAR_OUT else self._faded_s + HOP_S
        evidence = _REFERENCE - prominence if self.present else prominence - _REFERENCE
        total = self._cusum.add(evidence * HOP_S)
        self._dwell_s -= HOP_S
        if self.present:
            jumped = max(self._envelopes) > _JUMP * min(self._envelopes)
            limit = _TO_LOSE_SUPPRESSED if self._faded_s > WINDOW_S else _TO_LOSE
            changed = (jumped and prominence < _DOUBTFUL) or total > limit
        else:
            changed = prominence > CLEAR or total > _TO_FIND
        if changed and self._dwell_s < HOP_S / 2:
            self.present, self._cusum, self._faded_s = not self.present, Cusum(), -math.inf
            # While a change passes through the window, the hops disagree. So a verdict stands.
            self._dwell_s = 0.5 if self.present else 1.0


def prominence_of(signal: Array, rate_hz: float, frequency_hz: float) -> Work[float]:
    """The prominence that a quarter of a recording's windows reach, so that a rhythm which comes
    and goes counts, and a brief burst of an artifact does not."""
    length, found = min(len(signal), round(window_s(frequency_hz) * rate_hz)), []
    for start in np.linspace(0, len(signal) - length, min(40, 2 * len(signal) // length - 1)):
        spectrum = yield from spectrum_of(signal[int(start) :][:length], rate_hz, frequency_hz)
        found.append(spectrum.prominence(frequency_hz) if spectrum else 0.0)
    return float(np.quantile(found, 0.75))


def find_rhythms(
    signal: Array, rate_hz: float, band_hz: Band, tries: int = 4
) -> Work[list[tuple[Rhythm, float]]]:
    """Return each rhythm in a band with its prominence, in the order that a search prefers."""
    found: list[tuple[Rhythm, float]] = []
    excluded_hz: list[Band] = []
    for _ in range(tries * (band_hz[0] < min(band_hz[1], rate_hz / FEWEST_SAMPLES))):
        rhythm = yield from find_peak(signal, rate_hz, band_hz, None, excluded_hz)
        frequency_hz = rhythm.frequency_hz
        prominence = yield from prominence_of(signal, rate_hz, frequency_hz)
        is_new = all(abs(frequency_hz / each.frequency_hz - 1) > 0.25 for each, _ in found)
        if prominence > FAINT and is_new:
            found.append((rhythm, prominence))
        half_hz = frequency_hz * (0.25 if prominence > FAINT else 0.05)
        excluded_hz.append((frequency_hz - half_hz, frequency_hz + half_hz))
    return found
