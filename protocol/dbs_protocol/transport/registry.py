"""Which devices this user is running or driving on this machine, so that one stop reaches all.

Each side leaves a card that says how to reach its device, which counts while it lives.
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
    """How to reach it from any folder."""


def cache_dir() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "dbsloop"


def _folders() -> list[Path]:
    """Two, as a service may have a TMPDIR of its own, or no home. Hosts may share a home."""
    folders = [runtime_dir()]
    with suppress(RuntimeError):
        folders.append(cache_dir() / f"running-{socket.gethostname()}")
    return folders


@contextmanager
def registered(side: Side, link: LinkSettings, endpoint: str) -> Iterator[None]:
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
    """Those of living processes. One that cannot be read must not keep a stop from the others."""
    paths = (path for folder in _folders() for path in sorted(folder.glob("*.card")))
    found = []
    for content in filter(None, map(read_posted, paths)):
        with suppress(ValueError):
            found.append(RegistryEntry.model_validate_json(content))
    return list(dict.fromkeys(found))
