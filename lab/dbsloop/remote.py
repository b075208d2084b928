"""A person's hand on a running device: stop and arm."""

import zmq

from dbs_protocol import messages as wire
from dbs_protocol.errors import DbsloopError
from dbs_protocol.link import Socket, open_socket, runtime_dir

_PATIENCE_MS = 2000


def local_plants() -> list[str]:
    """The endpoints of this user's plants that were given no endpoint of their own."""
    return [f"ipc://{path}" for path in sorted(runtime_dir().glob("*.plant"))]


def stop(endpoint: str) -> wire.Status:
    with open_socket(zmq.DEALER, endpoint, bind=False, options={zmq.LINGER: 0}) as socket:
        return _status(socket, wire.Stop(), endpoint)


def arm(endpoint: str) -> wire.Status:
    with open_socket(zmq.DEALER, endpoint, bind=False, options={zmq.LINGER: 0}) as socket:
        welcome = _ask(socket, wire.Hello(wire.VERSION, "operator"), endpoint)
        if not isinstance(welcome, wire.Welcome):
            raise DbsloopError(f"The device at {endpoint} did not accept this version.")
        return _status(socket, wire.Arm(welcome.stream), endpoint)


def _status(socket: Socket, message: wire.ToDevice, endpoint: str) -> wire.Status:
    status = _ask(socket, message, endpoint)
    if not isinstance(status, wire.Status):
        raise DbsloopError(f"The device at {endpoint} did not report its state.")
    return status


def _ask(socket: Socket, message: wire.ToDevice, endpoint: str) -> wire.FromDevice | None:
    socket.send(wire.encode(message))
    if not socket.poll(_PATIENCE_MS):
        raise DbsloopError(f"No device answers at {endpoint}.")
    try:
        reply: wire.FromDevice = wire.decode_from_device(socket.recv())
    except wire.MALFORMED:
        return None
    return reply
