"""Onsets that follow the clock and not the rhythm."""

import random

from dbs_controller.strategies.base import Observation


class Pacer:
    """`rate_hz` onsets a second: evenly, or, given a seed, at random times.

    `duration_s` is that of the waveform. The next one never starts before it has ended.
    """

    def __init__(self, rate_hz: float, duration_s: float, seed: int | None = None) -> None:
        self._duration_s = duration_s
        self._pause_s = max(0.0, 1 / rate_hz - duration_s)
        self._random = None if seed is None else random.Random(seed)
        self._next_s = 0.0

    def onset(self, now: Observation) -> float | None:
        onset_s = max(self._next_s, now.earliest_s)
        if not now.may_stimulate or onset_s > now.latest_s:
            return None
        pause_s = self._pause_s * (self._random.expovariate(1.0) if self._random else 1.0)
        self._next_s = onset_s + self._duration_s + pause_s
        return onset_s
