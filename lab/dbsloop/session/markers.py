"""Passes markers on to the controller, from the keyboard and from Lab Streaming Layer."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from dbs_plant.drivers.lsl import import_pylsl
from dbs_protocol.errors import DbsloopError, InputError
from dbs_protocol.system.keyboard import keys_pressed
from dbs_protocol.transport import control_endpoint
from dbs_protocol.transport.control_endpoint import Marker
from dbsloop.config.schema import MarkerSettings

# How soon the end of the run is noticed.
_WAIT_S = 0.1

Source = Callable[[], list[Marker]]
"""A function that waits briefly for new markers, and returns them."""


@contextmanager
def forwarding(source: Source, address: str) -> Iterator[None]:
    """To the controller of the device at `address`."""
    ended = threading.Event()

    def forward() -> None:
        while not ended.is_set():
            for marker in source():
                try:
                    if not (found := control_endpoint.running(address)):
                        raise InputError("The controller is not running.")
                    control_endpoint.ask(found[0], control_endpoint.Request(marker=marker))
                except DbsloopError as error:
                    print(f"The marker {marker.text!r} was lost. {error}", file=sys.stderr)

    thread = threading.Thread(target=forward)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


@contextmanager
def keyboard() -> Iterator[Source]:
    """Each key is a marker."""

    def markers() -> list[Marker]:
        names = ({" ": "space", "\n": "enter"}.get(key, key) for key in pressed(_WAIT_S))
        return [Marker(f"key {name}", time.monotonic()) for name in names if name.isprintable()]

    with keys_pressed() as pressed:
        yield markers


@contextmanager
def lsl_stream(settings: MarkerSettings) -> Iterator[Source]:
    pylsl = import_pylsl()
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
