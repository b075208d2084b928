"""The linear-oscillator device, tuning itself: it finds the rhythm, and follows its frequency."""

import cmath
import math

import numpy as np

from dbs_controller.deferred import Deferred, Work
from dbs_controller.dsp import Array
from dbs_controller.dsp.peaks import FEWEST_SAMPLES, Rhythm, find_peak
from dbs_controller.estimators.base import Sensing
from dbs_controller.estimators.oscillator.device import (
    LinearOscillator,
    OscillatorParameters,
    Tuning,
    tune,
)

# A search's result is used this long after it starts, so that it can be done between frames.
_SEARCHING_S = 0.05
# Tracking stays within this factor of the frequency that was given or found.
_RANGE = 4 / 3
# Below this mean confidence over a search's length, there was no rhythm to find.
_FOUND = 0.7
# A search listens for half of the baseline, within these bounds.
_SHORTEST_SEARCH_S, _LONGEST_SEARCH_S = 1.0, 30.0
# Tracking retunes once it is off by the first of these ÷ its time constant in cycles, as a slow one
# is steadier. It allows the second, in cycles, for the work.
_OFF_TUNE, _RETUNING_CYCLES = 0.12, 0.25


class TunedOscillator(LinearOscillator):
    def __init__(self, settings: OscillatorParameters, sensing: Sensing) -> None:
        super().__init__(settings, sensing.rate_hz)
        self._settings, self._rate_hz = settings, sensing.rate_hz
        self._centre_hz = self._wanted_hz = settings.frequency_hz
        self.search_hz, self.calibrating = settings.search_hz, bool(settings.search_hz)
        search_s = min(max(_SHORTEST_SEARCH_S, sensing.baseline_s / 2), _LONGEST_SEARCH_S)
        self._search_length = round(search_s * sensing.rate_hz)
        self._kept: list[float] | None = [] if settings.search_hz else None
        self._noise = math.inf if settings.search_hz else 0.0
        self._pending: Deferred[tuple[Tuning, float]] | None = None
        self._count = self._cycle_end = 0
        self._mirrored = self._turned = 0j
        self._confidences = 0.0

    def step(self, sample: float) -> complex:
        estimate = LinearOscillator.step(self, sample)  # `super()` is slow, with cold caches
        mirrored = estimate.conjugate()
        power = (estimate * mirrored).real
        self.confidence = power / (power + self._noise) if power else 0.0
        self._turned += estimate * self._mirrored
        self._mirrored = mirrored
        self._count += 1
        if self._kept is not None:
            self._listen(self._kept, sample)
        if self._pending:
            if self._count >= self._pending.due:
                tuning, self._noise = self._pending.result()
                self.retune(tuning)
                self._pending, self.calibrating = None, False
        elif self._count >= self._cycle_end:
            self._track()
        return estimate

    def recalibrate(self, rhythm: Rhythm) -> None:
        super().recalibrate(rhythm)
        background = self._noise / self._noise_width_hz(self.frequency_hz)
        if self.search_hz and rhythm.overturns(Rhythm(self.frequency_hz, background)):
            self._kept = None
            self._defer(self._tune_to(rhythm), _SEARCHING_S * self._rate_hz)

    def relearn(self, signal: Array, rate_hz: float) -> None:
        if self.search_hz:
            self._kept = None
            self._defer(self._search(signal, rate_hz), _SEARCHING_S * self._rate_hz)

    def idle(self) -> None:
        if self._pending:
            self._pending.advance()

    def _defer(self, work: Work[tuple[Tuning, float]], samples: float) -> None:
        self._pending = Deferred(work, self._count + round(samples))

    def _listen(self, kept: list[float], sample: float) -> None:
        """Search again and again until a search has been borne out."""
        kept.append(sample)
        self._confidences += self.confidence
        if len(kept) >= self._search_length:
            found, self._confidences = self._confidences > _FOUND * len(kept), 0.0
            self._kept = None if found else []
            if not found:
                self._defer(
                    self._search(np.array(kept), self._rate_hz), _SEARCHING_S * self._rate_hz
                )

    def _search(self, signal: Array, rate_hz: float) -> Work[tuple[Tuning, float]]:
        assert self.search_hz is not None
        rhythm = yield from find_peak(signal, rate_hz, self.search_hz)
        return (yield from self._tune_to(rhythm))

    def _tune_to(self, rhythm: Rhythm) -> Work[tuple[Tuning, float]]:
        self._centre_hz = self._wanted_hz = rhythm.frequency_hz
        yield
        noise = rhythm.background * self._noise_width_hz(rhythm.frequency_hz)
        return tune(self._settings, rhythm.frequency_hz, self._rate_hz), noise

    def _noise_width_hz(self, frequency_hz: float) -> float:
        """Both outputs pass noise over π/2 of the bandwidth."""
        return math.pi * self.relative_bandwidth * frequency_hz

    def _track(self) -> None:
        cycle = self._rate_hz / self.frequency_hz
        turned, self._turned, self._cycle_end = self._turned, 0j, self._count + round(cycle)
        cycles = self._settings.tracking_cycles
        if not cycles or not turned or math.isinf(self._noise):
            return
        if self._count < self.lock_s * self._rate_hz:
            return  # its own start would pass for another frequency
        if self.rhythm:
            seen_hz, pull = cmath.phase(turned) * self._rate_hz / math.tau, self.confidence
        else:  # noise would lead it away from where the rhythm will return
            seen_hz, pull = self._centre_hz, 1.0
        wanted_hz = self._wanted_hz + pull * (seen_hz - self._wanted_hz) / cycles
        fastest_hz = min(self._centre_hz * _RANGE, self._rate_hz / FEWEST_SAMPLES)
        self._wanted_hz = max(self._centre_hz / _RANGE, min(fastest_hz, wanted_hz))
        if abs(self._wanted_hz / self.frequency_hz - 1) > _OFF_TUNE / cycles:
            self._defer(self._retune(), cycle * _RETUNING_CYCLES)

    def _retune(self) -> Work[tuple[Tuning, float]]:
        yield from ()
        return tune(self._settings, self._wanted_hz, self._rate_hz), self._noise
