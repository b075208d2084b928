"""Stop and arm from another terminal, and the keys that allow it from another machine."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from dbs_protocol.errors import DbsloopError, InputError

if TYPE_CHECKING:
    from dbs_protocol.link import LinkSettings

Target = Annotated[
    str | None,
    Argument(
        metavar="[ENDPOINT|CONFIG]", help="Needed only if the plant's config has a [link] table."
    ),
]


def stop(target: Target = None) -> None:
    """Stop stimulation on every plant of yours on this machine, or on the one named.

    The stream and the recording go on. The stop holds until `dbsloop arm`.

    Example: dbsloop stop tcp://127.0.0.1:5600
    """
    from dbsloop import remote

    found = links(target)
    # All at once, so that a plant that hangs does not delay the stop of another.
    with ThreadPoolExecutor(len(found)) as pool:
        answers = [pool.submit(remote.stop, link) for link in found]
    failures = []
    for link, answer in zip(found, answers, strict=True):
        try:
            print(f"{link.address}: {answer.result().state.name.lower()}")
        except DbsloopError as error:
            failures.append(str(error))
    if failures:
        raise DbsloopError(" ".join(failures))


def arm(target: Target = None) -> None:
    """Let a disarmed or stopped device stimulate.

    Example: dbsloop arm rig.toml
    """
    from dbsloop import remote

    link = only_link(target)
    print(f"{link.address}: {remote.arm(link).state.name.lower()}")


def keys(
    name: Annotated[Literal["plant", "controller", "operator"], Argument(help="Whose pair.")],
    public: Annotated[Path, Option(metavar="DIR", help="As link.public_keys_path.")],
    secret: Annotated[Path | None, Option(metavar="DIR", help="As link.secret_keys_path.")] = None,
) -> None:
    """Make a CURVE key pair, unless there is one, and name the file to give the other machines.

    Example: dbsloop keys operator --public keys
    """
    from dbs_protocol.keys import Keys

    print(Keys(public, secret or public).ensure(name))


def only_link(target: str | None, overrides: dict[str, Any] | None = None) -> "LinkSettings":
    link, *others = found = links(target, overrides)
    if others:
        names = ", ".join(each.address for each in found)
        raise InputError(f"Several plants run. Name one of: {names}")
    return link


def links(target: str | None, overrides: dict[str, Any] | None = None) -> "list[LinkSettings]":
    from pydantic import ValidationError

    from dbs_protocol.link import LinkSettings
    from dbsloop import remote

    link = LinkSettings()
    if target and "://" in target:
        try:
            link = LinkSettings(endpoint=target)
        except ValidationError as error:
            raise InputError(f"{error.errors()[0]['ctx']['error']}.".capitalize()) from None
    elif target or overrides:
        from dbsloop.config import load_config

        link = load_config(target or {}, overrides).link
    if link.endpoint:
        return [link]
    if endpoints := remote.local_plants():
        return [link.model_copy(update={"endpoint": endpoint}) for endpoint in endpoints]
    raise DbsloopError("No plant is running here. If it has an endpoint of its own, name that.")
