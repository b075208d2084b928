"""The device's side of the protocol: bytes in, bytes out, with no socket and no clock.

It trusts nobody. A command reaches the stimulator only through `_command`.
"""

import math
import secrets
from collections.abc import Callable

from dbs_plant.arming import Arming
from dbs_plant.emulated.faults import Injector
from dbs_plant.ledger import Ledger, OpenFrame
from dbs_plant.rig import Rig
from dbs_protocol.safety.gate import Gate
from dbs_protocol.safety.states import State
from dbs_protocol.safety.waveform import MAX_COUNT, leading_silence
from dbs_protocol.wire import messages as wire
from dbs_protocol.wire.events import STATE_EVENTS, EventName
from dbs_protocol.wire.records import Cutoff, Delivery, Event, Intent, Journal, Record


class PlantCore:
    """The device's protocol logic. Each `now_s` is the host's seconds since the stream began."""

    def __init__(self, rig: Rig, delay_s: float = 0.0, faults: Injector | None = None) -> None:
        self.rig = rig
        self.device = device = rig.device
        self.stream = secrets.randbits(32)
        self.holder: bytes | None = None
        """The one controller whose commands count."""
        self.outbox: list[tuple[bytes, bytes]] = []
        """(peer, message), to be sent."""
        self.ledger = Ledger(device.realtime)
        self.journal = Journal()
        self.events = rig.events
        self.heard_s = self.sampled_s = 0.0
        self._delay_s, self._watchdog_s = delay_s, device.watchdog_ms / 1e3
        self._injector = faults
        self._gate = Gate(device, device.limits, device.allow_unbalanced)
        self._arming = Arming(self._gate, rig.resume_within_s, self._entered)
        self._sequence = self._next_command = 0
        self._used: tuple[int, ...] = ()
        self._closing = self._holder_silent = self._was_held = False
        self._described = Event(
            0.0, EventName.DEVICE, values={"stream": self.stream, **device.model_dump()}
        )
        self._records: list[Record] = [
            self._described,
            Event(0.0, EventName.MODEL, values=rig.facts),
        ]
        if rig.needs_arming:
            self._records.append(Event(0.0, EventName.DISARMED))
        else:
            self._arming.start()

    @property
    def time_s(self) -> float:
        return self.rig.time_s

    @property
    def spoils_frames(self) -> bool:
        return self._injector is not None and self._injector.garbles(self.time_s)

    @property
    def finished(self) -> bool:
        return self.rig.ended or (self._closing and not self.rig.playing)

    def work_ahead(self) -> None:
        """Compute the next frame early. It is determined once every frame has been answered."""
        if not self.ledger.open and not self._closing:
            try:
                self.rig.work_ahead()
            finally:
                self._conclude_settled()

    def advance(self, now_s: float) -> list[bytes]:
        """Call it at `rig.due_s`. Return the frames for the holder; fates go into the outbox."""
        try:
            blocks = self.rig.advance(now_s)
        finally:  # a driver that fails takes nothing that has played with it
            self._conclude_settled()
        frames, injector = [], self._injector
        for block in blocks:
            if injector and injector.silences_source(block.time_s):
                continue
            self.sampled_s = now_s
            if self._arming.faults:
                self._arming.clear(EventName.FAULT_SOURCE_QUIET, now_s)
            due_s = block.time_s + block.age_s - self.rig.skew_s
            finite = block.finite or block.is_finite_in(self._used, len(self.device.channels))
            self.ledger.add(OpenFrame(self._sequence, block.time_s, due_s, finite))
            frame = block.frame(self.stream, self._sequence)
            self._sequence += 1
            frames += injector.spoil_link(frame, block.time_s) if injector else [wire.encode(frame)]
        return frames

    def receive(self, peer: bytes, raw: bytes, now_s: float) -> None:
        if len(raw) > wire.MAX_MESSAGE_BYTES:
            self.events.add(self.time_s, EventName.OVERSIZED, f"{len(raw)} bytes")
            return
        try:
            message = wire.decode_to_device(raw)
        except wire.MALFORMED as error:
            self.events.add(self.time_s, EventName.MALFORMED, str(error))
            return
        holds = peer == self.holder
        if holds:
            self._hear(message, now_s)
        match message:
            case wire.Ack() if holds and message.stream == self.stream:
                self._acknowledge(message, now_s)
            case wire.Command() if holds and message.stream == self.stream:
                self._command(message, now_s)
            case wire.Commands() if holds and message.stream == self.stream:
                frame = self.ledger.answer(message.sequence, now_s)
                for each in message.commands:
                    self._command(wire.Command(self.stream, message.sequence, *each), now_s, frame)
            case wire.Stop():
                self._arming.stop("stop")
                self._send(peer, self._status())
            case wire.Arm():
                if message.stream == self.stream and not self._closing:
                    self._arming.arm(peer, now_s)
                self._send(peer, self._status())
            case wire.Hello():
                self._greet(peer, message)
            case wire.Ready() if message.stream == self.stream:
                self._hand_over(peer, message.channels, now_s)
            case wire.Reject():
                self.events.add(self.time_s, EventName.REJECTED, message.detail)
            case wire.Bye() if holds:
                self.holder = None
                self._arming.lapse("controller_left")
                self._fail(EventName.FAULT_CONTROLLER_LEFT, now_s)
            case wire.Command() | wire.Commands():
                self.events.add(self.time_s, EventName.FOREIGN_COMMAND)

    def watch(self, now_s: float) -> None:
        """The watchdogs. Call it once all that has arrived has been received."""
        before_s = now_s - self._watchdog_s
        if self.heard_s < before_s and self.holder is not None:
            self._holder_silent = True
        # Where the clock waits for each answer and for the recorder, silence does no harm.
        if not self.device.realtime:
            return
        if self._holder_silent:
            self._fail(EventName.FAULT_WATCHDOG, now_s)
        if self._sequence:
            # Frames that are due are on their way: only the host has been slow.
            if self.sampled_s < before_s and self.rig.due_s > now_s:
                self._fail(EventName.FAULT_SOURCE_QUIET, now_s)
            if not self.journal.attended():
                self._fail(EventName.FAULT_RECORDER_SILENT, now_s)
            elif self._arming.faults:
                self._arming.clear(EventName.FAULT_RECORDER_SILENT, now_s)
        self._arming.watch(now_s)

    def heartbeat(self) -> None:
        self._send(self.holder, self._status())

    def shut_down(self) -> None:
        """End the stream early. It is `finished` once every started waveform is balanced."""
        self._closing = True
        self._arming.stop("shutdown")

    def close(self, flush: Callable[[], None] | None = None) -> None:
        """`flush` sends the outbox. A driver may take longer to close than the watchdog allows."""
        reason = "finished" if self.rig.ended else "shutdown"
        finished, closed = self.finished, False
        self._cancel("end_of_stream")
        self.rig.abandon()
        self._conclude_settled()
        self.ledger.give_up()
        self._send(self.holder, wire.Bye(reason))
        try:
            if flush:
                flush()
            self.rig.close()
            closed = True
        finally:
            end = Event(self.time_s, EventName.END, reason if finished and closed else "failed")
            self.journal.keep(end)
            self._records.append(end)

    def take_records(self) -> list[Record]:
        records, self._records = self._records, []
        return [*records, *self.rig.take_records(), self.ledger.take(), *self.events.take()]

    def _greet(self, peer: bytes, hello: wire.Hello) -> None:
        if hello.version != wire.VERSION:
            detail = f"the device speaks version {wire.VERSION}, not {hello.version}"
            self._reject(peer, EventName.VERSION, detail)
        else:
            device = self.device.for_welcome()
            next_command = min(self._next_command, MAX_COUNT)
            self._send(peer, wire.Welcome(wire.VERSION, self.stream, next_command, device))

    def _hear(self, message: wire.ToDevice, now_s: float) -> None:
        # A plant that was itself frozen saw no fault, but its tissue has been left just as long.
        if now_s - self.heard_s > self._watchdog_s + self.rig.resume_within_s:
            self._arming.lapse("watchdog")
        self.heard_s = now_s
        if self._holder_silent:
            if isinstance(message, wire.Hello):  # it may be another program under the old name
                self._arming.lapse("new_controller")
            self._holder_silent = False
            self._arming.clear(EventName.FAULT_WATCHDOG, now_s)

    def _hand_over(self, peer: bytes, used: tuple[int, ...], now_s: float) -> None:
        self._arming.enrol(peer)
        if peer != self.holder:
            if self.holder is not None and not self._holder_silent:
                self._reject(peer, EventName.BUSY, "another controller holds the stimulator")
                return
            if self._was_held:
                self._arming.lapse("new_controller")
            else:
                self.journal.keep(self._described)
            self.ledger.give_up()
            self.holder, self.heard_s = peer, now_s
            self._was_held, self._holder_silent = True, False
            self._arming.clear(EventName.FAULT_WATCHDOG, now_s)
            self._arming.clear(EventName.FAULT_CONTROLLER_LEFT, now_s)
        self._used = used if set(used) <= set(range(len(self.device.channels))) else ()
        self.heartbeat()

    def _acknowledge(self, ack: wire.Ack, now_s: float) -> None:
        waiting = len(self.ledger.open)
        self.ledger.answer(ack.sequence, now_s)
        # A full queue that lost frames may have lost a Status too, and no other would follow.
        if waiting - len(self.ledger.open) > 1:
            self.heartbeat()

    def _command(self, command: wire.Command, now_s: float, frame: OpenFrame | None = None) -> None:
        """`frame` is the one that it answers, if that has already been closed for it."""
        arrival_s = self.time_s + self._delay_s
        if self.device.realtime:
            arrival_s = max(now_s + self.rig.skew_s, self.time_s)
        # To a thousandth of a tick, so that an onset exactly at the delay is on time.
        arrival = math.ceil(round(arrival_s * self.device.tick_hz, 3))
        if reason := self._check_answer(command, now_s, frame):
            self._settle(command, "refused", reason, arrival)
        elif command.onset < arrival:
            self._settle(command, "late", "", arrival)
        elif reason := self._gate.admit(command.onset, command.waveforms):
            self._settle(command, "refused", reason, arrival)
        elif self.journal.keep(Intent(command)):
            self.rig.schedule(command)
        else:
            self._settle(command, "refused", "unrecorded", arrival)

    def _check_answer(
        self, command: wire.Command, now_s: float, frame: OpenFrame | None
    ) -> str | None:
        """Return the reason if a command is not a new answer to a valid and recent frame."""
        if command.id < self._next_command:
            return "repeated"
        self._next_command = command.id + 1
        frame = frame or self.ledger.answer(command.sequence, now_s)
        if frame is None:
            return "unknown_frame"
        if not frame.finite:
            return "non_finite"
        first_current = command.onset + leading_silence(command.waveforms)
        if first_current > (frame.time_s + self._watchdog_s) * self.device.tick_hz:
            return "stale"
        return None

    def _fail(self, cause: EventName, now_s: float) -> None:
        if cause not in self._arming.faults:
            self._records.append(Event(self.rig.present_s, cause))
            self._arming.fail(cause, now_s)

    def _entered(self, state: State, reason: str) -> None:
        self._records.append(Event(self.rig.present_s, STATE_EVENTS[state], reason))
        if state is not State.ARMED:
            self._cancel(state.name.lower())
            for command, tick in self.rig.cut():
                cut = wire.Cut(self.stream, command.id, tick)
                self.journal.keep(Cutoff(cut))
                self._records.append(Cutoff(cut))
                self._send(self.holder, cut)
        self.heartbeat()

    def _cancel(self, reason: str) -> None:
        for command in self.rig.cancel():
            self._conclude(command, "refused", reason, self._tick())

    def _conclude_settled(self) -> None:
        while self.rig.settled:
            self._conclude(*self.rig.settled.popleft())

    def _conclude(self, command: wire.Command, outcome: wire.Outcome, why: str, tick: int) -> None:
        """Settle a command whose intent is in the journal."""
        self.journal.keep(self._settle(command, outcome, why, tick))

    def _settle(self, command: wire.Command, outcome: wire.Outcome, why: str, tick: int) -> Record:
        delivery = Delivery(command, wire.Fate(self.stream, command.id, outcome, why, tick))
        self._records.append(delivery)
        self._send(self.holder, delivery.fate)
        return delivery

    def _reject(self, peer: bytes, reason: EventName, detail: str) -> None:
        self.events.add(self.time_s, reason, detail)
        self._send(peer, wire.Reject(reason, detail))

    def _status(self) -> wire.Status:
        return wire.Status(self.stream, self._gate.state, self._arming.reason, self._tick())

    def _tick(self) -> int:
        return round(self.rig.present_s * self.device.tick_hz)

    def _send(self, peer: bytes | None, message: wire.FromDevice) -> None:
        if peer is not None:
            self.outbox.append((peer, wire.encode(message)))
