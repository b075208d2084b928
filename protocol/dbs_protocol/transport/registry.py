"""The registry of this user's running devices, through which `dbsloop stop` reaches them all.

Each side writes an entry that says how to reach its device. An entry is valid while its process
lives. Its file has the suffix `.card`, which must stay so that other versions find it.
"""

import os
import secrets
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from dbs_protocol.errors import DbsloopError
from dbs_protocol.settings import Settings
from dbs_protocol.system.files import posted, read_posted, runtime_dir
from dbs_protocol.transport.link import LinkSettings, Side


class RegistryEntry(Settings):
    side: Side
    name: str
    """The device's endpoint, as its user knows it."""
    link: LinkSettings
    """The settings that reach the device, with every path made absolute."""


def cache_dir() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "dbsloop"


def _folders() -> list[Path]:
    """Return the registry's folders.

    There are two, because a service may have a TMPDIR of its own, or no home. The second is named
    after the host, because hosts may share a home.
    """
    folders = [runtime_dir()]
    with suppress(RuntimeError):
        folders.append(cache_dir() / f"running-{socket.gethostname()}")
    return folders


@contextmanager
def registered(side: Side, link: LinkSettings, endpoint: str) -> Iterator[None]:
    """Keep an entry for this side in the registry until the context ends."""
    if endpoint.startswith("ipc://"):
        endpoint = f"ipc://{Path(endpoint.removeprefix('ipc://')).absolute()}"
    paths = {name: value.absolute() for name, value in link if isinstance(value, Path)}
    reachable = link.model_copy(update={"endpoint": endpoint, **paths})
    entry = RegistryEntry(side=side, name=link.address, link=reachable)
    content = entry.model_dump_json(exclude_unset=True).encode()
    with ExitStack() as stack:
        failures = []
        for folder in (folders := _folders()):
            try:
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                stack.enter_context(posted(folder / f"{secrets.token_hex(6)}.card", content))
            except OSError as error:
                failures.append(f"{folder}: {error.strerror}")
        if len(failures) == len(folders):
            raise DbsloopError(
                f"`dbsloop stop` could not find this {side}, so it does not start. "
                f"Cannot write into {', or '.join(failures)}."
            )
        yield


def entries() -> list[RegistryEntry]:
    """Return the entries of running processes.

    An unreadable entry is skipped, so that it cannot keep a stop from reaching the other devices.
    """
    paths = (path for folder in _folders() for path in sorted(folder.glob("*.card")))
    found = []
    for content in filter(None, map(read_posted, paths)):
        with suppress(ValueError):
            found.append(RegistryEntry.model_validate_json(content))
    return list(dict.fromkeys(found))
