"""The device's side of the protocol: bytes in, bytes out, with no socket and no clock.

It trusts nobody. A command reaches the stimulator only through `_command`.
"""

import math
import secrets

from dbs_plant.implant import Implant
from dbs_plant.ledger import Ledger, OpenFrame
from dbs_protocol import messages as wire
from dbs_protocol.device import State, Trigger
from dbs_protocol.gate import Gate
from dbs_protocol.telemetry import Delivery, Event, EventLog, Record


class PlantCore:
    """`now_s` is seconds since the first sample. `outbox` holds (peer, message) to be sent."""

    def __init__(self, implant: Implant, delay_s: float = 0.0) -> None:
        self.device = device = implant.device
        self.stream = secrets.randbits(32)
        self.holder: bytes | None = None
        """The one controller whose commands count."""
        self.outbox: list[tuple[bytes, bytes]] = []
        self.ledger = Ledger(device.realtime)
        self.events = EventLog()
        self._implant = implant
        self._delay_s = delay_s
        self._gate = Gate(device, device.limits, device.allow_unbalanced)
        self._reason = ""
        self._holder_silent = False
        self.heard_s = 0.0
        self._sequence = 0
        self._next_command = 0
        self._closing = False
        self._records: list[Record] = [
            Event(0.0, "device", values={"stream": self.stream, **device.model_dump()}),
            Event(0.0, "model", values=implant.facts),
        ]
        self._trigger(Trigger.ARM, "start")

    @property
    def time_s(self) -> float:
        """Of the newest sample."""
        return max(0, self._implant.next_sample - 1) / self.device.rate_hz

    @property
    def due_s(self) -> float:
        """When the next frame's last sample is taken."""
        return (self._implant.next_sample + self._implant.next_size - 1) / self.device.rate_hz

    @property
    def finished(self) -> bool:
        if self._closing and not self._implant.stimulator.playing:
            return True
        return self._implant.next_size == 0

    def next_frame(self) -> bytes:
        first_sample = self._implant.next_sample
        samples, blanked, finite, started = self._implant.acquire()
        for command in started:
            self._settle(command, "delivered", "", command.onset)
        self.ledger.add(OpenFrame(self._sequence, self.time_s, finite))
        frame = wire.Frame(self.stream, self._sequence, first_sample, samples, blanked)
        self._sequence += 1
        return wire.encode(frame)

    def receive(self, peer: bytes, raw: bytes, now_s: float) -> None:
        try:
            message = wire.decode_to_device(raw)
        except wire.MALFORMED as error:
            self.events.add(self.time_s, "malformed", str(error))
            return
        holds = peer == self.holder
        if holds:
            self.heard_s = now_s
            if self._holder_silent:
                self._holder_silent = False
                self._trigger(Trigger.CLEAR, "controller_back")
        match message:
            case wire.Ack() if holds and message.stream == self.stream:
                self.ledger.answer(message.sequence, now_s)
            case wire.Command() if holds and message.stream == self.stream:
                self._command(message, now_s)
            case wire.Stop():
                self._trigger(Trigger.STOP, "stop")
                self._send(peer, self._status())
            case wire.Arm():
                # Arming is a person's act, so the controller's own connection cannot do it.
                if not holds and message.stream == self.stream and not self._closing:
                    self._trigger(Trigger.ARM, "arm")
                self._send(peer, self._status())
            case wire.Hello():
                self._greet(peer, message)
            case wire.Ready() if message.stream == self.stream:
                self._hand_over(peer, now_s)
            case wire.Reject():
                self.events.add(self.time_s, "rejected", message.detail)
            case wire.Bye() if holds:
                self.holder = None
                self._trigger(Trigger.FAULT, "controller_left")
            case wire.Command():
                self.events.add(self.time_s, "foreign_command")

    def watch(self, now_s: float) -> None:
        """The watchdog. Call it once all that has arrived has been received."""
        silent = now_s - self.heard_s > self.device.watchdog_ms / 1e3
        if silent and self.holder is not None and not self._holder_silent:
            self._holder_silent = True
            # Where the clock waits for each answer, silence cannot make a pulse stale.
            if self.device.realtime:
                self._trigger(Trigger.FAULT, "watchdog")

    def heartbeat(self) -> None:
        self._send(self.holder, self._status())

    def shut_down(self) -> None:
        """End the stream early. It is `finished` once every started waveform is whole."""
        if not self._closing:
            self._closing = True
            self._trigger(Trigger.STOP, "shutdown")

    def close(self) -> None:
        reason = "finished" if self._implant.next_size == 0 else "shutdown"
        self._cancel("end_of_stream")
        self.ledger.give_up()
        self.events.add(self.time_s, "end", reason)
        self._send(self.holder, wire.Bye(reason))

    def take_records(self) -> list[Record]:
        records, self._records = self._records, []
        return [*records, *self._implant.take_records(), self.ledger.take(), *self.events.take()]

    def _greet(self, peer: bytes, hello: wire.Hello) -> None:
        if hello.version != wire.VERSION:
            detail = f"the device speaks version {wire.VERSION}, not {hello.version}"
            self._reject(peer, "version", detail)
        else:
            device = self.device.model_dump()
            self._send(peer, wire.Welcome(wire.VERSION, self.stream, self._next_command, device))

    def _hand_over(self, peer: bytes, now_s: float) -> None:
        if peer != self.holder:
            if self.holder is not None and not self._holder_silent:
                self._reject(peer, "busy", "another controller holds the stimulator")
                return
            self.ledger.give_up()
            self.holder, self._holder_silent, self.heard_s = peer, False, now_s
            self._trigger(Trigger.CLEAR, "controller_ready")
        self.heartbeat()

    def _command(self, command: wire.Command, now_s: float) -> None:
        device = self.device
        frame = self.ledger.answer(command.sequence, now_s)
        repeated = command.id < self._next_command
        self._next_command = max(self._next_command, command.id + 1)
        arrival_s = max(now_s, self.time_s) if device.realtime else self.time_s + self._delay_s
        # To a thousandth of a tick, so that an onset exactly at the delay is on time.
        arrival = math.ceil(round(arrival_s * device.tick_hz, 3))
        reason: str | None
        if repeated:
            reason = "repeated"
        elif frame is None:
            reason = "unknown_frame"
        elif not frame.finite:
            reason = "non_finite"
        elif command.onset > (frame.time_s + device.watchdog_ms / 1e3) * device.tick_hz:
            reason = "stale"
        elif command.onset < arrival:
            self._settle(command, "late", "", arrival)
            return
        else:
            reason = self._gate.admit(command.onset, command.waveforms)
        if reason is None:
            self._implant.stimulator.schedule(command)
        else:
            self._settle(command, "refused", reason, arrival)

    def _trigger(self, trigger: Trigger, reason: str) -> None:
        before = self._gate.state
        self._gate.trigger(trigger)
        state = self._gate.state
        if state is not before:
            self._reason = reason
            self._records.append(Event(self.time_s, state.name.lower(), reason))
            if state is not State.ARMED:
                self._cancel(state.name.lower())
            self.heartbeat()

    def _cancel(self, reason: str) -> None:
        for command in self._implant.stimulator.cancel():
            self._settle(command, "refused", reason, self._tick())

    def _settle(self, command: wire.Command, outcome: wire.Outcome, reason: str, tick: int) -> None:
        fate = wire.Fate(self.stream, command.id, outcome, reason, tick)
        self._records.append(Delivery(command, fate))
        self._send(self.holder, fate)

    def _reject(self, peer: bytes, reason: str, detail: str) -> None:
        self.events.add(self.time_s, reason, detail)
        self._send(peer, wire.Reject(reason, detail))

    def _status(self) -> wire.Status:
        return wire.Status(self.stream, self._gate.state, self._reason, self._tick())

    def _tick(self) -> int:
        return round(self.time_s * self.device.tick_hz)

    def _send(self, peer: bytes | None, message: wire.FromDevice) -> None:
        if peer is not None:
            self.outbox.append((peer, wire.encode(message)))
