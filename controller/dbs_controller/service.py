"""The controller's shell: an asyncio service around a core.

The event loop calls `_on_readable` straight from the socket's descriptor. Between a frame and its
answer there is no task, no future, no telemetry and no garbage collection.
"""

import asyncio
import gc
from functools import partial
from time import monotonic, perf_counter

from dbs_controller.core import ControllerCore
from dbs_protocol.errors import DbsloopError
from dbs_protocol.system.processes import new_event_loop, on_ending_signals
from dbs_protocol.transport import control_endpoint
from dbs_protocol.transport.host import SharedCore, collect_garbage, tuned
from dbs_protocol.transport.line import Line, open_line
from dbs_protocol.transport.link import LinkSettings
from dbs_protocol.transport.telemetry import BATCH_S, batch_s
from dbs_protocol.wire import messages as wire
from dbs_protocol.wire.events import EventName
from dbs_protocol.wire.records import Sink

_HELLO_INTERVAL_S, _RECONNECT_S = 0.5, 3.0
_MOST_REFUSED = 6
_HEARTBEAT, _STOP = wire.encode(wire.Heartbeat()), wire.encode(wire.Stop())


def serve(core: ControllerCore, link: LinkSettings, sink: Sink) -> None:
    """Control until the device's stream is finished or a signal comes."""

    async def main(line: Line) -> None:
        service = Service(core, line, link, sink)
        loop = asyncio.get_running_loop()
        on_ending_signals(lambda: loop.is_closed() or loop.call_soon_threadsafe(service.stop))
        async with control_endpoint.serving(link.address, attend):
            await service.run()

    def attend(request: control_endpoint.Request) -> control_endpoint.Reply:
        if request.marker:
            age_s = monotonic() - request.marker.monotonic_s
            return control_endpoint.Reply(core.mark(request.marker.text, perf_counter() - age_s))
        if request.change:
            return control_endpoint.Reply(core.change(request.change))
        return control_endpoint.Reply(dosing=core.pipeline.dosing() if core.pipeline else None)

    with (
        tuned(open_line(link), link, "controller", partial(core.events.add, 0.0)) as line,
        asyncio.Runner(loop_factory=new_event_loop) as runner,
    ):
        runner.run(main(line))


class Service:
    def __init__(self, core: ControllerCore, line: Line, link: LinkSettings, sink: Sink) -> None:
        self._core, self._line, self._link, self._sink = core, line, link, sink
        self._shared = SharedCore(link)
        self._running, self._built = True, False
        self._done = asyncio.Event()
        self._error: Exception | None = None
        self._timer: asyncio.Handle | None = None
        self._refused_greetings = 0
        self._sent_s = self._publish_s = self._connected_s = perf_counter()
        self._greeted_s = -_HELLO_INTERVAL_S

    def stop(self) -> None:
        self._running = False
        self._done.set()

    async def run(self) -> None:
        loop, core, line = asyncio.get_running_loop(), self._core, self._line
        line.moved = self._follow
        loop.add_reader(line.descriptor, self._on_readable)
        self._timer = loop.call_soon(self._keep_alive)
        try:
            await self._done.wait()
        finally:
            self._timer.cancel()
            loop.remove_reader(line.descriptor)
            line.send(wire.encode(wire.Bye("shutdown")))
            core.close(perf_counter())
            self._sink(core.take_records())
        if error := self._error or core.failure:
            raise error

    def _follow(self, old: int) -> None:
        loop = asyncio.get_running_loop()
        loop.remove_reader(old)
        loop.add_reader(self._line.descriptor, self._on_readable)
        if self._line.channel:
            self._core.events.add(0.0, EventName.DIRECT)
            self._shared.join(self._line.socket_name)

    def _on_readable(self) -> None:
        core, line = self._core, self._line
        try:
            while self._running:
                answered = False
                for raw in line.receive():
                    now_s = perf_counter()
                    reply = core.receive(raw, now_s)
                    if reply is not None:
                        line.send(reply)
                        self._sent_s, answered = now_s, True
                    if core.finished or core.failure:
                        self.stop()
                        return
                if answered and core.must_stop:
                    line.send(_STOP)
                # One piece of housekeeping after an answer, as two might delay the next.
                if answered and (core.batch_full or self._sent_s >= self._publish_s):
                    self._publish(self._sent_s)
                    answered = False
                if not line.unread():
                    if answered:
                        core.idle()
                    return
        except Exception as error:
            # The loop would only log it and carry on. A broken strategy must not keep control.
            self._error = error
            self.stop()

    def _keep_alive(self) -> None:
        """Greet a silent device, and reassure a live one."""
        core = self._core
        watchdog_s = core.watchdog_s
        if core.pipeline:
            watchdog_s = min(watchdog_s, core.pipeline.device.watchdog_ms / 1e3)
        self._timer = asyncio.get_running_loop().call_later(watchdog_s / 4, self._keep_alive)
        if perf_counter() - self._sent_s < watchdog_s / 4:
            return
        self._on_readable()
        now_s = perf_counter()
        if now_s - core.heard_s <= core.watchdog_s:
            if not core.silenced:
                self._line.send(_HEARTBEAT)
        elif now_s - self._greeted_s >= _HELLO_INTERVAL_S:
            self._greeted_s = now_s
            self._greet()
        if now_s >= self._publish_s:
            self._publish(now_s)
        # A send can swallow the edge of a message that arrived meanwhile.
        self._on_readable()

    def _greet(self) -> None:
        core, line = self._core, self._line
        refused = line.refusals.take()
        if refused:
            core.events.add(0.0, EventName.WRONG_KEY)
        self._refused_greetings = self._refused_greetings + 1 if refused else 0
        if self._refused_greetings >= _MOST_REFUSED:
            self._error = DbsloopError(
                f"The device at {self._link.address} refuses the connection. Either side may lack "
                "the other's public key in link.public_keys_path."
            )
            self.stop()
        elif refused or perf_counter() - max(core.heard_s, self._connected_s) > _RECONNECT_S:
            self._connected_s = perf_counter()
            line.reconnect()
        line.greet()

    def _publish(self, now_s: float) -> None:
        pipeline = self._core.pipeline
        self._publish_s = now_s + (batch_s(pipeline.device) if pipeline else BATCH_S)
        self._sink(self._core.take_records())
        if pipeline and not self._built:
            # What was imported to build it, such as numba, would stall each collection.
            gc.freeze()
            self._built = True
        collect_garbage()
        if pipeline and pipeline.time_s:
            self._shared.review()
