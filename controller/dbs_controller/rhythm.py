"""The rhythm detector. It publishes what it found, and steers nothing.

`RhythmDetector` follows a stream, and `find_rhythms` applies the same two steps to a recording:
`dsp.peaks` proposes a frequency, and `dsp.prominence` tests it.
"""

import math
from array import array
from collections import deque
from typing import NamedTuple

import numpy as np

from dbs_controller.deferred import Periodic, Work, complete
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
# A rhythm that was held down is expected back, so its last eight cycles need this much less.
_PRIOR = 1.0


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
        self.stimulated = False
        """The caller says whether pulses were given of late."""
        self.faint = True
        """Whether the last window showed no clear rhythm."""
        self._rate_hz, self._factor, self._lowest_hz = rate_hz / factor, factor, band_hz[0]
        # A search that merely may end on a slow rhythm does not put off the stop for all others.
        length = math.ceil(window_s(max(band_hz[0], min(band_hz[1], 4))) * self._rate_hz)
        self._window, self._correction = np.full(length, math.nan), np.zeros(length)
        self.span = factor * length
        """The window's length in samples."""
        # What all its spectra share is worked out now, before the stream begins.
        complete(spectrum_of(np.zeros(length), self._rate_hz, math.sqrt(band_hz[0] * band_hz[1])))
        self._analysis = Periodic[Detection]()
        self.idle = self._analysis.advance
        self._cusum, self._faded_s, self._dwell_s = Cusum(), -math.inf, 0.0
        self._regrowing_s = 0.0
        self._envelopes: deque[float] = deque(maxlen=1 + round(_JUMP_S / HOP_S))

    def skip(self, samples: int) -> None:
        self.samples.extend([math.nan] * (min(samples, self.span) // self._factor * self._factor))

    def correct(self, correction: Array) -> None:
        """Add this to the newest samples."""
        if count := min(len(correction), len(self.samples)):
            np.frombuffer(self.samples)[-count:] += correction[-count:]
        if len(older := decimate_correction(correction[: len(correction) - count], self._factor)):
            self._correction[-len(older) :] += older[-len(self._correction) :]

    def distrust(self) -> None:
        """A line has just been removed, and its end in the window could pass for a rhythm."""
        if not self.present:
            self._dwell_s = len(self._window) / self._rate_hz + 3 * HOP_S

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
        if self._regrowing_s > 0:  # the whole window would show it only once it had grown large
            recent = self._window[-round(8 * rate_hz / frequency_hz) :]
            if short := (yield from spectrum_of(recent, rate_hz, frequency_hz)):
                prominence = max(prominence, short.prominence(frequency_hz, query.width) + _PRIOR)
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
        self._dwell_s, self._regrowing_s = self._dwell_s - HOP_S, self._regrowing_s - HOP_S
        if self.present:
            jumped = max(self._envelopes) > _JUMP * min(self._envelopes)
            limit = _TO_LOSE_SUPPRESSED if self._faded_s > WINDOW_S else _TO_LOSE
            changed = (jumped and prominence < _DOUBTFUL) or total > limit
        else:
            changed = prominence > CLEAR or total > _TO_FIND
        if changed and self._dwell_s < HOP_S / 2:
            # A rhythm that the pulses held down once stood far out. Its envelope has not risen
            # since, nor fallen as far as that of a lead which goes dead.
            lowest, highest = max(self._envelopes) / _JUMP**2, _JUMP * min(self._envelopes)
            held_down = self.stimulated and self._faded_s >= 0 and lowest < envelope < highest
            self.present, self._cusum, self._faded_s = not self.present, Cusum(), -math.inf
            # While a change passes through the window, the hops disagree. So a verdict stands,
            # except for a rhythm that was held down, which grows back as soon as the pulses stop.
            self._dwell_s = 0.5 if self.present else 0.0 if held_down else 1.0
            self._regrowing_s = WINDOW_S if held_down and not self.present else 0.0


class Found(NamedTuple):
    frequency_hz: float
    background: float
    prominence: float
    ratio: float
    """Its band's power over the background's."""


def find_rhythms(signal: Array, rate_hz: float, band_hz: Band, tries: int = 4) -> Work[list[Found]]:
    """Return the rhythms in a band of a recording, in the order that a search prefers them.

    Each is judged by what a quarter of the windows reach. So a rhythm that comes and goes counts,
    and a brief burst of an artifact does not.
    """
    found, excluded_hz = list[Found](), list[Band]()
    for _ in range(tries * (band_hz[0] < min(band_hz[1], rate_hz / FEWEST_SAMPLES))):
        hz, background = yield from find_peak(signal, rate_hz, band_hz, None, excluded_hz)
        length, tests = min(len(signal), round(window_s(hz) * rate_hz)), []
        for start in np.linspace(0, len(signal) - length, min(40, 2 * len(signal) // length - 1)):
            spectrum = yield from spectrum_of(signal[int(start) :][:length], rate_hz, hz)
            tests.append(spectrum.test(hz) if spectrum else (0.0, 1.0))
        prominence, ratio = np.quantile(tests, 0.75, axis=0).tolist()
        if prominence > FAINT and not any(overlap(hz, each.frequency_hz) for each in found):
            found.append(Found(hz, background, prominence, ratio))
        spread = 1.25 if prominence > FAINT else 1.05
        excluded_hz.append((hz / spread, hz * spread))
    return found


def overlap(first_hz: float, second_hz: float) -> bool:
    """Whether the band of one holds the other's peak, so that they may be one rhythm."""
    return max(first_hz, second_hz) < 1.45 * min(first_hz, second_hz)
