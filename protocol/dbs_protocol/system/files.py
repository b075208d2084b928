"""This user's private runtime folder, and files that are valid only while their writer lives."""

import getpass
import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from dbs_protocol.errors import DbsloopError
from dbs_protocol.system import UNIX


def runtime_dir() -> Path:
    """Return the runtime folder. It is private, as whoever can open its sockets can stimulate."""
    if UNIX:
        folder = Path(tempfile.gettempdir()) / f"dbsloop-{os.getuid()}"
    else:
        # Windows keeps other users out of this one, which is not so of every temporary folder.
        parent = os.environ.get("LOCALAPPDATA") or tempfile.gettempdir()
        folder = Path(parent) / f"dbsloop-{_user()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if (UNIX and status.st_uid != os.getuid()) or (os.name == "posix" and status.st_mode & 0o077):
        raise DbsloopError(f"{folder} is open to other users. Remove it, or set TMPDIR.")
    return folder


def _user() -> str:
    with suppress(OSError, ImportError, KeyError, AttributeError):
        return getpass.getuser()
    return "user"


def try_lock(file: int, shared: bool = False) -> bool:
    """Try to lock a file, on Unix only. The lock is released however the process ends."""
    import fcntl

    try:
        fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


@contextmanager
def posted(path: Path, content: bytes) -> Iterator[None]:
    """Write a file atomically. `read_posted` accepts it only while this process lives."""
    draft = path.with_name(f"{secrets.token_hex(6)}.draft")
    file = os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb")
    try:
        with file:
            if UNIX:
                try_lock(file.fileno())
            file.write(content if UNIX else _identity(os.getpid()) + b"\n" + content)
            # Windows cannot rename a file that is open.
            file.flush() if UNIX else file.close()
            draft = draft.replace(path)
            yield
    finally:
        with suppress(OSError):
            draft.unlink()


def read_posted(path: Path) -> bytes | None:
    """Return a posted file's content, or None. A file that a dead process left is removed."""
    with suppress(OSError):
        with path.open("rb") as file:
            content = file.read()
            if UNIX and not try_lock(file.fileno(), shared=True):
                return content
        maker, _, content = content.partition(b"\n")
        pid = maker.partition(b" ")[0]
        if not UNIX and pid.isdigit() and maker == _identity(int(pid)):
            return content
        path.unlink()
    return None


def _identity(pid: int) -> bytes:
    """Identify a process by its pid and its start time, because pids are reused."""
    import psutil

    with suppress(psutil.Error):
        if (process := psutil.Process(pid)).status() != psutil.STATUS_ZOMBIE:
            return b"%d %.1f" % (pid, process.create_time())
    return b""
