"""The loop's peers: round trips of one small message at 1 kHz, with no control work.

As a program: `KIND ping FOLDER FRAMES` starts its own responder and saves the times in FOLDER.
"""

import asyncio
import os
import socket as sockets
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from time import perf_counter

import msgspec
import numpy as np
import zmq
import zmq.asyncio

from dbs_protocol.system.processes import new_event_loop, sharpen_timers
from dbs_protocol.transport.host import tuned
from dbs_protocol.transport.link import LinkSettings, Side
from dbsloop.validation.bench.pace import ECHO_COMMAND, PERIOD_S, TIMES_FILE, WARM_UP_FRAMES
from dbsloop.validation.namespace import LSL_CONFIG

_MESSAGE = msgspec.msgpack.encode([5, 2**31, 1000, 1000, bytes(8), b""])


def _pace(exchange: Callable[[], object], folder: Path, frames: int) -> None:
    """Save each frame's lateness in sending and its round trip, in µs."""
    sharpen_timers()
    times = np.empty((WARM_UP_FRAMES + frames, 2))
    exchange()
    start_s = perf_counter()
    for frame in range(len(times)):
        due_s = start_s + frame * PERIOD_S
        time.sleep(max(0.0, due_s - perf_counter()))
        sent_s = perf_counter()
        exchange()
        times[frame] = sent_s - due_s, perf_counter() - sent_s
    np.save(folder / TIMES_FILE, 1e6 * times[WARM_UP_FRAMES:])


@contextmanager
def _responder(kind: str, folder: Path) -> Iterator[None]:
    with subprocess.Popen([*ECHO_COMMAND, kind, "echo", str(folder), "0"]) as process:
        try:
            yield
        finally:
            process.kill()


def _zmq_ping(kind: str, folder: Path, frames: int) -> None:
    with zmq.Context() as context, context.socket(zmq.PAIR) as socket, _responder(kind, folder):
        socket.bind(f"ipc://{folder}/echo")

        def exchange() -> None:
            socket.send(_MESSAGE)
            socket.recv()

        _pace(exchange, folder, frames)


def _direct_ping(folder: Path, frames: int) -> None:
    with sockets.socket(sockets.AF_UNIX) as listener:
        listener.bind(f"{folder}/echo")
        listener.listen()
        with _responder("direct_echo", folder), listener.accept()[0] as socket:
            _pace(lambda: (socket.send(_MESSAGE), socket.recv(len(_MESSAGE))), folder, frames)


def _direct_echo(folder: Path) -> None:
    socket, loop = sockets.socket(sockets.AF_UNIX), new_event_loop()
    socket.connect(f"{folder}/echo")
    loop.add_reader(socket, lambda: socket.send(socket.recv(len(_MESSAGE)) or sys.exit()))
    loop.run_forever()


def _pinned(role: str, folder: Path, frames: int) -> None:
    """The blocking echo, with the core and the priorities of the low-latency mode."""
    with zmq.Context() as context, ExitStack() as stack:
        if role == "ping":
            stack.enter_context(_responder("pinned_echo", folder))
        side: Side = "plant" if role == "ping" else "controller"
        link = LinkSettings(low_latency=True)
        socket = stack.enter_context(tuned(_pair(context), link, side, lambda *_: None))
        if role == "ping":
            socket.bind(f"ipc://{folder}/echo")
            _pace(lambda: (socket.send(_MESSAGE), socket.recv()), folder, frames)
            return
        socket.connect(f"ipc://{folder}/echo")
        while True:
            socket.send(socket.recv())


@contextmanager
def _pair(context: zmq.Context[zmq.Socket[bytes]]) -> Iterator[zmq.Socket[bytes]]:
    with context.socket(zmq.PAIR) as socket:  # the first socket starts ZeroMQ's thread
        yield socket


def _blocking_echo(folder: Path) -> None:
    socket = zmq.Context().socket(zmq.PAIR)
    socket.connect(f"ipc://{folder}/echo")
    while True:
        socket.send(socket.recv())


async def _asyncio_echo(folder: Path) -> None:
    socket = zmq.asyncio.Context().socket(zmq.PAIR)
    socket.connect(f"ipc://{folder}/echo")
    while True:
        await socket.send(await socket.recv())


def _lsl(role: str, folder: Path, frames: int) -> None:
    (folder / f"{role}.cfg").write_text(LSL_CONFIG)
    os.environ["LSLAPICFG"] = str(folder / f"{role}.cfg")
    import pylsl

    def link(own: str, other: str) -> tuple[Callable[..., None], Callable[..., object]]:
        outlet = pylsl.StreamOutlet(pylsl.StreamInfo(own, "bench", 1, 1000, "double64", own), 1)
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", other)[0], max_chunklen=1)
        inlet.open_stream()
        outlet.wait_for_consumers(30)
        return outlet.push_sample, inlet.pull_sample

    if role == "echo":
        push, pull = link("echo", "ping")
        while True:
            pull()
            push([0.0])
    with _responder("pylsl_echo", folder):
        push, pull = link("ping", "echo")
        _pace(lambda: (push([0.0]), pull()), folder, frames)


def _main(kind: str, role: str, folder: Path, frames: int) -> None:
    if kind == "pylsl_echo":
        _lsl(role, folder, frames)
    elif kind == "ezmsg_echo":
        from dbsloop.validation.bench.ezmsg_echo import ping

        ping(folder, frames)
    elif kind == "pinned_echo":
        _pinned(role, folder, frames)
    elif kind == "direct_echo":
        _direct_ping(folder, frames) if role == "ping" else _direct_echo(folder)
    elif role == "ping":
        _zmq_ping(kind, folder, frames)
    elif kind == "blocking_echo":
        _blocking_echo(folder)
    else:
        asyncio.run(_asyncio_echo(folder))


if __name__ == "__main__":
    _main(sys.argv[1], sys.argv[2], Path(sys.argv[3]), int(sys.argv[4]))
