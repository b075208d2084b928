"""What a real-time process asks of its host.

With real-time priority it need not wait for a busy core. Waking an idle core costs more than the
work too, so the low-latency mode puts both sides on one, where a hand-over is a context switch.
"""

import asyncio
import ctypes
import gc
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import TypeVar

from dbs_protocol.transport.link import LinkSettings, Side
from dbs_protocol.wire.events import EventName

_PR_SET_TIMERSLACK, _MCL_CURRENT, _MCL_ONFAULT = 29, 1, 4
# On a shared core, ZeroMQ's threads move messages first, and the plant's clock comes before the
# controller's housekeeping. All are below the kernel's interrupt threads, at 50.
_LINK_PRIORITY, _PRIORITY = 12, {"plant": 11, "controller": 10}
_NO_PRIORITY = "real-time priority (CAP_SYS_NICE or ulimit -r 12)"

_End = TypeVar("_End")


def sharpen_timers() -> None:
    """Linux lets a sleep run 50 µs over unless told otherwise."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_TIMERSLACK, ctypes.c_ulong(1), 0, 0, 0)


def new_event_loop() -> asyncio.AbstractEventLoop:
    try:
        import uvloop
    except ImportError:
        return asyncio.new_event_loop()
    return uvloop.new_event_loop()


def collect_garbage() -> None:
    """For the time between frames. It is quick, as all that was made before the run is frozen."""
    if not gc.isenabled():
        gc.collect()


@contextmanager
def tuned(
    opening: AbstractContextManager[_End],
    link: LinkSettings,
    side: Side,
    note: Callable[[EventName, str], None],
) -> Iterator[_End]:
    """Tune this process, and open its end of the link. `note` hears what the host answered."""
    sharpen_timers()
    gc.collect()
    gc.freeze()
    gc.disable()
    # ZeroMQ's thread inherits the core and the priority from this one.
    ahead = (link.priority or link.low_latency) and _granted(_prioritise, _LINK_PRIORITY)
    if ahead:
        note(EventName.PRIORITY, "")
    if link.low_latency:
        requests = {
            "a fixed core (check link.cpu)": _granted(_pin, link.cpu),
            _NO_PRIORITY: ahead,
            "locked memory (CAP_IPC_LOCK or ulimit -l unlimited)": _granted(_lock_memory),
        }
        if denied := [text for text, granted in requests.items() if not granted]:
            note(EventName.HOST_REFUSED, f"the {side} could not get {'; '.join(denied)}")
    with opening as end:
        if ahead:
            _prioritise(_PRIORITY[side])
        yield end


def _pin(cpu: int | None) -> None:
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0)) if cpu is None else cpu})


def _lock_memory() -> None:
    # Only pages in use: the mapped libraries alone would be hundreds of megabytes.
    if ctypes.CDLL(None).mlockall(_MCL_CURRENT | _MCL_ONFAULT):
        raise OSError


def _prioritise(priority: int) -> None:
    os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(priority))


def _granted(ask: Callable[..., None], *arguments: object) -> bool:
    with suppress(OSError, AttributeError):  # other systems do not have the calls at all
        ask(*arguments)
        return True
    return False
