"""ZeroMQ sockets with the protocol's bounds, and with CURVE where the link has keys."""

import secrets
import socket as system
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NamedTuple

import zmq
import zmq.backend
from zmq.utils.monitor import recv_monitor_message

from dbs_protocol.errors import InputError
from dbs_protocol.system import UNIX
from dbs_protocol.system.files import runtime_dir
from dbs_protocol.transport import ipc
from dbs_protocol.transport.link import LinkSettings, Side
from dbs_protocol.wire.messages import MAX_MESSAGE_BYTES

Socket = zmq.Socket[bytes]

# Plain integers: arithmetic on pyzmq's enums costs more than the call that they go into.
EVENTS, POLLIN, RCVMORE = int(zmq.EVENTS), int(zmq.POLLIN), int(zmq.RCVMORE)
NOBLOCK, SNDMORE = int(zmq.NOBLOCK), int(zmq.SNDMORE)

_OPTIONS: dict[int, int] = {
    # ZeroMQ silently drops a peer that sends more. A smaller oversized message can be reported.
    zmq.MAXMSGSIZE: 2 * MAX_MESSAGE_BYTES,
    zmq.RCVHWM: 32,
    zmq.RECONNECT_IVL: 20,
    zmq.LINGER: 100,
}


class Calls(NamedTuple):
    """A socket's methods without pyzmq's Python wrappers, which cost more than what they wrap."""

    option: Callable[[int], int]
    receive: Callable[[int], bytes]
    send: Callable[[bytes, int], object]


def raw_calls(socket: Socket) -> Calls:
    backend: Any = zmq.backend.Socket
    return Calls(*(call.__get__(socket) for call in (backend.get, backend.recv, backend.send)))


@contextmanager
def open_socket(kind: int, options: dict[int, int] | None = None) -> Iterator[Socket]:
    # A context of its own, so that telemetry never queues up in the control link's thread.
    with zmq.Context() as context, context.socket(kind) as socket:
        for option, value in (_OPTIONS | (options or {})).items():
            socket.set(option, value)
        yield socket


@contextmanager
def bound(
    kind: int, endpoint: str, link: LinkSettings, side: Side, options: dict[int, int] | None = None
) -> Iterator[Socket]:
    """Yield a bound socket. On closing, it has one second to send what it has queued."""
    with ExitStack() as stack:
        socket = stack.enter_context(open_socket(kind, {zmq.LINGER: 1000} | (options or {})))
        if keys := link.keys:
            stack.enter_context(keys.as_server(socket, side))
        with _naming(endpoint):
            if path := ipc.path_of(endpoint):
                stack.enter_context(ipc.bind(socket, path, side, keyed=bool(keys)))
            else:
                socket.bind(_numeric(endpoint))
        yield socket


@contextmanager
def local_endpoint(socket: Socket, endpoint: str) -> Iterator[str]:
    """Yield an endpoint of `socket` that this user can reach from any network namespace.

    On Unix, a TCP socket is also bound to an ipc endpoint for this, with the same keys.
    """
    if ipc.path_of(endpoint) or not UNIX:
        yield endpoint.replace("//*", "//127.0.0.1").replace("//0.0.0.0", "//127.0.0.1")
        return
    path = runtime_dir() / f"{secrets.token_hex(6)}.door"
    with _naming(f"ipc://{path}"):
        socket.bind(f"ipc://{path}")
    try:
        yield f"ipc://{path}"
    finally:
        path.unlink(missing_ok=True)


class Connection:
    def __init__(
        self, socket: Socket, endpoint: str, link: LinkSettings, name: str | None, to: Side
    ):
        """`name` selects the key pair to authenticate with. None takes any on this machine."""
        self._socket, self._endpoint, self._path = socket, endpoint, ipc.path_of(endpoint)
        self._keys, self._name, self._to = link.keys, name, to
        self._reached: tuple[str, tuple[bytes, bytes] | None] | None = None
        self.follow()

    def follow(self, anew: bool = False) -> None:
        """Reconnect if the address has changed, or if `anew` is set. Call it regularly.

        On the portable path, a side that restarts has another port.
        """
        found = ipc.look_up(self._path) if self._path else (self._endpoint, None)
        if found == self._reached and not anew:
            return
        socket = self._socket
        if self._reached:
            with suppress(zmq.ZMQError):
                socket.disconnect(self._reached[0])
        self._reached = found
        if found is None:
            return
        if self._keys:
            self._keys.as_client(socket, self._name or self._keys.own_name(), self._to)
        elif pair := found[1]:
            socket.curve_publickey, socket.curve_secretkey = pair
            socket.curve_serverkey = pair[0]
        with _naming(self._endpoint):
            socket.connect(found[0])


class Refusals:
    """Counts the CURVE handshakes that failed on a socket."""

    _FAILURES = (
        zmq.EVENT_HANDSHAKE_FAILED_AUTH
        | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
        | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    )

    def __init__(self, socket: Socket) -> None:
        self._socket = socket
        self._monitor = socket.get_monitor_socket(self._FAILURES)
        # ZeroMQ's thread would wait for a full monitor, and hold the link up.
        self._monitor.set(zmq.RCVHWM, 0)

    def take(self) -> int:
        count = 0
        with suppress(zmq.Again):
            while recv_monitor_message(self._monitor, zmq.NOBLOCK):
                count += 1
        return count

    def close(self) -> None:
        self._socket.disable_monitor()
        self._monitor.close(0)


@contextmanager
def _naming(endpoint: str) -> Iterator[None]:
    try:
        yield
    except (zmq.ZMQError, OSError) as error:
        raise InputError(f"Cannot use {endpoint}: {error}") from None


def _numeric(endpoint: str) -> str:
    """Resolve the endpoint's host name, because ZeroMQ binds only to a numeric address."""
    if endpoint.startswith("tcp://*"):
        return endpoint
    host, _, port = endpoint.removeprefix("tcp://").rpartition(":")
    return f"tcp://{system.gethostbyname(host)}:{port}"
