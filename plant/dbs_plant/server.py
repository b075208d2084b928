"""The plant's shell: its end of the link and a clock around the core."""

import math
from contextlib import closing
from functools import partial
from time import perf_counter

from dbs_plant.core import PlantCore
from dbs_protocol.errors import DbsloopError
from dbs_protocol.system.processes import TIMER_GRAIN_S, on_ending_signals
from dbs_protocol.transport.host import SharedCore, collect_garbage, tuned
from dbs_protocol.transport.hub import Hub, open_hub
from dbs_protocol.transport.link import LinkSettings
from dbs_protocol.transport.telemetry import batch_s
from dbs_protocol.wire.events import EventName
from dbs_protocol.wire.records import Sink


def serve(core: PlantCore, link: LinkSettings, sink: Sink) -> None:
    """Stream from when a controller is ready until the source ends or a signal comes."""
    note = partial(core.events.add, 0.0)
    # Also if the link cannot be opened, the stimulator must be left at rest.
    with closing(core.rig), tuned(open_hub(link), link, "plant", note) as hub:
        server = Server(core, hub, link, sink)
        on_ending_signals(server.interrupt)
        server.run()


class Server:
    def __init__(self, core: PlantCore, hub: Hub, link: LinkSettings, sink: Sink) -> None:
        self._core, self._hub, self._sink = core, hub, sink
        self._heartbeat_s, self._batch_s = link.heartbeat_s, batch_s(core.device)
        self._interrupted = False
        self._failure: DbsloopError | None = None
        self._direct_holder: bytes | None = None
        self._shared = SharedCore(link)
        self._sent_s = self._published_s = 0.0
        self._checked_s = self._behind_s = 0.0
        self._falling_behind = 0

    def interrupt(self) -> None:
        self._interrupted = True

    def run(self) -> None:
        core = self._core
        try:
            while core.holder is None and not core.finished:
                self._attend(self._now() + self._heartbeat_s)
                core.rig.idle()
            self._note_path()
            self._hub.origin_s = perf_counter()
            self._sent_s = self._published_s = core.heard_s = 0.0
            if core.device.realtime:
                self._await_deadline()
            while not core.finished:
                sent = self._send_frames()
                if core.device.realtime:
                    self._await_deadline()
                elif sent:
                    self._await_answer()
                    self._await_recorder()
            last_call_s = self._now() + core.device.watchdog_ms / 1e3
            while core.ledger.open and self._now() < last_call_s:
                self._attend(last_call_s)
        except DbsloopError as error:
            self._failure = error
        finally:
            try:
                core.close(self._flush)
            except DbsloopError as error:  # a stimulator that has failed may fail to close too
                self._failure = self._failure or error
            finally:
                self._flush()
                self._publish()
        if failure := self._failure or core.journal.failure:
            raise failure

    def _now(self) -> float:
        return perf_counter() - self._hub.origin_s

    def _await_deadline(self) -> None:
        # Deadlines are absolute, so a late frame does not delay the next.
        core, rig = self._core, self._core.rig
        while self._attend(rig.due_s) < rig.due_s:
            core.work_ahead()
            if core.outbox:
                self._flush()
        self._check_pace()

    def _await_answer(self) -> None:
        core = self._core
        # An injected fault can leave a frame with no answer to come.
        last_call_s = self._now() + 0.02 if core.spoils_frames else math.inf
        while (core.ledger.open or core.holder is None) and not self._interrupted:
            if self._now() > last_call_s:
                break
            self._attend(self._now() + self._heartbeat_s)
        self._attend(0.0)

    def _await_recorder(self) -> None:
        while not (self._core.journal.attended() or self._interrupted):
            self._attend(self._now() + self._heartbeat_s)

    def _send_frames(self) -> bool:
        core = self._core
        # What waits in the outbox would otherwise wait behind every frame that has no answer.
        if core.outbox:
            self._flush()
        frames = core.advance(self._now())
        if not frames or core.holder is None:
            return bool(frames)
        self._sent_s = self._now()
        core.ledger.stamp(self._sent_s)
        for frame in frames:
            self._hub.send(core.holder, frame)
        return True

    def _attend(self, until_s: float) -> float:
        """Take in what has arrived, or else wait for it until `until_s`. Return the time."""
        core, hub = self._core, self._hub
        wait_s = until_s + hub.origin_s - perf_counter() - TIMER_GRAIN_S
        hub.attend(min(wait_s, self._heartbeat_s) if wait_s > 0 else 0, core.receive)
        now_s = perf_counter() - hub.origin_s
        core.watch(now_s)
        if self._interrupted or core.journal.failure:
            core.shut_down()
        if now_s - self._sent_s >= self._heartbeat_s:
            core.heartbeat()
            self._sent_s = now_s
        if core.outbox:
            self._flush()
        # Not while an answer is on its way, unless none seems to be coming.
        if now_s - self._published_s >= (1.5 if core.ledger.open else 1) * self._batch_s:
            self._published_s = now_s
            self._publish()
            collect_garbage()
            return self._now()
        return now_s

    def _flush(self) -> None:
        for peer, message in self._core.outbox:
            self._hub.send(peer, message)
        self._core.outbox.clear()

    def _publish(self) -> None:
        core, hub = self._core, self._hub
        for _ in range(hub.refusals.take()):
            core.events.add(core.time_s, EventName.WRONG_KEY)
        self._note_path()
        self._sink(core.take_records())
        self._shared.review()

    def _note_path(self) -> None:
        core, hub = self._core, self._hub
        if hub.listener and core.holder != self._direct_holder and core.holder in hub.channels:
            self._direct_holder = core.holder
            core.events.add(core.time_s, EventName.DIRECT)
            self._shared.join(hub.listener.name)

    def _check_pace(self) -> None:
        """A stall puts the plant behind once. One that is too slow falls further behind."""
        now_s = self._now()
        if now_s - self._checked_s < 1.0:
            return
        behind_s = now_s - self._core.rig.due_s
        losing = behind_s > self._behind_s + 0.02
        self._falling_behind = self._falling_behind + 1 if losing else 0
        self._checked_s, self._behind_s = now_s, behind_s
        if self._falling_behind >= 3 and behind_s > 0.2:
            self._interrupted = True
            self._failure = DbsloopError(
                f"The plant cannot keep up: it is {behind_s:.1f} s behind after {now_s:.1f} s. "
                "Lower plant.model.size, raise plant.block_size, or use --clock lockstep."
            )
