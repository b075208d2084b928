"""A person's hand on a running device: stop and arm."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import zmq

from dbs_protocol.errors import DbsloopError
from dbs_protocol.safety.states import State
from dbs_protocol.system.files import runtime_dir
from dbs_protocol.transport.ipc import is_claimed
from dbs_protocol.transport.link import LinkSettings
from dbs_protocol.transport.registry import RegistryEntry, entries
from dbs_protocol.transport.sockets import Connection, Socket, open_socket
from dbs_protocol.wire import messages as wire
from dbs_protocol.wire.device import DeviceInfo, read_device

# Long for a busy device, and short for a person who needs to know that a stop has failed.
_PATIENCE_MS = 2000
_ASK_AGAIN_S = 0.05


def local_devices() -> list[RegistryEntry]:
    """This user's plants, and any other device that a controller of theirs is pointed at."""
    # A plant of the first release has no registry entry, but its default socket shows it.
    bare = (f"ipc://{path}" for path in sorted(runtime_dir().glob("*.plant")) if is_claimed(path))
    found: dict[str, RegistryEntry] = {}
    for entry in sorted(entries(), key=lambda entry: entry.side != "plant"):
        if entry.side == "plant" or all(entry.name != each.name for each in found.values()):
            found.setdefault(entry.link.address, entry)
    for name in bare:
        found.setdefault(
            name, RegistryEntry(side="plant", name=name, link=LinkSettings(endpoint=name))
        )
    return list(found.values())


def stop(link: LinkSettings) -> wire.Status:
    with _connection(link) as socket:
        return _status(socket, wire.Stop(), link)


def arm(
    link: LinkSettings, review: Callable[[DeviceInfo, int], None] | None = None
) -> tuple[DeviceInfo, wire.Status]:
    """`review` first sees the device and its stream's id, and raises if it must not be armed.

    If a fault stands, this waits a little to see whether it clears.
    """
    with _connection(link) as socket:
        welcome = _ask(socket, wire.Hello(wire.VERSION, "operator"), link)
        if not isinstance(welcome, wire.Welcome):
            raise DbsloopError(f"The device at {link.address} did not accept this version.")
        device = read_device(welcome)
        if review:
            review(device, welcome.stream)
        status = _status(socket, wire.Arm(welcome.stream), link)
        if status.stream != welcome.stream:
            raise DbsloopError(f"The device at {link.address} has restarted, and was not armed.")
        deadline_s = time.monotonic() + _PATIENCE_MS / 1e3
        while status.state is State.FAULT and time.monotonic() < deadline_s:
            time.sleep(_ASK_AGAIN_S)
            # An Arm for another stream changes nothing, and is answered with the state.
            status = _status(socket, wire.Arm(welcome.stream ^ 1), link)
        return device, status


@contextmanager
def _connection(link: LinkSettings) -> Iterator[Socket]:
    with open_socket(zmq.DEALER, {zmq.LINGER: 0, zmq.SNDTIMEO: _PATIENCE_MS}) as socket:
        Connection(socket, link.address, link, None, "plant")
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
