"""An experiment's blocks, from the events at their starts and ends."""

from typing import Any

from dbs_protocol.wire.events import EventName
from dbs_protocol.wire.records import Event

_KEPT = ("block", "blocks", "repeat", "condition", "control", "target_deg")


def blocks_of(events: list[Event], last_s: float) -> list[dict[str, Any]]:
    """Return a dict for each block. Its `cut` says why it is incomplete, or else is empty."""
    blocks: list[dict[str, Any]] = []
    for event in events:
        about = {key: event.values[key] for key in _KEPT}
        if event.name == EventName.BLOCK:
            if blocks and blocks[-1]["end_s"] > event.time_s:
                blocks[-1] |= {"end_s": event.time_s, "cut": "a loss in the recording"}
            times = {"start_s": event.time_s, "end_s": max(event.time_s, last_s)}
            blocks.append(about | times | {"cut": "the run's end"})
        elif blocks and blocks[-1]["block"] == about["block"]:
            blocks[-1] |= {"end_s": event.time_s, "cut": event.values["cut"]}
    return blocks
