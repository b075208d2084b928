"""Finds the running device that a command names, and makes the keys that reach another machine."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from dbs_protocol.errors import DbsloopError, InputError

if TYPE_CHECKING:
    from dbs_protocol.transport.link import LinkSettings
    from dbs_protocol.transport.registry import RegistryEntry

Target = Annotated[
    str | None,
    Argument(
        metavar="[ENDPOINT|CONFIG]", help="Needed only for one of several, or another machine's."
    ),
]


def keys(
    name: Annotated[Literal["plant", "controller", "operator"], Argument(help="Whose pair.")],
    public: Annotated[Path, Option(metavar="DIR", help="As link.public_keys_path.")],
    secret: Annotated[Path | None, Option(metavar="DIR", help="As link.secret_keys_path.")] = None,
) -> None:
    """Make a CURVE key pair, unless there is one, and name the file to give the other machines.

    Example: dbsloop keys operator --public keys
    """
    from dbs_protocol.transport.keys import Keys

    print(Keys(public, secret or public).ensure(name))


def only_link(target: str | None, overrides: dict[str, Any]) -> "LinkSettings":
    entry = only_device(target, overrides)
    # Telemetry is found by the endpoint that the plant was given.
    moved = entry.name.startswith("tcp://")
    return entry.link.model_copy(update={"endpoint": entry.name}) if moved else entry.link


def only_device(target: str | None, overrides: dict[str, Any] | None = None) -> "RegistryEntry":
    found = devices(target, overrides)
    entry, *others = [entry for entry in found if entry.side == "plant"] or found
    if others:
        names = ", ".join(each.name for each in (entry, *others))
        raise InputError(f"Several plants run. Name one of: {names}")
    return entry


def named_link(target: str | None, overrides: dict[str, Any] | None = None) -> "LinkSettings":
    from pydantic import ValidationError

    from dbs_protocol.transport.link import LinkSettings

    if target and "://" in target:
        try:
            return LinkSettings(endpoint=target)
        except ValidationError as error:
            problem = str(error.errors()[0]["ctx"]["error"])
            raise InputError(f"{problem[0].upper()}{problem[1:]}.") from None
    if overrides:
        from dbsloop.config import load_config

        return load_config(target or {}, overrides).link
    if target:
        from dbsloop.config.layers import read_link

        return read_link(target)
    return LinkSettings()


def devices(target: str | None, overrides: dict[str, Any] | None = None) -> "list[RegistryEntry]":
    from dbs_protocol.transport.registry import RegistryEntry
    from dbsloop.session import remote

    link = named_link(target, overrides)
    if link.endpoint:
        return [RegistryEntry(side="plant", name=link.endpoint, link=link)]
    if found := remote.local_devices():
        return found
    raise DbsloopError("No plant of yours is running on this machine. To reach another, name it.")
