"""Predicts when the rhythm will reach a phase."""

import math

from dbs_controller.strategies.base import Observation

# The refractory period keeps an estimate that wavers from giving a second onset.
_REFRACTORY_CYCLES = 0.5


class PhaseTrigger:
    """Fires once for each pass through a phase, ahead of time."""

    def __init__(self, tolerance_rad: float) -> None:
        self._tolerance_rad = tolerance_rad
        self._refractory_until_s = -math.inf

    def onset(self, now: Observation, phase: float) -> float | None:
        """Fire and return the time at which `phase` comes, if it must be scheduled now."""
        onset_s = self.predict(now, phase)
        if onset_s is not None:
            self.fire(now, onset_s)
        return onset_s

    def predict(self, now: Observation, phase: float) -> float | None:
        """Return the time that `onset` would, without firing.

        An estimate that jumps can carry the phase past the earliest onset. Within the tolerance,
        the answer is then that onset.
        """
        if now.latest_s < self._refractory_until_s or not now.confident:
            return None
        speed, from_s = math.tau * now.frequency_hz, max(now.earliest_s, self._refractory_until_s)
        missed = (now.forecast_phase + speed * (from_s - now.forecast_s) - phase) % math.tau
        onset_s = from_s + (0.0 if missed < self._tolerance_rad else (math.tau - missed) / speed)
        return onset_s if onset_s <= now.latest_s and onset_s <= now.foreseeable_s else None

    def fire(self, now: Observation, onset_s: float) -> None:
        self._refractory_until_s = onset_s + _REFRACTORY_CYCLES / now.frequency_hz
