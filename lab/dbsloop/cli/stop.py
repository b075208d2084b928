"""`dbsloop stop`. It imports as little as it can, as a person is waiting for it."""

import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from dbs_protocol.errors import DbsloopError, InputError
from dbsloop.cli.remote import devices
from dbsloop.runs.recording import CONFIG_FILE

if TYPE_CHECKING:
    from dbs_protocol.transport.registry import RegistryEntry


def stop(
    targets: Annotated[
        list[str] | None,
        Argument(
            metavar="[ENDPOINT|CONFIG|DIR]",
            help="The device, its config or its run's folder. Needed only to stop one of several "
            "devices, or another machine's.",
        ),
    ] = None,
) -> None:
    """Stop stimulation on every plant of yours on this machine, or on the one named.

    The stream and the recording go on. The stop holds until `dbsloop arm`. If it cannot tell which
    device you mean, it stops every one that it can reach.

    Example: dbsloop stop tcp://127.0.0.1:5600
    """
    from dbsloop.session.remote import local_devices

    found: list[RegistryEntry] = []
    doubts = []
    for target in targets or [""]:
        try:
            config = Path(target, CONFIG_FILE).expanduser()
            found += devices(str(config) if target and config.is_file() else target or None)
        except Exception as error:  # whatever is wrong with the target, the stop must go out
            doubts.append(str(error))
    failures = _stop(found + local_devices() if doubts else found)
    # An endpoint from a file may be a half-made edit, or that of an earlier run.
    guessed = any("://" not in each for each in targets or ())
    if failures and guessed and not doubts:
        doubts.append("The device that the config names did not answer.")
        failures += _stop([entry for entry in local_devices() if entry not in found])
    if doubts and local_devices():
        print(
            f"Warning: {doubts[0]}\nSo the stop went to every device of yours on this machine. "
            "A device on another machine needs its endpoint, or a config that loads.",
            file=sys.stderr,
        )
    elif doubts and not found:
        raise (InputError if any(targets or ()) else DbsloopError)(f"NOT STOPPED: {doubts[0]}")
    if failures:
        raise DbsloopError("\n".join(failures))


def _stop(entries: "list[RegistryEntry]") -> list[str]:
    """Name each device that has stopped, and return what is to be said of the others."""
    from dbsloop.session import remote

    # All at once, so that a plant that hangs does not delay the stop of another.
    with ThreadPoolExecutor(len(entries) or 1) as pool:
        answers = [pool.submit(remote.stop, entry.link) for entry in entries]
    failures, named = [], set()
    for entry, answer in zip(entries, answers, strict=True):
        try:
            status = answer.result()
        except DbsloopError as error:
            failures.append(f"NOT STOPPED: {str(error).replace(entry.link.address, entry.name)}")
            if entry.side == "controller":
                failures[-1] += " A controller of yours is pointed at it, and may only be waiting."
            continue
        if status.stream not in named:  # a plant and its controller may name it differently
            named.add(status.stream)
            print(f"{entry.name}: {status.state.name.lower()}")
    return failures
