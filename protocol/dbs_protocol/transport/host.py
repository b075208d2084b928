"""What a real-time process asks of its host.

Most of a round trip is spent waking cores: it passes through four threads, and each hand-over to an
idle core costs more than the work. The low-latency mode therefore puts both sides and their ZeroMQ
threads on one core, where a hand-over is only a context switch.
"""

import ctypes
import gc
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress

import zmq

from dbs_protocol.transport.directory import listed
from dbs_protocol.transport.link import LinkSettings, Side
from dbs_protocol.transport.sockets import Refusals, Socket, bound, connect, local_door, open_socket

_PR_SET_TIMERSLACK, _MCL_CURRENT, _MCL_ONFAULT = 29, 1, 4
# On the shared core, messages move first, and the plant's clock comes before the controller's
# housekeeping. All are below the kernel's interrupt threads, at 50.
_LINK_PRIORITY, _PRIORITY = 12, {"plant": 11, "controller": 10}


def sharpen_timers() -> None:
    """Linux lets a sleep run 50 µs over unless told otherwise."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_TIMERSLACK, ctypes.c_ulong(1), 0, 0, 0)


def collect_garbage() -> None:
    """For the time between frames. It is quick, as all that was made before the run is frozen."""
    if not gc.isenabled():
        gc.collect()


@contextmanager
def control_socket(
    link: LinkSettings, side: Side, refused: Callable[[str], None]
) -> Iterator[tuple[Socket, Refusals]]:
    """Tune this process and open its end of the link. `refused` hears what the host denied."""
    if side == "controller" and (keys := link.keys):
        keys.ensure(side)
        keys.await_public("plant")
    sharpen_timers()
    gc.collect()
    gc.freeze()
    gc.disable()
    if link.low_latency:
        # ZeroMQ's thread inherits the core and the priority from this one.
        denied = [text for ask, text in _requests(link.cpu) if not _granted(ask)]
        if denied:
            refused(f"the {side} could not get {'; '.join(denied)}")
    plant = side == "plant"
    opening = bound(zmq.ROUTER, link.address, link, side) if plant else open_socket(zmq.DEALER)
    with opening as socket, closing(Refusals(socket)) as refusals, ExitStack() as stack:
        endpoint = link.address
        if not plant:
            connect(socket, endpoint, link, side, "plant")
        elif not endpoint.startswith("ipc://"):
            endpoint = stack.enter_context(local_door(socket))
        stack.enter_context(listed(side, link, endpoint))
        if link.low_latency:
            _granted(lambda: _prioritise(_PRIORITY[side]))
        yield socket, refusals


def _requests(cpu: int | None) -> list[tuple[Callable[[], None], str]]:
    def pin() -> None:
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0)) if cpu is None else cpu})

    def lock() -> None:
        # Only pages in use: the mapped libraries alone would be hundreds of megabytes.
        if ctypes.CDLL(None).mlockall(_MCL_CURRENT | _MCL_ONFAULT):
            raise OSError

    return [
        (pin, "a fixed core (check link.cpu)"),
        (lambda: _prioritise(_LINK_PRIORITY), "real-time priority (CAP_SYS_NICE or ulimit -r 12)"),
        (lock, "locked memory (CAP_IPC_LOCK or ulimit -l unlimited)"),
    ]


def _prioritise(priority: int) -> None:
    os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(priority))


def _granted(ask: Callable[[], None]) -> bool:
    with suppress(OSError, AttributeError):  # other systems do not have the calls at all
        ask()
        return True
    return False
