"""The device's side of the protocol: bytes in, bytes out, with no socket and no clock.

It trusts nobody. A command reaches the stimulator only through `_command`.
"""

import math
import secrets

from dbs_plant.faults import Injector
from dbs_plant.ledger import Ledger, OpenFrame
from dbs_plant.rig import Rig
from dbs_protocol import messages as wire
from dbs_protocol.device import State, Trigger
from dbs_protocol.gate import Gate
from dbs_protocol.telemetry import Delivery, Event, Record


class PlantCore:
    """`now_s` is the host's seconds since the stream began."""

    def __init__(self, rig: Rig, delay_s: float = 0.0, faults: Injector | None = None) -> None:
        self.rig = rig
        self.device = device = rig.device
        self.stream = secrets.randbits(32)
        self.holder: bytes | None = None
        """The one controller whose commands count."""
        self.outbox: list[tuple[bytes, bytes]] = []
        """(peer, message), to be sent."""
        self.ledger = Ledger(device.realtime)
        self.events = rig.events
        self.heard_s = self.sampled_s = 0.0
        self._delay_s = delay_s
        self._injector = faults
        self._gate = Gate(device, device.limits, device.allow_unbalanced)
        self._reason = ""
        self._faults: set[str] = set()
        self._sequence = self._next_command = 0
        self._closing = False
        self._records: list[Record] = [
            Event(0.0, "device", values={"stream": self.stream, **device.model_dump()}),
            Event(0.0, "model", values=rig.facts),
        ]
        if rig.needs_arming:
            self._records.append(Event(0.0, "disarmed"))
        else:
            self._trigger(Trigger.ARM, "start")

    @property
    def time_s(self) -> float:
        return self.rig.time_s

    @property
    def spoils_frames(self) -> bool:
        return self._injector is not None and self._injector.garbles(self.time_s)

    @property
    def finished(self) -> bool:
        return self.rig.ended or (self._closing and not self.rig.playing)

    def advance(self, now_s: float) -> list[bytes]:
        """Call it at `rig.due_s`. Return the frames for the holder; fates go into the outbox."""
        blocks, settled = self.rig.advance(now_s)
        for command, outcome, tick in settled:
            self._settle(command, outcome, "", tick)
        frames, injector = [], self._injector
        for block in blocks:
            if injector and injector.silences_source(block.time_s):
                continue
            self.sampled_s = now_s
            if self._faults:
                self._clear("source_quiet")
            due_s = block.time_s - self.rig.skew_s
            self.ledger.add(OpenFrame(self._sequence, block.time_s, due_s, block.finite))
            frame = wire.Frame(self.stream, self._sequence, *block[:3])
            self._sequence += 1
            frames += injector.spoil_link(frame, block.time_s) if injector else [wire.encode(frame)]
        return frames

    def receive(self, peer: bytes, raw: bytes, now_s: float) -> None:
        if len(raw) > wire.MAX_MESSAGE_BYTES:
            self.events.add(self.time_s, "oversized", f"{len(raw)} bytes")
            return
        try:
            message = wire.decode_to_device(raw)
        except wire.MALFORMED as error:
            self.events.add(self.time_s, "malformed", str(error))
            return
        holds = peer == self.holder
        if holds:
            self.heard_s = now_s
            if self._faults:
                self._clear("watchdog")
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
                    for cause in self._faults:
                        self._trigger(Trigger.FAULT, cause)
                self._send(peer, self._status())
            case wire.Hello():
                self._greet(peer, message)
            case wire.Ready() if message.stream == self.stream:
                self._hand_over(peer, now_s)
            case wire.Reject():
                self.events.add(self.time_s, "rejected", message.detail)
            case wire.Bye() if holds:
                self.holder = None
                self._fail("controller_left")
            case wire.Command():
                self.events.add(self.time_s, "foreign_command")

    def watch(self, now_s: float) -> None:
        """The watchdogs. Call it once all that has arrived has been received."""
        before_s = now_s - self.device.watchdog_ms / 1e3
        if self.heard_s < before_s and self.holder is not None:
            self._fail("watchdog")
        # Frames that are due are on their way: only the host has been slow.
        if self.sampled_s < before_s and self._sequence and self.rig.due_s > now_s:
            self._fail("source_quiet")

    def heartbeat(self) -> None:
        self._send(self.holder, self._status())

    def shut_down(self) -> None:
        """End the stream early. It is `finished` once every started waveform is whole."""
        if not self._closing:
            self._closing = True
            self._trigger(Trigger.STOP, "shutdown")

    def close(self) -> None:
        reason = "finished" if self.rig.ended else "shutdown"
        self._cancel("end_of_stream")
        self.ledger.give_up()
        self.events.add(self.time_s, "end", reason)
        self._send(self.holder, wire.Bye(reason))
        self.rig.close()

    def take_records(self) -> list[Record]:
        records, self._records = self._records, []
        return [*records, *self.rig.take_records(), self.ledger.take(), *self.events.take()]

    def _greet(self, peer: bytes, hello: wire.Hello) -> None:
        if hello.version != wire.VERSION:
            detail = f"the device speaks version {wire.VERSION}, not {hello.version}"
            self._reject(peer, "version", detail)
        else:
            device = self.device.model_dump()
            next_command = min(self._next_command, wire.MAX_COUNT)
            self._send(peer, wire.Welcome(wire.VERSION, self.stream, next_command, device))

    def _hand_over(self, peer: bytes, now_s: float) -> None:
        if peer != self.holder:
            if self.holder is not None and "watchdog" not in self._faults:
                self._reject(peer, "busy", "another controller holds the stimulator")
                return
            self.ledger.give_up()
            self.holder, self.heard_s = peer, now_s
            self._clear("watchdog")
            self._clear("controller_left")
        self.heartbeat()

    def _command(self, command: wire.Command, now_s: float) -> None:
        device = self.device
        repeated = command.id < self._next_command
        frame = None if repeated else self.ledger.answer(command.sequence, now_s)
        self._next_command = max(self._next_command, command.id + 1)
        arrival_s = self.time_s + self._delay_s
        if device.realtime:
            arrival_s = max(now_s + self.rig.skew_s, self.time_s)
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
            self.rig.schedule(command)
        else:
            self._settle(command, "refused", reason, arrival)

    def _fail(self, cause: str) -> None:
        if cause not in self._faults:
            self._faults.add(cause)
            # Where the clock waits for each answer, silence cannot make a pulse stale.
            if self.device.realtime or cause == "controller_left":
                self._records.append(Event(self.time_s, f"fault:{cause}"))
                self._trigger(Trigger.FAULT, cause)

    def _clear(self, cause: str) -> None:
        if cause in self._faults:
            self._faults.remove(cause)
            if not self._faults:
                self._trigger(Trigger.CLEAR, "recovered")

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
        for command in self.rig.cancel():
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
