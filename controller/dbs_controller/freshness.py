"""Tells a frame that has just been sent from one that has lain in a queue."""

import math

_WINDOW_S = 1.0


class Freshness:
    """The two clocks differ by an unknown offset. The quickest recent frame shows it best.

    Looking back only one to two seconds follows a drifting clock, and a stall is too short to be
    mistaken for a new offset: its backlog is read in milliseconds.
    """

    def __init__(self) -> None:
        self._quickest = self._quickest_before = math.inf
        self._window_end_s = -math.inf

    def age_s(self, device_s: float, now_s: float) -> float:
        offset = now_s - device_s
        if now_s >= self._window_end_s:
            self._window_end_s = now_s + _WINDOW_S
            self._quickest_before, self._quickest = self._quickest, offset
        elif offset < self._quickest:
            self._quickest = offset
        return offset - min(self._quickest, self._quickest_before)
