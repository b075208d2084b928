"""Takes each pulse's true onset from a source that sees the stimulator's current."""

from collections import deque
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from dbs_plant.rig import Settled
from dbs_protocol.safety.waveform import length
from dbs_protocol.wire.device import DeviceInfo
from dbs_protocol.wire.events import EventName
from dbs_protocol.wire.messages import Command
from dbs_protocol.wire.records import EventLog

# A pulse is sought from this long before its trigger, as the clock offset is inexact, until this
# long after it.
_EARLY_S, _LATE_S = 0.005, 0.1
# The weight of each pulse in the exponential moving average of the delay.
_SMOOTHING = 0.2


class OnsetDetector:
    """Matches rising edges of the source's stimulation flag to the triggered commands, in order."""

    def __init__(self, device: DeviceInfo, delay_s: float, tolerance_s: float, events: EventLog):
        self.delay_s = delay_s
        """The estimated delay from a trigger to its current, including the source's own latency."""
        self._device, self._tolerance_s, self._events = device, tolerance_s, events
        self._awaited: deque[tuple[Command, float]] = deque()
        self._flowing, self._busy_until_s = False, 0.0
        self._compliance_reported = False

    def expect(self, command: Command, triggered_s: float) -> None:
        self._awaited.append((command, triggered_s))

    def detect(
        self, first: int, flowing: NDArray[np.bool_], at_compliance_limit: NDArray[np.bool_] | None
    ) -> list[Settled]:
        rate_hz, tick_hz, settled = self._device.rate_hz, self._device.tick_hz, []
        onset_rows = []
        for row in np.flatnonzero(flowing & ~np.append(self._flowing, flowing[:-1])):
            onset_s = (first + int(row)) / rate_hz
            if onset_s < self._busy_until_s:
                continue  # the second phase, after a pause
            onset_rows.append(int(row))
            settled += self.expire(onset_s)
            if not self._awaited or self._awaited[0][1] > onset_s + _EARLY_S:
                self._events.add(onset_s, EventName.FOREIGN_PULSE)
                ticks = sum(ticks for ticks, _ in self._device.only_waveform or ())
                self._busy_until_s = onset_s + ticks / tick_hz
                continue
            command, triggered_s = self._awaited.popleft()
            self._busy_until_s = onset_s + length(command.waveforms) / tick_hz
            self.delay_s += _SMOOTHING * (max(0.0, onset_s - triggered_s) - self.delay_s)
            late = onset_s - command.onset / tick_hz > self._tolerance_s
            settled.append((command, "delivered", "late" if late else "", round(onset_s * tick_hz)))
        self._flowing = bool(flowing[-1])
        if at_compliance_limit is not None:
            self._report_compliance(first, at_compliance_limit, onset_rows)
        return settled + self.expire((first + len(flowing)) / rate_hz)

    def _report_compliance(self, first: int, flags: NDArray[np.bool_], onsets: list[int]) -> None:
        """Report each pulse once. A flag belongs to the pulse with the last onset before it."""
        for index, (start, end) in enumerate(pairwise([0, *onsets, len(flags)])):
            if index:
                self._compliance_reported = False
            if not self._compliance_reported and flags[start:end].any():
                self._compliance_reported = True
                sample = first + start + int(flags[start:end].argmax())
                self._events.add(sample / self._device.rate_hz, EventName.COMPLIANCE_LIMIT)

    @property
    def waiting(self) -> bool:
        return bool(self._awaited)

    def expire(self, now_s: float) -> list[Settled]:
        """Settle as uncertain the commands whose pulses should have been seen by `now_s`."""
        settled: list[Settled] = []
        while self._awaited and self._awaited[0][1] + _LATE_S < now_s:
            command, _ = self._awaited.popleft()
            settled.append((command, "uncertain", "unseen", command.onset))
        return settled
