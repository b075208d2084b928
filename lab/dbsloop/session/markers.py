"""Passes markers on to the controller, from the keyboard and from Lab Streaming Layer."""

import os
import select
import sys
import termios
import threading
import time
import tty
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from dbs_protocol.errors import DbsloopError, InputError, missing_extra
from dbs_protocol.transport import desk
from dbs_protocol.transport.desk import Marker
from dbsloop.config.schema import MarkerSettings

# How soon the end of the run is noticed.
_WAIT_S = 0.1

Source = Callable[[], list[Marker]]
"""It waits briefly for the next ones."""


@contextmanager
def forwarding(source: Source, address: str) -> Iterator[None]:
    """To the controller of the device at `address`."""
    ended = threading.Event()

    def forward() -> None:
        while not ended.is_set():
            for marker in source():
                try:
                    if not (found := desk.desks(address)):
                        raise InputError("The controller is not running.")
                    desk.ask(found[0], desk.Request(marker=marker))
                except DbsloopError as error:
                    print(f"The marker {marker.text!r} was lost. {error}", file=sys.stderr)

    thread = threading.Thread(target=forward)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


def has_keyboard() -> bool:
    """A job in the background would be suspended if it touched the terminal."""
    with suppress(OSError):
        return os.tcgetpgrp(0) == os.getpgrp()
    return False


@contextmanager
def keyboard() -> Iterator[Source]:
    """Each key is a marker, with no Enter."""

    def keys() -> list[Marker]:
        if not (select.select([0], [], [], _WAIT_S)[0] and has_keyboard()):
            time.sleep(0 if has_keyboard() else _WAIT_S)
            return []
        pressed = os.read(0, 64).decode(errors="ignore")
        if pressed.startswith("\x1b"):  # an arrow, or the like
            return []
        names = ({" ": "space", "\n": "enter"}.get(key, key) for key in pressed)
        return [Marker(f"key {name}", time.monotonic()) for name in names if name.isprintable()]

    before = termios.tcgetattr(0)
    tty.setcbreak(0)
    try:
        yield keys
    finally:
        if has_keyboard():
            termios.tcsetattr(0, termios.TCSAFLUSH, before)


@contextmanager
def lsl_stream(settings: MarkerSettings) -> Iterator[Source]:
    try:
        import pylsl
    except ImportError:
        raise missing_extra("pylsl", "markers.lsl_name") from None
    name, wait_s = settings.lsl_name, settings.wait_s
    found = pylsl.resolve_byprop("name", name, timeout=wait_s)
    if len(found) != 1:
        raise InputError(
            f"markers.lsl_name needs one LSL stream called '{name}', and {len(found)} were found."
        )
    inlet = pylsl.StreamInlet(found[0], processing_flags=pylsl.proc_clocksync)
    failures = pylsl.util.LostError, pylsl.util.TimeoutError
    try:
        inlet.open_stream(wait_s)
        inlet.time_correction(wait_s)  # the first takes a while
    except failures as error:
        raise DbsloopError(f"The LSL stream '{name}' did not open: {error}") from None
    lost = threading.Event()

    def samples() -> list[Marker]:
        try:
            sample, stamp_s = inlet.pull_sample(_WAIT_S)
        except failures:
            if not lost.is_set():
                print(f"The LSL stream '{name}' is lost, and its markers with it.", file=sys.stderr)
            lost.set()
            time.sleep(_WAIT_S)
            return []
        if sample is None:
            return []
        return [
            Marker(" ".join(map(str, sample)), time.monotonic() - pylsl.local_clock() + stamp_s)
        ]

    try:
        yield samples
    finally:
        inlet.close_stream()
