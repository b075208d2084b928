"""The plant's shell: a socket and a clock around the core."""

import math
import select
import signal
from functools import partial
from time import perf_counter

import zmq

from dbs_plant.core import PlantCore
from dbs_protocol.errors import DbsloopError
from dbs_protocol.transport.host import collect_garbage, control_socket
from dbs_protocol.transport.link import LinkSettings
from dbs_protocol.transport.sockets import (
    EVENTS,
    NOBLOCK,
    POLLIN,
    RCVMORE,
    SNDMORE,
    Refusals,
    Socket,
    direct_calls,
)
from dbs_protocol.transport.telemetry import BATCH_S
from dbs_protocol.wire.events import EventName
from dbs_protocol.wire.records import Sink

# So that a peer that floods the socket cannot hold the clock up.
_MAX_DRAIN = 256


def serve(core: PlantCore, link: LinkSettings, sink: Sink) -> None:
    """Stream from when a controller is ready until the source ends or a signal comes."""
    refused = partial(core.events.add, 0.0, EventName.HOST_REFUSED)
    with control_socket(link, "plant", refused) as (socket, refusals):
        server = Server(core, socket, refusals, link, sink)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, lambda *_: server.interrupt())
        server.run()


class Server:
    def __init__(
        self, core: PlantCore, socket: Socket, refusals: Refusals, link: LinkSettings, sink: Sink
    ) -> None:
        self._core = core
        self._option, self._receive, self._send = direct_calls(socket)
        self._descriptors = [socket.fileno()]
        self._heartbeat_s = link.heartbeat_s
        self._refusals = refusals
        self._sink = sink
        self._interrupted = False
        self._failure: DbsloopError | None = None
        self._origin = perf_counter()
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
            self._origin = perf_counter()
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
                core.close()
            except DbsloopError as error:  # a stimulator that has failed may fail to close too
                self._failure = self._failure or error
            finally:
                self._flush()
                self._sink(core.take_records())
        if failure := self._failure or core.journal.failure:
            raise failure

    def _now(self) -> float:
        return perf_counter() - self._origin

    def _await_deadline(self) -> None:
        # Deadlines are absolute, so a late frame does not delay the next.
        rig = self._core.rig
        while self._attend(rig.due_s) < rig.due_s:
            pass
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
        self._flush()
        frames = core.advance(self._now())
        if not frames or core.holder is None:
            return bool(frames)
        self._sent_s = self._now()
        core.ledger.stamp(self._sent_s)
        for frame in frames:
            self._send(core.holder, SNDMORE)
            self._send(frame, 0)
        return True

    def _attend(self, until_s: float) -> float:
        """Take in what has arrived, or else wait for it until `until_s`. Return the time."""
        core, option, receive = self._core, self._option, self._receive
        # The descriptor is edge-triggered: it is safe to sleep on only after EVENTS said no.
        ready: object = option(EVENTS) & POLLIN
        if not ready and (wait_s := until_s + self._origin - perf_counter()) > 0:
            ready = select.select(self._descriptors, (), (), min(wait_s, self._heartbeat_s))[0]
        for _ in range(_MAX_DRAIN if ready else 0):
            try:
                peer, raw = receive(NOBLOCK), receive(NOBLOCK)
            except zmq.Again:
                break
            received_s = perf_counter() - self._origin
            while option(RCVMORE):
                raw = receive(NOBLOCK)[:0]  # a message of several parts is none of ours
            core.receive(peer, raw, received_s)
            if not option(EVENTS) & POLLIN:
                break
        now_s = self._now()
        core.watch(now_s)
        if self._interrupted or core.journal.failure:
            core.shut_down()
        if now_s - self._sent_s >= self._heartbeat_s:
            core.heartbeat()
            self._sent_s = now_s
        self._flush()
        # Not while an answer is on its way, unless none seems to be coming.
        if now_s - self._published_s >= (1.5 * BATCH_S if core.ledger.open else BATCH_S):
            self._published_s = now_s
            for _ in range(self._refusals.take()):
                core.events.add(core.time_s, EventName.WRONG_KEY)
            self._sink(core.take_records())
            collect_garbage()
        return self._now()

    def _flush(self) -> None:
        for peer, message in self._core.outbox:
            self._send(peer, SNDMORE)
            self._send(message, 0)
        self._core.outbox.clear()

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
