"""Tells a sample that has just been taken from one that has lain in a queue."""

import math

_WINDOW_S = 1.0


class ClockOffset:
    """Two clocks differ by an unknown offset. The quickest recent arrival shows it best.

    Looking back only one to two seconds follows a drifting clock, and a stall is too short to be
    mistaken for a new offset: its backlog is read in milliseconds.
    """

    def __init__(self) -> None:
        self.offset_s = self._quickest = math.inf
        self._window_end_s = -math.inf

    def age_s(self, device_s: float, now_s: float) -> float:
        """How much longer than the quickest this arrival took."""
        offset = now_s - device_s
        if now_s >= self._window_end_s:
            self._window_end_s = now_s + _WINDOW_S
            self.offset_s, self._quickest = min(self._quickest, offset), offset
        elif offset < self._quickest:
            self._quickest = offset
            self.offset_s = min(self.offset_s, offset)
        return offset - self.offset_s
