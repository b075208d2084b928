"""Turns a strategy's stimulus into a command that has passed the gate."""

import math

from dbs_controller.strategies.base import Context, Observation, Stimulus
from dbs_protocol.safety.gate import Gate
from dbs_protocol.safety.states import State, Trigger
from dbs_protocol.safety.waveform import MAX_SEGMENTS, Rounded, Waveforms, for_device
from dbs_protocol.wire import messages as wire
from dbs_protocol.wire.events import EventName
from dbs_protocol.wire.records import EventLog


class Scheduler:
    def __init__(self, context: Context, welcome: wire.Welcome, events: EventLog) -> None:
        self.armed = False
        self.busy_until_s = 0.0
        self.next_id = welcome.next_command
        self._device = context.device
        self._stream = welcome.stream
        self._gate = Gate(context.device, context.limits, context.allow_unbalanced)
        self._events = events
        # The limits on any one second cannot be checked ahead, so each is reported when first hit.
        self._unreported = {
            "pulse_rate": "max_pulse_rate_hz",
            "window_charge": "max_window_charge_nc",
        }

    def follow(self, state: State) -> None:
        """The controller's gate is open only while the device says that it is armed."""
        self.armed = state is State.ARMED
        self._gate.trigger(Trigger.ARM if self.armed else Trigger.STOP)
        self.busy_until_s = self._gate.busy_until / self._device.tick_hz

    def schedule(self, stimulus: Stimulus, now: Observation, sequence: int) -> wire.Command | None:
        command = self._prepare(stimulus, now, sequence)
        if isinstance(command, str):
            self._events.add(now.time_s, EventName.REFUSED, sort=command)
            if key := self._unreported.pop(command, None):
                text = f"Pulses are being dropped to keep within limits.{key}."
                self._events.add(now.time_s, EventName.CAUTION, text)
            return None
        return command

    def _prepare(
        self, stimulus: Stimulus, now: Observation, sequence: int
    ) -> wire.Command | str | None:
        """Return the command, or the reason to refuse it, or None if there is nothing to play."""
        device = self._device
        if not now.earliest_s <= stimulus.onset_s < now.time_s + device.watchdog_ms / 1e3:
            return "onset"
        waveforms: Waveforms = ()
        for channel, shape in stimulus.shapes.items():
            try:
                if isinstance(shape, Rounded):
                    waveform = shape.waveform
                else:
                    waveform = for_device(shape, device)
            except ValueError:
                return "not_a_number"
            if len(waveform) > MAX_SEGMENTS:
                return "segments"
            if waveform:
                waveforms += ((int(channel), waveform),)
        if not waveforms:
            return None  # less than the device can play
        onset = math.ceil(round(stimulus.onset_s * device.tick_hz, 3))
        reason = self._gate.admit(onset, waveforms)
        if reason == "end_of_stream":
            return None  # no fault of the strategy's: it does not know when the run ends
        if reason:
            return reason
        self.busy_until_s = self._gate.busy_until / device.tick_hz
        self.next_id += 1
        return wire.Command(self._stream, sequence, self.next_id - 1, onset, waveforms)
