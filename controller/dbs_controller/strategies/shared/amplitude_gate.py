"""Holds pulses back while the rhythm is small."""

import numpy as np

from dbs_controller.strategies.base import Observation

# A percentile needs this many cycles, even if the baseline is over. It takes one value from each.
_FEWEST_CYCLES = 10


class AmplitudeGate:
    def __init__(self, least: float, percentile: float | None) -> None:
        self.least, self._percentile = least, percentile
        self._amplitudes: list[float] = []
        self._next_s = 0.0

    def passes(self, now: Observation) -> bool:
        """Return whether the rhythm is large enough. Call it for every frame, baseline included."""
        if self._percentile is None:
            return now.amplitude >= self.least
        if now.time_s >= self._next_s and not now.calibrating:
            self._amplitudes.append(now.amplitude)
            self._next_s = now.time_s + 1 / now.frequency_hz
        if not now.baseline and len(self._amplitudes) >= _FEWEST_CYCLES:
            self.least = max(self.least, float(np.percentile(self._amplitudes, self._percentile)))
            self._percentile = None
        return False
