"""Control conditions: a phase-locked strategy's pulses, decoupled from the rhythm."""

import math
import random
from collections import deque
from collections.abc import Iterable

from dbs_controller.strategies.base import Observation, Stimulus, Strategy

# Times that differ by less than this differ only by rounding.
_ROUNDING_S = 1e-6


class SurrogatePhase:
    """A free-running phase, which replaces the rhythm's in what a strategy observes."""

    def __init__(self, now: Observation, rng: random.Random, jittered: bool) -> None:
        self._rng, self._jittered, self._cycle_s = rng, jittered, 1 / now.frequency_hz
        self._length_s = self._cycle_s
        self._start_s = now.time_s - rng.random() * self._cycle_s

    def overwrite(self, now: Observation) -> None:
        while now.earliest_s >= self._start_s + self._length_s:
            self._start_s += self._length_s
            # A jitter of ± half a cycle reaches every phase, and keeps the mean rate.
            self._length_s = self._cycle_s * (1 + self._jittered * (self._rng.random() - 1 / 2))
        speed = math.tau / self._length_s
        now.phase = math.remainder(speed * (now.time_s - self._start_s), math.tau)
        now.forecast_s, now.foreseeable_s = now.earliest_s, math.inf
        now.forecast_phase = speed * (now.earliest_s - self._start_s)


class Replay(Strategy):
    def __init__(self, stimuli: Iterable[Stimulus], start_s: float) -> None:
        """The onsets of `stimuli` are counted from `start_s`."""
        self._waiting, self._start_s = deque(stimuli), start_s

    def step(self, now: Observation) -> Stimulus | None:
        waiting = self._waiting
        while waiting and self._start_s + waiting[0].onset_s < now.earliest_s - _ROUNDING_S:
            waiting.popleft()
        if not (waiting and now.may_stimulate):
            return None
        onset_s = max(now.earliest_s, self._start_s + waiting[0].onset_s)
        return Stimulus(onset_s, waiting.popleft().shapes) if onset_s <= now.latest_s else None

    another = step
