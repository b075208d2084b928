"""The controller's side of the protocol: bytes in, bytes out, with no socket and no clock.

Its commands depend only on what is given to `receive` and `change`. It keeps that for the
recording, which is what lets `dbsloop verify` run it again.
"""

import math

from dbs_controller.experiment.settings import Experiment
from dbs_controller.pipeline.overruled import culprits
from dbs_controller.pipeline.stream import Pipeline
from dbs_controller.settings import ControllerSettings
from dbs_controller.strategies.limits import OverLimitError
from dbs_protocol.clock_offset import ClockLine
from dbs_protocol.errors import DbsloopError, InputError, MismatchError
from dbs_protocol.safety.states import State
from dbs_protocol.wire import messages as wire
from dbs_protocol.wire.device import read_device
from dbs_protocol.wire.events import EventName
from dbs_protocol.wire.records import (
    Change,
    Delivery,
    Event,
    EventLog,
    Intent,
    Journal,
    Record,
    Traffic,
)

_FUTURE_S = 60.0
_LONGEST_MARKER = 1000  # characters


class ControllerCore:
    def __init__(
        self,
        settings: ControllerSettings,
        allow_unbalanced: bool = False,
        watchdog_ms: float = 100,
        experiment: Experiment | None = None,
    ) -> None:
        self.pipeline: Pipeline | None = None
        self.finished = False
        self.failure: DbsloopError | None = None
        """Why it cannot go on. The reply that came with it is still to be sent."""
        self.heard_s = -math.inf
        self.watchdog_s = watchdog_ms / 1e3
        self.journal = Journal()
        self.silenced = False
        """While the recorder stalls it says nothing, so that the device sees a fault."""
        self.guards_resumption = True
        """Only `dbsloop verify` clears it, for a recording from before a strategy restarted at each
        arming, and before a lasting fault in the signal stopped the device."""
        self._device_left = False
        self._settings, self._experiment = settings, experiment
        self._changes: list[Change] = []
        self._allow_unbalanced = allow_unbalanced
        self._budget_s = settings.budget_ms / 1e3
        self._clock: ClockLine | None = None
        self.events = EventLog()
        told = {"budget_ms": settings.budget_ms, "channel": settings.channel}
        told["blind"] = bool(experiment and experiment.blind)
        self._records: list[Record] = [Event(0.0, EventName.CONTROLLER_STARTED, values=told)]
        self._traffic = Traffic([], [], [])

    def receive(self, raw: bytes, now_s: float) -> bytes | None:
        """Take a message that came at `now_s` on any steady clock, and return the reply."""
        if len(raw) > wire.MAX_MESSAGE_BYTES:
            self._note(EventName.OVERSIZED, f"{len(raw)} bytes")
            return None
        try:
            message = wire.decode_from_device(raw)
        except wire.MALFORMED as error:
            self._note(EventName.MALFORMED, str(error))
            return None
        self._traffic.received.append(raw)
        self._traffic.received_s.append(now_s)
        silent_s, self.heard_s = now_s - self.heard_s, now_s
        pipeline = self.pipeline
        # Before the first frame, a silence may only be the time that it took to get ready.
        if silent_s > self.watchdog_s and pipeline and self._clock and pipeline.time_s:
            pipeline.path.fault(EventName.WATCHDOG, f"nothing heard for {1e3 * silent_s:.0f} ms")
        if type(message) is not wire.Frame:
            return self._attend(message)
        self.silenced = self.silenced and not self.journal.attended()
        reply = self.answer(message, now_s)
        return None if self.silenced and self._clock else reply

    def answer(self, message: wire.Frame, now_s: float) -> bytes:
        pipeline = self.pipeline
        if pipeline is None or message.stream != pipeline.stream:
            self._note(EventName.FOREIGN_FRAME)
            return wire.HELLO
        fresh = True
        if self._clock:
            end_s = pipeline.end_s(message) + message.age_us / 1e6
            if _FUTURE_S < end_s - self._clock.device_s(now_s) < math.inf:
                # Believing it would make every true frame after it look old.
                self._note(EventName.BAD_FRAME, "its samples are from the future")
                return wire.encode(wire.Ack(message.stream, message.sequence))
            age_s = self._clock.age_s(end_s, now_s)
            pipeline.timing.lead.arrived(age_s, pipeline.estimator.frequency_hz)
            # A board that has jitter corrects its own clock by about as much.
            fresh = age_s <= self._budget_s + pipeline.device.usual_age_ms / 1e3
            if not fresh:
                self._note(EventName.STALE_FRAME)
        commands = pipeline.process(message, fresh)
        if not commands:
            return wire.encode(wire.Ack(message.stream, message.sequence))
        self._traffic.commands += commands
        journal = self.journal
        if journal.attended() and all(journal.keep(Intent(each)) for each in commands):
            if len(commands) == 1:
                return wire.encode(commands[0])
            several = tuple((each.id, each.onset, each.waveforms) for each in commands)
            return wire.encode(wire.Commands(message.stream, message.sequence, several))
        # The pipeline is not told, so that its commands still follow from its messages alone.
        self.failure = self.journal.failure
        if not self.silenced:
            self._note(EventName.FAULT_RECORDER_SILENT)
        self.silenced = True
        for command in commands:
            fate = wire.Fate(command.stream, command.id, "refused", "unrecorded", command.onset)
            self._records.append(Delivery(command, fate))
        return wire.encode(wire.Ack(message.stream, message.sequence))

    @property
    def must_stop(self) -> bool:
        """While this holds, the shell sends a Stop after each answer."""
        return self.pipeline is not None and self.pipeline.path.lasting_fault.tripped

    def mark(self, text: str, now_s: float) -> float:
        """Note what happened at `now_s` on the clock of `receive`. Return the device's time."""
        pipeline = self._streaming()
        time_s = max(0.0, pipeline.time_s + (now_s - self.heard_s if self._clock else 0.0))
        self._records.append(Event(time_s, EventName.MARKER, text[:_LONGEST_MARKER]))
        return time_s

    def change(self, change: Change) -> float:
        """Change the strategy from the next frame on, or raise. Return the device's time."""
        pipeline = self._streaming()
        try:
            pipeline.strategy.change(change)
        except MismatchError as error:
            raise InputError(f"Nothing was changed: {error}.") from None
        self._changes.append(change)
        self._traffic.changes.append((len(self._traffic.received), change))
        words = {"phase {:g}°": change.phase_deg, "current {:g} mA": change.current_ma}
        detail = ", ".join(text.format(value) for text, value in words.items() if value is not None)
        self._records.append(Event(pipeline.time_s, EventName.CHANGED, detail))
        return pipeline.time_s

    def _streaming(self) -> Pipeline:
        if self.pipeline is None:
            raise InputError("The controller has no device yet.")
        return self.pipeline

    def close(self, now_s: float) -> None:
        if self.pipeline and not self._device_left and now_s - self.heard_s > self.watchdog_s:
            self._note(EventName.DEVICE_LOST)
        self._note(EventName.END, "finished" if self.finished else "shutdown")

    def idle(self) -> None:
        """For the time after an answer has gone. It changes no output, only when work is done."""
        if self.pipeline:
            self.pipeline.idle()

    @property
    def batch_full(self) -> bool:
        """On a fast clock, this keeps the recorded strategy state as fine as in real time."""
        return len(self._traffic.received) >= 250

    def take_records(self) -> list[Record]:
        records, self._records = self._records, []
        if self._traffic.received:
            records.append(self._traffic)
            self._traffic = Traffic([], [], [])
            if self.pipeline:
                records += self.pipeline.take_records()
        return [*records, *self.events.take()]

    def _attend(self, message: wire.FromDevice) -> bytes | None:
        pipeline = self.pipeline
        match message:
            case wire.Fate() if pipeline and message.stream == pipeline.stream:
                if self._clock:
                    pipeline.timing.lead.settled(message.outcome == "late")
                if message.outcome in ("late", "refused"):
                    pipeline.dropped(message.id)
            case wire.Status() if pipeline and message.stream == pipeline.stream:
                pipeline.follow(message.state)
            case wire.Welcome():
                return self._join(message)
            case wire.Reject():
                self.failure = DbsloopError(
                    f"The device refused this controller: {message.detail}."
                )
            case wire.Bye():
                self.finished, self._device_left = message.reason == "finished", True
                if pipeline:
                    pipeline.follow(State.DISARMED)
        return None

    def _join(self, welcome: wire.Welcome) -> bytes:
        if self.pipeline and self.pipeline.stream == welcome.stream:
            scheduler = self.pipeline.scheduler
            scheduler.next_id = max(scheduler.next_id, welcome.next_command)
            return wire.encode(wire.Ready(welcome.stream, self.pipeline.used))
        if self.pipeline:
            self._records += self.pipeline.take_records()
            if not self._device_left:
                self._records.append(Event(self.pipeline.time_s, EventName.DEVICE_LOST))
            self.pipeline = None
            self._device_left = self.silenced = False
        try:
            device = read_device(welcome)
            pipeline = Pipeline(
                self._settings,
                self._experiment,
                self._allow_unbalanced,
                welcome,
                device,
                self.events,
                self.guards_resumption,
            )
            # A device that restarts must not bring back a current that a person has lowered.
            for change in self._changes:
                pipeline.strategy.change(change)
            self.pipeline = pipeline
        except MismatchError as error:
            text = f"The controller refused the device: {error}."
            if isinstance(error, OverLimitError):
                keys = culprits(self._settings.strategy, error.endings)
                text = f"The stimulus is refused{f' ({keys})' if keys else ''}: {error}."
            self.failure = MismatchError(text)
            return wire.encode(wire.Reject("mismatch", str(error)[:200]))
        self._clock = ClockLine() if device.realtime else None
        described = {"stream": welcome.stream, **device.model_dump()}
        self._records.append(Event(0.0, EventName.DEVICE, values=described))
        self.journal.keep(self._records[-1])
        return wire.encode(wire.Ready(welcome.stream, pipeline.used))

    def _note(self, name: EventName, detail: str = "") -> None:
        self.events.add(self.pipeline.time_s if self.pipeline else 0.0, name, detail)
