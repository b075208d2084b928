"""The commands `set` and `mark`, which go to a running controller's control endpoint."""

import math
import time
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from dbs_protocol.errors import DbsloopError, InputError
from dbsloop.cli import remote

Target = Annotated[
    str | None, Option(metavar="ENDPOINT|CONFIG", help="The device, if several controllers run.")
]


def set_(
    phase: Annotated[
        float | None, Option(min=-360, max=360, metavar="DEGREES", help="0 is the rhythm's peak.")
    ] = None,
    current: Annotated[
        float | None, Option(metavar="MA", help="Its size, or its cap. The polarity stays.")
    ] = None,
    on: Target = None,
) -> None:
    """Change the phase or the current of a running strategy, inside the limits.

    Example: dbsloop set --phase 120 --current 0.8
    """
    from dbs_protocol.transport import control_endpoint
    from dbs_protocol.wire.records import Change

    given = [each for each in (phase, current) if each is not None]
    if not given or not all(map(math.isfinite, given)):
        raise InputError("Give a number for --phase, for --current, or for both.")
    if current == 0:
        raise InputError("For no current, run `dbsloop stop`.")
    change = Change(phase, current and abs(current))
    request = control_endpoint.Request(change=change)
    print(f"Changed at {control_endpoint.ask(_only_endpoint(on), request).time_s:.2f} s.")


def mark(text: Annotated[str, Argument(help="What happened.")], on: Target = None) -> None:
    """Put a marker into the recording of a run that is going on.

    Example: dbsloop mark "arms outstretched"
    """
    now_s = time.monotonic()
    from dbs_protocol.transport import control_endpoint

    request = control_endpoint.Request(
        marker=control_endpoint.Marker(text.encode(errors="replace").decode(), now_s)
    )
    print(f"Marked at {control_endpoint.ask(_only_endpoint(on), request).time_s:.2f} s.")


def _only_endpoint(target: str | None) -> Path:
    from dbs_protocol.transport import control_endpoint
    from dbs_protocol.transport.registry import entries

    found = control_endpoint.running(remote.named_link(target).endpoint)
    if len(found) > 1:
        names = ", ".join(entry.name for entry in entries() if entry.side == "controller")
        raise InputError(f"Several controllers run. Name one with --on: {names}")
    if not found:
        where = f"for {target}" if target else "on this machine"
        raise DbsloopError(f"No controller of yours is running {where}.")
    return found[0]
