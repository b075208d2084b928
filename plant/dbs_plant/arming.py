"""Who may arm the device, and for how long that holds."""

import math
from collections.abc import Callable

from dbs_protocol.safety.gate import Gate
from dbs_protocol.safety.states import State, Trigger


class Arming:
    """`resume_within_s` is the longest fault that clears by itself. If it is finite, an arming
    also holds for one controller only. `changed` hears each new state, with its reason."""

    def __init__(
        self, gate: Gate, resume_within_s: float, changed: Callable[[State, str], None]
    ) -> None:
        self.faults: set[str] = set()
        self.reason = ""
        """What caused the last change of state."""
        self._gate, self._resume_within_s, self._changed = gate, resume_within_s, changed
        self._controllers: set[bytes] = set()
        self._undo: dict[bytes, Trigger] = {}  # for the peer that armed, what takes that back
        self._lapses_s = math.inf

    def start(self) -> None:
        """Arm without a person, which is only for an output that can harm nobody."""
        self._trigger(Trigger.ARM, "start")

    def stop(self, reason: str) -> None:
        self._trigger(Trigger.STOP, reason)

    def arm(self, peer: bytes, now_s: float) -> None:
        before = self._gate.state
        if peer in self._controllers or before in (State.ARMED, State.FAULT):
            return
        self._undo = {peer: Trigger.STOP if before is State.STOPPED else Trigger.LAPSE}
        self._trigger(Trigger.ARM, "arm")
        for cause in sorted(self.faults):
            self._hold(cause, now_s)

    def enrol(self, peer: bytes) -> None:
        """Mark `peer` as a controller. Only a person may arm, so its own arming does not count."""
        self._controllers.add(peer)
        if peer in self._undo:
            self._trigger(self._undo.pop(peer), "armed_by_controller")

    def fail(self, cause: str, now_s: float) -> None:
        self.faults.add(cause)
        self._hold(cause, now_s)

    def clear(self, cause: str, now_s: float) -> None:
        self.watch(now_s)
        self.faults.discard(cause)
        if not self.faults:
            self._trigger(Trigger.CLEAR, "recovered")

    def watch(self, now_s: float) -> None:
        if self._gate.state is State.FAULT and now_s > self._lapses_s:
            self.lapse(self.reason)

    def lapse(self, reason: str) -> None:
        if math.isfinite(self._resume_within_s):
            self._trigger(Trigger.LAPSE, reason)

    def _hold(self, cause: str, now_s: float) -> None:
        if self._gate.state is State.ARMED:
            self._lapses_s = now_s + self._resume_within_s
            self._trigger(Trigger.FAULT, cause.removeprefix("fault:"))

    def _trigger(self, trigger: Trigger, reason: str) -> None:
        before = self._gate.state
        self._gate.trigger(trigger)
        if self._gate.state is not before:
            self.reason = reason
            self._changed(self._gate.state, reason)
