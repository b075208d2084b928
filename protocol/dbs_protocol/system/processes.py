"""How a process is started, is asked to end, and keeps time."""

import asyncio
import ctypes
import os
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from dbs_protocol.system import UNIX

ENDING_SIGNALS = tuple(
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    if hasattr(signal, name)
)
TIMER_GRAIN_S = 0.0 if UNIX else 0.002
"""A wait may last this much longer than was asked, so the last of it must be spent awake."""
TERMINATED = 3 if os.name == "nt" else -signal.SIGTERM
"""The status of a process that had no handler for being asked to end."""
_PR_SET_TIMERSLACK = 29
_NICENESS = 10


def on_ending_signals(handler: Callable[[], object]) -> None:
    for number in ENDING_SIGNALS:
        signal.signal(number, lambda *_: handler())


def apart() -> dict[str, Any]:
    """Popen's options for a child that neither Ctrl-C nor a closed window reaches."""
    if UNIX:
        return {"start_new_session": True}
    flags = (
        getattr(subprocess, f"CREATE_{name}", 0) for name in ("NEW_PROCESS_GROUP", "NO_WINDOW")
    )
    return {"creationflags": sum(flags)} if os.name == "nt" else {"start_new_session": True}


def ask_to_end(child: "subprocess.Popen[bytes]") -> None:
    """Windows's `terminate` kills. So there the child is told on its standard input."""
    if UNIX:
        child.terminate()
    elif child.stdin:
        with suppress(OSError):
            os.write(child.stdin.fileno(), b".")


def sharpen_timers() -> None:
    """Unless told otherwise, Linux lets a wait run 50 µs over, and Windows 15.6 ms."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_TIMERSLACK, ctypes.c_ulong(1), 0, 0, 0)
    elif windows := getattr(ctypes, "windll", None):
        windows.winmm.timeBeginPeriod(1)


def prioritise(priority: int) -> None:
    """Raise OSError or AttributeError where that is not granted."""
    if UNIX:
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(priority))
    else:
        import psutil

        psutil.Process().nice(psutil.HIGH_PRIORITY_CLASS)


def yield_cores() -> None:
    with suppress(AttributeError):
        os.nice(_NICENESS)


def new_event_loop() -> asyncio.AbstractEventLoop:
    """Return an event loop that can watch a descriptor, which Windows's default loop cannot."""
    if UNIX:
        with suppress(ImportError):
            import uvloop

            return uvloop.new_event_loop()
    return asyncio.SelectorEventLoop()
