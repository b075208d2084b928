"""After a lasting fault in the signal, a real output needs a person to arm it again.

The device cannot tell a railed lead from a signal, so the controller times such faults. When one
has lasted too long, it gives no more pulses, and stops the device.
"""

import math

from dbs_protocol.safety.states import State
from dbs_protocol.wire.device import DeviceInfo
from dbs_protocol.wire.events import EventName
from dbs_protocol.wire.records import EventLog

# Signs of a fault that are this close together are one fault. A rail that dithers shows only once
# in each analysis window, of 0.1 s.
_SAME_FAULT_S = 0.25


class LastingFault:
    def __init__(self, device: DeviceInfo, events: EventLog) -> None:
        self.tripped = False
        """True from then until the device reports that it is no longer armed."""
        real = device.drives_current and device.realtime
        limit_s = device.resume_within_s if real else None
        self._limit_s, self._events = math.inf if limit_s is None else limit_s, events
        self._start_s = self._end_s = -math.inf
        self._armed_s = math.inf

    def follow(self, state: State, time_s: float) -> None:
        if state in (State.DISARMED, State.STOPPED):
            self.tripped, self._armed_s = False, math.inf
        else:
            self._armed_s = min(self._armed_s, time_s)

    def note(self, cause: EventName, start_s: float, end_s: float) -> None:
        """The signal had a fault between these two times."""
        if start_s > self._end_s + _SAME_FAULT_S:
            self._start_s = start_s
        self._end_s = end_s
        if end_s - max(self._start_s, self._armed_s) > self._limit_s and not self.tripped:
            self.tripped = True
            self._events.add(end_s, EventName.LASTING_FAULT, cause)
