"""When a run was stimulating, and when it could not."""

import math
from typing import Any

from dbs_protocol.wire.events import STATE_EVENTS, EventName
from dbsloop.runs.recording.data import RunData

Span = tuple[float, float]

# A briefer loss of the rhythm is a lull. Excluding lulls would bias the amplitude upwards.
_LULL_S = 3.0
# The rhythm hardly recovers in a briefer break, so the stimulation does not begin anew after it.
_BLIP_S = 1.0


def left_out(run: RunData) -> list[Span]:
    """Return the spans after the baseline that were not armed, or long without a rhythm."""
    if run.stimulation_start_s is None:
        return []
    changes = (each for each in _named(run, *STATE_EVENTS) if each["detail"] != "shutdown")
    states = [(each, each["name"] != EventName.ARMED) for each in changes]
    rhythm = _named(run, EventName.RHYTHM_LOST, EventName.RHYTHM_FOUND)
    losses = _while(run, [(each, each["name"] == EventName.RHYTHM_LOST) for each in rhythm])
    merged: list[Span] = []
    for start_s, end_s in sorted(
        _while(run, states) + [(a, b) for a, b in losses if b - a > _LULL_S]
    ):
        start_s = max(start_s, run.stimulation_start_s)
        if merged and start_s <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(end_s, merged[-1][1])
        elif end_s > start_s:
            merged.append((start_s, end_s))
    return merged


def stimulated(run: RunData) -> list[Span]:
    """Return the spans of stimulation. A break of under `_BLIP_S` does not end a span."""
    if run.stimulation_start_s is None:
        return []
    spans, since_s, last_s = [], run.stimulation_start_s, _end_s(run)
    for start_s, end_s in [*left_out(run), (last_s, math.inf)]:
        if end_s - start_s >= _BLIP_S or end_s >= last_s:
            if start_s > since_s:
                spans.append((since_s, start_s))
            since_s = end_s
    return spans


def _named(run: RunData, *names: str) -> list[dict[str, Any]]:
    return [each for each in run.events if each["name"] in names]


def _end_s(run: RunData) -> float:
    return (run.first_sample + len(run.samples)) / run.rate_hz


def _while(run: RunData, changes: list[tuple[dict[str, Any], bool]]) -> list[Span]:
    """Return the span from each event that is paired with True to the next event."""
    ends_s = [event["time_s"] for event, _ in changes[1:]] + [_end_s(run)]
    return [
        (event["time_s"], end_s)
        for (event, holds), end_s in zip(changes, ends_s, strict=False)
        if holds
    ]
