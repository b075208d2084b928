"""`dbsloop arm`: shows what may flow, asks, and only then lets it flow."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

from typer import Option

from dbs_protocol.errors import DbsloopError
from dbsloop.cli.remote import Target, only_device

if TYPE_CHECKING:
    from dbs_protocol.safety.pulse_size import Dosing
    from dbs_protocol.wire.device import DeviceInfo


def arm(
    target: Target = None,
    yes: Annotated[bool, Option("--yes", "-y", help="Arm without asking.")] = False,
) -> None:
    """Let a disarmed or stopped device stimulate.

    It first shows the device's limits and the largest pulse that the strategy may give. At a
    terminal it then asks you to confirm.

    Example: dbsloop arm rig.toml
    """
    from dbs_protocol.safety.states import State
    from dbsloop.session import remote

    entry = only_device(target)
    asks = not yes and bool(sys.stdin and sys.stdin.isatty())
    # The question must be seen even if the output goes into a file.
    screen = sys.stderr if asks and sys.stderr.isatty() and not sys.stdout.isatty() else sys.stdout

    def review(device: "DeviceInfo", stream: int) -> None:
        dosing = _dosing(stream)
        print(*_limits(device), *_pulse(device, dosing), sep="\n", file=screen, flush=True)
        if not asks:
            return
        print(f"Arm {entry.name}? [y/N] ", end="", file=screen, flush=True)
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            raise DbsloopError("Not armed, as you did not confirm.")
        if _dosing(stream) != dosing:
            raise DbsloopError("Not armed, as the controller has changed. Run `dbsloop arm` again.")

    _, status = remote.arm(entry.link, review)
    print(f"{entry.name}: {status.state.name.lower()}")
    if status.state not in (State.ARMED, State.FAULT):
        raise DbsloopError(
            f"It did not stay armed ({status.reason.replace('_', ' ')}). "
            "Arm it once its controller, its source and its recorder are running."
        )


def _dosing(stream: int) -> "Dosing | None":
    """What the controller of that stream would give, if it runs on this machine."""
    from dbs_protocol.transport import control_endpoint

    for endpoint in control_endpoint.running():
        with suppress(DbsloopError):
            dosing = control_endpoint.ask(endpoint, control_endpoint.Request()).dosing
            if dosing and dosing.stream == stream:
                return dosing
    return None


def _limits(device: "DeviceInfo") -> Iterator[str]:
    from dbs_protocol.safety.limits import UNLIMITED, Limits

    yield f"The limits of {device.name}. A controller's own may be stricter."
    usual = device.limits.stricter(Limits())
    for name, value in device.limits:
        mark = ""
        if name in device.unset_limits:
            mark = "NOT SET: a default"
        elif value != getattr(usual, name):
            mark = f"looser than the default of {getattr(usual, name):g}"
        yield f"  {name:<26} {'none' if value == UNLIMITED else f'{value:g}':>8}  {mark}".rstrip()


def _pulse(device: "DeviceInfo", dosing: "Dosing | None") -> Iterator[str]:
    limits = device.limits
    current_ma, phase_nc = dosing.largest if dosing else (limits.peak_ma, limits.phase_nc)
    density = phase_nc / 1e3 / limits.contact_area_cm2
    size = f"{current_ma:.4g} mA, {phase_nc:.5g} nC a phase ({density:.3g} µC/cm²)"
    if dosing is None:
        yield "No controller of yours on this machine holds it yet, so its strategy is not known."
        yield f"The largest pulse that the limits allow: {size}."
    elif dosing.stated:
        yield f"The largest pulse that {dosing.strategy} may give: {size}."
    else:
        yield f"The largest pulse that the limits allow {dosing.strategy}: {size}."
    if dosing and dosing.ramp_s:
        yield f"The current rises from nothing over {dosing.ramp_s:g} s."
    if not device.drives_current:
        yield "No current flows, as the stimulator is emulated or in a demo mode."
