"""A person's hand on a running device: stop and arm."""

from collections.abc import Iterator
from contextlib import contextmanager

import zmq

from dbs_protocol import messages as wire
from dbs_protocol.errors import DbsloopError
from dbs_protocol.link import LinkSettings, runtime_dir
from dbs_protocol.sockets import Socket, connect, is_claimed, open_socket

_PATIENCE_MS = 2000


def local_plants() -> list[str]:
    """The endpoints of this user's plants that were given no endpoint of their own."""
    return [f"ipc://{path}" for path in sorted(runtime_dir().glob("*.plant")) if is_claimed(path)]


def stop(link: LinkSettings) -> wire.Status:
    with _connection(link) as socket:
        return _status(socket, wire.Stop(), link)


def arm(link: LinkSettings) -> wire.Status:
    with _connection(link) as socket:
        welcome = _ask(socket, wire.Hello(wire.VERSION, "operator"), link)
        if not isinstance(welcome, wire.Welcome):
            raise DbsloopError(f"The device at {link.address} did not accept this version.")
        return _status(socket, wire.Arm(welcome.stream), link)


@contextmanager
def _connection(link: LinkSettings) -> Iterator[Socket]:
    with open_socket(zmq.DEALER, {zmq.LINGER: 0, zmq.SNDTIMEO: _PATIENCE_MS}) as socket:
        connect(socket, link.address, link, None, "plant")
        yield socket


def _status(socket: Socket, message: wire.ToDevice, link: LinkSettings) -> wire.Status:
    status = _ask(socket, message, link)
    if not isinstance(status, wire.Status):
        raise DbsloopError(f"The device at {link.address} did not report its state.")
    return status


def _ask(socket: Socket, message: wire.ToDevice, link: LinkSettings) -> wire.FromDevice | None:
    socket.set(zmq.RCVTIMEO, _PATIENCE_MS)
    try:
        socket.send(wire.encode(message))
        reply: wire.FromDevice = wire.decode_from_device(socket.recv())
    except zmq.Again:
        cause = ", or it does not know this key" if link.keys else ""
        raise DbsloopError(f"No device answers at {link.address}{cause}.") from None
    except wire.MALFORMED:
        return None
    return reply
