"""The controller's shell: an asyncio service around the core.

The event loop calls `_on_readable` straight from the socket's descriptor. Between a frame and its
answer there is no task, no future and no telemetry.
"""

import asyncio
import contextlib
import signal
from time import perf_counter

import zmq

from dbs_controller.core import HELLO, ControllerCore
from dbs_protocol import messages as wire
from dbs_protocol.link import EVENTS, NOBLOCK, POLLIN, LinkSettings, Socket, open_socket
from dbs_protocol.telemetry import BATCH_S, Sink

try:
    from uvloop import new_event_loop
except ImportError:
    from asyncio import new_event_loop  # type: ignore[assignment]

_HELLO_INTERVAL_S = 0.5
_HEARTBEAT = wire.encode(wire.Heartbeat())


def serve(core: ControllerCore, link: LinkSettings, sink: Sink) -> None:
    """Control until the device's stream is finished or a signal comes."""

    async def main(socket: Socket) -> None:
        service = Service(core, socket, sink)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            asyncio.get_running_loop().add_signal_handler(number, service.stop)
        await service.run()

    with (
        open_socket(zmq.DEALER, link.address, bind=False, options={zmq.LINGER: 100}) as socket,
        asyncio.Runner(loop_factory=new_event_loop) as runner,
    ):
        runner.run(main(socket))


class Service:
    def __init__(self, core: ControllerCore, socket: Socket, sink: Sink) -> None:
        self._core = core
        self._socket = socket
        self._sink = sink
        self._done = asyncio.Event()
        self._error: Exception | None = None
        self._sent_s = self._published_s = perf_counter()
        self._greeted_s = -_HELLO_INTERVAL_S

    def stop(self) -> None:
        self._done.set()

    async def run(self) -> None:
        loop, core = asyncio.get_running_loop(), self._core
        loop.add_reader(self._socket.fileno(), self._on_readable)
        try:
            while not self._done.is_set():
                interval_s = self._keep_alive()
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._done.wait(), interval_s)
        finally:
            loop.remove_reader(self._socket.fileno())
            self._send(wire.encode(wire.Bye("shutdown")))
            self._sink(core.take_records())
        if error := self._error or core.failure:
            raise error

    def _on_readable(self) -> None:
        core, socket = self._core, self._socket
        try:
            # The descriptor is edge-triggered, so only EVENTS can say that the queue is empty.
            while not self._done.is_set() and socket.get(EVENTS) & POLLIN:  # type: ignore[operator]
                now_s = perf_counter()
                reply = core.receive(socket.recv(NOBLOCK), now_s)
                if reply is not None:
                    self._send(reply)
                    self._sent_s = now_s
                if core.batch_full or now_s - self._published_s >= BATCH_S:
                    self._publish(now_s)
                if core.finished or core.failure:
                    self.stop()
        except Exception as error:
            # The loop would only log it and carry on. A broken strategy must not keep control.
            self._error = error
            self.stop()

    def _keep_alive(self) -> float:
        """Greet a silent device and reassure a live one. Return the time until the next call."""
        core = self._core
        self._on_readable()
        now_s = perf_counter()
        watchdog_s = core.watchdog_s
        if core.pipeline:
            watchdog_s = min(watchdog_s, core.pipeline.device.watchdog_ms / 1e3)
        if now_s - core.heard_s > core.watchdog_s:
            if now_s - self._greeted_s >= _HELLO_INTERVAL_S:
                self._greeted_s = now_s
                self._send(HELLO)
        elif now_s - self._sent_s >= watchdog_s / 4:
            self._sent_s = now_s
            self._send(_HEARTBEAT)
        if now_s - self._published_s >= 2 * BATCH_S:
            self._publish(now_s)
        # A send can swallow the edge of a message that arrived meanwhile.
        self._on_readable()
        return watchdog_s / 4

    def _send(self, message: bytes) -> None:
        # With the queue full the device is gone, and a message kept for later would be stale.
        with contextlib.suppress(zmq.Again):
            self._socket.send(message, NOBLOCK)

    def _publish(self, now_s: float) -> None:
        self._published_s = now_s
        self._sink(self._core.take_records())
