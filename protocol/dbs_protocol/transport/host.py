"""Real-time tuning of a process: priority, CPU affinity, locked memory and garbage collection.

A process with real-time priority need not wait for a busy core. But the kernel then always wakes it
on an idle core, which costs more than the work. So both sides share one core, where a hand-over is
a context switch. They do so while they fit on it, and always in the low-latency mode.
"""

import ctypes
import gc
import itertools
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from time import monotonic, thread_time
from typing import TypeVar

from dbs_protocol.system.processes import prioritise, sharpen_timers
from dbs_protocol.transport.link import LinkSettings, Side
from dbs_protocol.wire.events import EventName

_MCL_CURRENT, _MCL_ONFAULT = 1, 4
# On a shared core, ZeroMQ's threads move messages first, and the plant's clock comes before the
# controller's housekeeping. All are below the kernel's interrupt threads, at 50.
_LINK_PRIORITY, _PRIORITY = 12, {"plant": 11, "controller": 10}
_NO_PRIORITY = "real-time priority (CAP_SYS_NICE or ulimit -r 12)"
# A process that needs over this share of the shared core, during this time, leaves that core.
# Otherwise the two sides would often wait for each other.
_FAIR_SHARE, _REVIEW_S = 0.4, 0.35
_FULL_COLLECTIONS, _collections = 100, itertools.count(1)

_End = TypeVar("_End")


def collect_garbage() -> None:
    """Collect garbage between frames.

    Most calls collect only the youngest generation. Objects from before the run are frozen, and are
    never scanned.
    """
    if not gc.isenabled():
        gc.collect(2 if next(_collections) % _FULL_COLLECTIONS == 0 else 0)


@contextmanager
def tuned(
    opening: AbstractContextManager[_End],
    link: LinkSettings,
    side: Side,
    note: Callable[[EventName, str], None],
) -> Iterator[_End]:
    """Tune this process and open its end of the link. `note` gets the resulting events."""
    sharpen_timers()
    gc.collect()
    gc.freeze()
    gc.disable()
    # ZeroMQ's thread inherits the core and the priority from this one.
    wanted = link.priority or link.low_latency
    ahead = wanted and _granted(prioritise, _LINK_PRIORITY)
    if ahead:
        note(EventName.PRIORITY, "")
    elif wanted:
        note(EventName.NO_PRIORITY, f"the {side} could not get {_NO_PRIORITY}")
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
            prioritise(_PRIORITY[side])
        yield end


class SharedCore:
    """Pins a real-time thread to the same core as its peer on the direct path."""

    def __init__(self, link: LinkSettings) -> None:
        self._link = link
        self._allowed: set[int] = set()
        self._checked = 0.0, 0.0

    def join(self, socket_name: str) -> None:
        """Move to the shared core.

        Both sides derive the core from the random `socket_name`, so several rigs spread over the
        cores.
        """
        with suppress(OSError, AttributeError):
            if not self._link.low_latency and os.sched_getscheduler(0) == os.SCHED_FIFO:
                self._allowed = self._allowed or os.sched_getaffinity(0)
                cores, cpu = sorted(self._allowed), self._link.cpu
                _pin(cores[int(socket_name, 16) % len(cores)] if cpu is None else cpu)
                self._checked = 0.0, 0.0

    def review(self) -> None:
        """Leave the shared core for good if this thread uses too much of it. Call it regularly."""
        if self._allowed and (now_s := monotonic()) >= self._checked[0] + _REVIEW_S:
            (then_s, used_s), self._checked = self._checked, (now_s, thread_time())
            if then_s and self._checked[1] - used_s > _FAIR_SHARE * (now_s - then_s):
                os.sched_setaffinity(0, self._allowed)
                self._allowed = set()


def _pin(cpu: int | None) -> None:
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0)) if cpu is None else cpu})


def _lock_memory() -> None:
    # Lock only pages in use, as the mapped libraries alone would be hundreds of megabytes.
    if ctypes.CDLL(None).mlockall(_MCL_CURRENT | _MCL_ONFAULT):
        raise OSError


def _granted(ask: Callable[..., None], *arguments: object) -> bool:
    with suppress(OSError, AttributeError, TypeError):  # other systems do not have the calls at all
        ask(*arguments)
        return True
    return False
