"""Checks on values that a person sets by hand."""

import math

from dbs_protocol.errors import MismatchError
from dbs_protocol.wire.events import EventName
from dbs_protocol.wire.records import Change, Event


def current_alone(change: Change) -> float:
    """Return the change's current, for a strategy that has no phase to set."""
    if change.phase_deg is not None or change.current_ma is None:
        raise MismatchError("this strategy has no phase to set")
    return change.current_ma


def caution_if_degrees(phase_rad: float) -> list[Event]:
    """A phase of more than a turn was most likely meant in degrees."""
    if abs(phase_rad) <= math.ceil(math.tau):
        return []
    text = (
        f"target_phase_rad = {phase_rad:g} is in radians, and means "
        f"{math.degrees(phase_rad) % 360:.0f}°. For {phase_rad:g}°, give "
        f"{math.radians(phase_rad):.3f}."
    )
    return [Event(0.0, EventName.CAUTION, text)]
