"""Connects a probe to a device."""

import sys
from collections.abc import Callable
from contextlib import suppress
from time import perf_counter

import zmq

from dbs_controller.core import HELLO
from dbs_protocol.errors import DbsloopError
from dbs_protocol.transport.host import control_socket
from dbs_protocol.transport.link import LinkSettings
from dbs_protocol.transport.sockets import direct_calls
from dbs_protocol.wire import messages as wire
from dbsloop.validation.hil.probe import Probe, Trace

_CONNECT_S, _ARM_S, _SILENCE_S = 30.0, 120.0, 2.0
_HEARTBEAT_MS = 5  # of silence, after which the device is told that the tester is still there
_SELF_ARMING_S = 0.5  # a device that arms itself has done so by then


def drive(probe: Probe, link: LinkSettings, check: Callable[[], None]) -> Trace:
    def tell(text: str) -> None:
        print(text, file=sys.stderr)

    with control_socket(link, "controller", tell) as (socket, _):
        _, receive, send = direct_calls(socket)
        socket.set(zmq.RCVTIMEO, _HEARTBEAT_MS)
        send(HELLO, 0)
        start_s = heard_s = perf_counter()
        asked = False
        try:
            while not probe.finished:
                try:
                    raw = receive(0)
                except zmq.Again:
                    check()
                    if perf_counter() - heard_s > (_SILENCE_S if probe.trace else _CONNECT_S):
                        raise DbsloopError(f"No device answers at {link.address}.") from None
                    if probe.trace:
                        send(wire.encode(wire.Heartbeat()), 0)
                    continue
                heard_s = perf_counter()
                if probe.trace is None:
                    start_s = heard_s
                if (reply := probe.receive(raw, heard_s)) is not None:
                    send(reply, 0)
                if probe.trace and not probe.trace.signal and heard_s - start_s > _SELF_ARMING_S:
                    if heard_s - start_s > _ARM_S:
                        break
                    if not asked:
                        asked = True
                        tell(f"Waiting for a person to run: dbsloop arm {link.address}")
        finally:
            with suppress(zmq.Again):
                send(wire.encode(wire.Bye("finished")), zmq.NOBLOCK)
    if probe.trace is None or not probe.trace.round_trip_s:
        raise DbsloopError("Nothing was measured: the device was not armed, or reported no fates.")
    return probe.trace
