"""An `ipc://` endpoint: one owner at a time, and out of other users' reach.

On the portable path there are no such sockets. The endpoint's file then holds a port on loopback,
and a new CURVE key. Only who can read that file gets in, as with a socket's.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import zmq

from dbs_protocol.errors import InputError
from dbs_protocol.system import UNIX
from dbs_protocol.system.files import posted, read_posted, try_lock
from dbs_protocol.transport.keys import admitting

_MARK = b"dbsloop-endpoint"


def path_of(endpoint: str) -> Path | None:
    return Path(endpoint.removeprefix("ipc://")) if endpoint.startswith("ipc://") else None


@contextmanager
def bind(socket: zmq.Socket[bytes], path: Path, owner: str, keyed: bool) -> Iterator[None]:
    """`keyed` says that the socket has keys of its own. An OSError is for the caller to name."""
    taken = InputError(f"Cannot use ipc://{path}: another {owner} is running.")
    if path.exists() and not (path.is_socket() if UNIX else _is_ours(path)):
        raise InputError(f"Cannot use ipc://{path}: a file of that name exists.")
    if not UNIX:
        if is_claimed(path):
            raise taken
        with _on_loopback(socket, path, keyed):
            yield
        return
    # ZeroMQ would let a second process take the path over in silence.
    with _lock_of(path).open("w") as lock:
        if not try_lock(lock.fileno()):
            raise taken
        try:
            socket.bind(f"ipc://{path}")
            yield
        finally:
            socket.close()
            path.unlink(missing_ok=True)
            _lock_of(path).unlink(missing_ok=True)


@contextmanager
def _on_loopback(socket: zmq.Socket[bytes], path: Path, keyed: bool) -> Iterator[None]:
    public, secret = zmq.curve_keypair()

    def note() -> bytes:
        return b" ".join(
            (_MARK, b"%d" % socket.bind_to_random_port("tcp://127.0.0.1"), public, secret)
        )

    if keyed:
        with posted(path, note()):
            yield
    else:
        with admitting(socket, public, secret, lambda key: key == public), posted(path, note()):
            yield


def look_up(path: Path) -> tuple[str, tuple[bytes, bytes] | None] | None:
    """What to connect to now, and with which key pair. None while that cannot be known."""
    if UNIX:
        return f"ipc://{path}", None
    if not (_is_ours(path) and (note := read_posted(path))):
        return None
    _, port, public, secret = note.split()
    return f"tcp://127.0.0.1:{int(port)}", (public, secret)


def is_claimed(path: Path) -> bool:
    """Whether a living process has bound it. One that was killed leaves the file."""
    if not UNIX:
        return look_up(path) is not None
    try:
        with _lock_of(path).open() as lock:
            return not try_lock(lock.fileno(), shared=True)
    except FileNotFoundError:
        return False


def _is_ours(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return _MARK in file.read(100)
    except OSError:
        return False


def _lock_of(path: Path) -> Path:
    return path.with_name(path.name + ".lock")
