"""Connects a probe to a device."""

import select
import sys
from collections.abc import Callable
from time import perf_counter

from dbs_protocol.errors import DbsloopError
from dbs_protocol.transport.host import SharedCore, tuned
from dbs_protocol.transport.line import open_line
from dbs_protocol.transport.link import LinkSettings
from dbs_protocol.wire import messages as wire
from dbs_protocol.wire.events import EventName
from dbsloop.validation.hil.probe import Probe, Trace

_CONNECT_S, _ARM_S, _SILENCE_S, _HELLO_S = 30.0, 120.0, 2.0, 0.5
_HEARTBEAT_S = 0.005  # of silence, after which the device is told that the tester is still there
_SELF_ARMING_S = 0.5  # a device that arms itself has done so by then


def drive(probe: Probe, link: LinkSettings, check: Callable[[], None]) -> Trace:
    def note(name: EventName, detail: str) -> None:
        if name == EventName.HOST_REFUSED:
            print(detail, file=sys.stderr)

    with tuned(open_line(link), link, "controller", note) as line:
        line.moved = lambda _: SharedCore(link).join(line.socket_name)
        line.greet()
        start_s = heard_s = greeted_s = perf_counter()
        asked = False
        try:
            while not probe.finished:
                if not (line.unread() or select.select([line.descriptor], (), (), _HEARTBEAT_S)[0]):
                    check()
                    if perf_counter() - heard_s > (_SILENCE_S if probe.trace else _CONNECT_S):
                        raise DbsloopError(f"No device answers at {link.address}.")
                    if probe.trace:
                        line.send(wire.encode(wire.Heartbeat()))
                    elif perf_counter() > greeted_s + _HELLO_S:
                        greeted_s = perf_counter()
                        line.greet()
                for raw in line.receive():
                    heard_s = perf_counter()
                    if probe.trace is None:
                        start_s = heard_s
                    if not probe.finished and (reply := probe.receive(raw, heard_s)) is not None:
                        line.send(reply)
                if probe.trace and not probe.trace.signal and heard_s - start_s > _SELF_ARMING_S:
                    if heard_s - start_s > _ARM_S:
                        break
                    if not asked:
                        asked = True
                        text = f"Waiting for a person to run: dbsloop arm {link.address}"
                        print(text, file=sys.stderr)
        finally:
            line.send(wire.encode(wire.Bye("finished")))
    if probe.trace is None or not probe.trace.round_trip_s:
        raise DbsloopError("Nothing was measured: the device was not armed, or reported no fates.")
    return probe.trace
