"""Where the two sides meet: endpoints, and ZeroMQ sockets with the protocol's options."""

import fcntl
import hashlib
import ipaddress
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import zmq
import zmq.backend
from pydantic import AfterValidator, Field

from dbs_protocol.errors import DbsloopError, InputError
from dbs_protocol.messages import MAX_MESSAGE_BYTES
from dbs_protocol.settings import Settings

Side = Literal["plant", "controller"]
Socket = zmq.Socket[bytes]

# Plain integers: arithmetic on pyzmq's enums costs more than the call that they go into.
EVENTS, POLLIN, RCVMORE = int(zmq.EVENTS), int(zmq.POLLIN), int(zmq.RCVMORE)
NOBLOCK, SNDMORE = int(zmq.NOBLOCK), int(zmq.SNDMORE)


class Calls(NamedTuple):
    """A socket's methods without pyzmq's Python wrappers, which cost more than what they wrap."""

    option: Callable[[int], int]
    receive: Callable[[int], bytes]
    send: Callable[[bytes, int], object]


def direct_calls(socket: Socket) -> Calls:
    backend: Any = zmq.backend.Socket
    return Calls(*(call.__get__(socket) for call in (backend.get, backend.recv, backend.send)))


def local_endpoint(endpoint: str) -> str:
    scheme, _, address = endpoint.partition("://")
    if scheme == "ipc" and address:
        return endpoint
    host, _, port = address.rpartition(":")
    if scheme != "tcp" or not port.isdecimal() or not 0 < int(port) < 65536:
        raise ValueError("an endpoint is ipc://PATH or tcp://127.0.0.1:PORT")
    host = "127.0.0.1" if host == "localhost" else host
    try:
        loopback = ipaddress.IPv4Address(host).is_loopback
    except ValueError:
        loopback = False
    if not loopback:
        raise ValueError("the link is not encrypted, so its address must be on loopback")
    return f"tcp://{host}:{port}"


Endpoint = Annotated[str, AfterValidator(local_endpoint)]


def runtime_dir() -> Path:
    """The folder of this user's ipc sockets. Whoever can open them can stimulate."""
    folder = Path(tempfile.gettempdir()) / f"dbsloop-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise DbsloopError(f"{folder} is open to other users. Remove it, or set TMPDIR.")
    return folder


class LinkSettings(Settings):
    endpoint: Endpoint | None = None
    """The plant binds it and the controller connects. By default, a private ipc socket."""
    plant_telemetry: Endpoint | None = None
    """Where the plant publishes to recorders. By default, a private ipc socket."""
    controller_telemetry: Endpoint | None = None
    """The same for the controller."""
    watchdog_ms: float = Field(default=100.0, ge=10, le=10_000)
    """How long the other side may be silent. Also the oldest frame that a pulse may answer."""
    low_latency: bool = False
    """Put both sides on one core, with real-time priority and locked memory, as the host allows."""
    cpu: int | None = Field(default=None, ge=0, le=4095)
    """That core. By default the last."""

    @property
    def address(self) -> str:
        return self.endpoint or f"ipc://{runtime_dir()}/default.plant"

    def telemetry_address(self, side: Side) -> str:
        chosen = self.plant_telemetry if side == "plant" else self.controller_telemetry
        digest = hashlib.sha256(self.address.encode()).hexdigest()[:12]
        return chosen or f"ipc://{runtime_dir()}/{digest}.{side}-telemetry"

    @property
    def heartbeat_s(self) -> float:
        return self.watchdog_ms / 4e3


@contextmanager
def open_socket(
    kind: int, endpoint: str, *, bind: bool, options: dict[int, int] | None = None
) -> Iterator[Socket]:
    """A socket that, on closing, gets a moment to hand over what it has queued."""
    defaults: dict[int, int] = {
        zmq.MAXMSGSIZE: MAX_MESSAGE_BYTES,
        zmq.LINGER: 1000 if bind else 100,
        zmq.RECONNECT_IVL: 20,
    }
    with ExitStack() as stack:
        if bind and endpoint.startswith("ipc://"):
            stack.enter_context(_claim(Path(endpoint.removeprefix("ipc://"))))
        # A context of its own, so that telemetry never queues up in the control link's thread.
        socket = stack.enter_context(stack.enter_context(zmq.Context()).socket(kind))
        for option, value in (defaults | (options or {})).items():
            socket.set(option, value)
        try:
            (socket.bind if bind else socket.connect)(endpoint)
        except zmq.ZMQError as error:
            raise InputError(f"Cannot use {endpoint}: {error}") from None
        yield socket


@contextmanager
def _claim(path: Path) -> Iterator[None]:
    """ZeroMQ lets a second process take over an ipc path in silence; a lock prevents that."""
    if path.exists() and not path.is_socket():
        raise InputError(f"Cannot use ipc://{path}: a file of that name exists.")
    lock_path = path.with_name(path.name + ".lock")
    try:
        lock = lock_path.open("w")
    except OSError as error:
        raise InputError(f"Cannot use ipc://{path}: {error.strerror}") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"Cannot use ipc://{path}: another process has it.") from None
        try:
            yield
        finally:
            path.unlink(missing_ok=True)
            lock_path.unlink(missing_ok=True)
