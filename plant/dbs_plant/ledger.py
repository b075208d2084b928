"""The frames that are out: which may still be answered, and how long each answer took."""

import math
from array import array
from collections import deque
from dataclasses import dataclass

from dbs_protocol.wire.records import Series

_COLUMNS = ("time_s", "send_lateness_us", "round_trip_us", "answered")
# More than the link can queue, so a frame that falls off the end was never going to be answered.
_MAX_OPEN = 10_000


@dataclass(slots=True)
class OpenFrame:
    sequence: int
    time_s: float
    """Of its last sample."""
    due_s: float
    """The same moment on the host's clock."""
    finite: bool
    sent_s: float = math.nan


class Ledger:
    def __init__(self, realtime: bool) -> None:
        self._realtime = realtime
        self.open: deque[OpenFrame] = deque()
        self._rows = array("d")
        self._first = 0

    def add(self, frame: OpenFrame) -> None:
        if len(self.open) == _MAX_OPEN:
            self._close(None)
        self.open.append(frame)

    def stamp(self, now_s: float) -> None:
        """Note that the frames added since the last call have now been sent."""
        for frame in reversed(self.open):
            if frame.sent_s == frame.sent_s:  # not NaN
                break
            frame.sent_s = now_s

    def answer(self, sequence: int, now_s: float) -> OpenFrame | None:
        """Close a frame, and give up on older ones. None if it is not open: each has one answer."""
        if not self.open or not self.open[0].sequence <= sequence <= self.open[-1].sequence:
            return None
        while self.open[0].sequence < sequence:
            self._close(None)
        return self._close(now_s)

    def give_up(self) -> None:
        while self.open:
            self._close(None)

    def take(self) -> Series:
        series = Series("frames", self._first, _COLUMNS, self._rows.tobytes())
        self._first += len(self._rows) // len(_COLUMNS)
        self._rows = array("d")
        return series

    def _close(self, answered_s: float | None) -> OpenFrame:
        frame = self.open.popleft()
        lateness_s = frame.sent_s - frame.due_s if self._realtime else math.nan
        round_trip_s = math.nan if answered_s is None else answered_s - frame.sent_s
        row = (frame.time_s, 1e6 * lateness_s, 1e6 * round_trip_s, answered_s is not None)
        self._rows.extend(row)
        return frame
