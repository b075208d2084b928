"""Binds an `ipc://` endpoint so that it has one owner at a time, and other users cannot reach it.

The portable path has no Unix sockets. There the endpoint's file holds a loopback port and a new
CURVE key pair, so that only a process that can read the file can connect.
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
    """Bind `socket` to `path`. `keyed` says that it already has CURVE keys. OSError may be
    raised."""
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
    """Return the endpoint's current address and key pair, or None while they are unknown."""
    if UNIX:
        return f"ipc://{path}", None
    if not (_is_ours(path) and (note := read_posted(path))):
        return None
    _, port, public, secret = note.split()
    return f"tcp://127.0.0.1:{int(port)}", (public, secret)


def is_claimed(path: Path) -> bool:
    """Return whether a running process has bound `path`. A killed one leaves its file behind."""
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
