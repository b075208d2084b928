"""Stop and arm from another terminal, and the keys that allow it from another machine."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from dbs_protocol.errors import DbsloopError, InputError

if TYPE_CHECKING:
    from dbs_protocol.transport.directory import Card
    from dbs_protocol.transport.link import LinkSettings

Target = Annotated[
    str | None,
    Argument(
        metavar="[ENDPOINT|CONFIG]", help="Needed only for one of several, or another machine's."
    ),
]


def stop(target: Target = None) -> None:
    """Stop stimulation on every plant of yours on this machine, or on the one named.

    The stream and the recording go on. The stop holds until `dbsloop arm`.

    Example: dbsloop stop tcp://127.0.0.1:5600
    """
    from dbsloop.session import remote

    found = _devices(target)
    # All at once, so that a plant that hangs does not delay the stop of another.
    with ThreadPoolExecutor(len(found)) as pool:
        answers = [pool.submit(remote.stop, card.link) for card in found]
    failures, named = [], set()
    for card, answer in zip(found, answers, strict=True):
        try:
            status = answer.result()
        except DbsloopError as error:
            failures.append(f"NOT STOPPED: {str(error).replace(card.link.address, card.name)}")
            if card.side == "controller":
                failures[-1] += " A controller of yours is pointed at it, and may only be waiting."
            continue
        if status.stream not in named:  # a plant and its controller may name it differently
            named.add(status.stream)
            print(f"{card.name}: {status.state.name.lower()}")
    if failures:
        raise DbsloopError("\n".join(failures))


def arm(target: Target = None) -> None:
    """Let a disarmed or stopped device stimulate, and show the limits that it keeps.

    Example: dbsloop arm rig.toml
    """
    from dbs_protocol.safety.limits import UNLIMITED
    from dbs_protocol.safety.states import State
    from dbsloop.session import remote

    card = _only_device(target)
    device, status = remote.arm(card.link)
    print(f"The limits of {device.name}. A controller's own may be stricter.")
    for name, value in device.limits:
        mark = "NOT SET: a default" if name in device.unset_limits else ""
        print(f"  {name:<26} {'none' if value == UNLIMITED else f'{value:g}':>8}  {mark}".rstrip())
    print(f"{card.name}: {status.state.name.lower()}")
    if status.state not in (State.ARMED, State.FAULT):
        raise DbsloopError(
            f"It did not stay armed ({status.reason.replace('_', ' ')}). "
            "Arm it once its controller, its source and its recorder are running."
        )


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
    card = _only_device(target, overrides)
    # Telemetry is found by the endpoint that the plant was given.
    moved = card.name.startswith("tcp://")
    return card.link.model_copy(update={"endpoint": card.name}) if moved else card.link


def _only_device(target: str | None, overrides: dict[str, Any] | None = None) -> "Card":
    found = _devices(target, overrides)
    card, *others = [card for card in found if card.side == "plant"] or found
    if others:
        names = ", ".join(each.name for each in (card, *others))
        raise InputError(f"Several plants run. Name one of: {names}")
    return card


def named_link(target: str | None, overrides: dict[str, Any] | None = None) -> "LinkSettings":
    from pydantic import ValidationError

    from dbs_protocol.transport.link import LinkSettings

    if target and "://" in target:
        try:
            return LinkSettings(endpoint=target)
        except ValidationError as error:
            problem = str(error.errors()[0]["ctx"]["error"])
            raise InputError(f"{problem[0].upper()}{problem[1:]}.") from None
    if target or overrides:
        from dbsloop.config import load_config

        return load_config(target or {}, overrides).link
    return LinkSettings()


def _devices(target: str | None, overrides: dict[str, Any] | None = None) -> "list[Card]":
    from dbs_protocol.transport.directory import Card
    from dbsloop.session import remote

    link = named_link(target, overrides)
    if link.endpoint:
        return [Card(side="plant", name=link.endpoint, link=link)]
    if found := remote.local_devices():
        return found
    raise DbsloopError("No plant of yours is running on this machine. To reach another, name it.")
