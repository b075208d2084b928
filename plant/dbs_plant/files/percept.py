"""The time-domain streams of a Medtronic Percept session report."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from dbs_plant.files.encoding import read_text
from dbs_plant.files.signal_file import Floats, ReadError, SignalFile, Trace, distinct

# The device stamps its packets with a 16-bit counter of these ticks.
_TICK_MS = 50
_CLOCK_WRAP_MS = _TICK_MS * 2**16
# A longer step is taken for packets that are out of order.
_MAX_GAP_MS = 600_000
# A stamp may be a tick late with nothing lost, so a loss is a deficit of more ticks than this.
_LATE_TICKS = 1.2


def open_percept(path: Path) -> SignalFile:
    try:
        streams = list(_streams(json.loads(read_text(path))))
    except (ValueError, RecursionError) as error:
        raise ReadError(f"this is not valid JSON ({error}). Export the report again.") from error
    if not streams:
        raise ReadError(
            "there is no TimeDomainData. JSON is read only as a Medtronic Percept report: "
            "export a session that has BrainSense streaming or a survey."
        )
    names = distinct(str(stream.get("Channel", "channel")) for stream in streams)
    return SignalFile(names, lambda picks: [_trace(names[i], streams[i]) for i in picks])


def _streams(node: Any) -> Iterator[dict[str, Any]]:
    """Every kind of stream has the same fields, under a key that varies with the firmware."""
    if isinstance(node, dict) and "TimeDomainData" in node:
        yield node
    elif isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from _streams(child)


def _trace(name: str, stream: dict[str, Any]) -> Trace:
    try:
        values = np.array(stream["TimeDomainData"], dtype=np.float64).ravel()
        rate_hz = float(stream.get("SampleRateInHz") or 0)
        sizes, ticks_ms = (_numbers(stream.get(k)) for k in ("GlobalPacketSizes", "TicksInMses"))
    except (TypeError, ValueError, OverflowError) as error:
        raise ReadError(f"{name!r} is damaged ({error}). Export the report again.") from error
    start = str(stream.get("FirstPacketDateTime", ""))
    described = 0 < sizes.size == ticks_ms.size and sizes.min() > 0 and sizes.sum() == values.size
    if not described or not 0 < rate_hz < np.inf:
        note = f"The packet list of {name!r} does not fit its samples, so losses cannot be found."
        return Trace(values, rate_hz or None, (note,), start)
    return Trace(_fill_losses(name, values, sizes, ticks_ms, rate_hz), rate_hz, (), start)


def _numbers(field: Any) -> Floats:
    items = field if isinstance(field, list) else str(field or "").replace(",", " ").split()
    return np.array([int(item) for item in items], dtype=np.float64)


def _fill_losses(
    name: str, values: Floats, sizes: Floats, ticks_ms: Floats, rate_hz: float
) -> Floats:
    """Insert NaN wherever the device's clock advanced by more than the samples that arrived."""
    steps_ms = np.diff(ticks_ms)
    steps_ms[steps_ms < -_CLOCK_WRAP_MS / 2] += _CLOCK_WRAP_MS
    if (jumps := np.flatnonzero((steps_ms < 0) | (steps_ms > _MAX_GAP_MS))).size:
        before, after = ticks_ms[jumps[0] : jumps[0] + 2]
        raise ReadError(
            f"the packets of {name!r} are out of order: TicksInMses goes from {before:.0f} to "
            f"{after:.0f}. Choose another recording with --channel."
        )
    # A tick stamps the end of a burst, which may be more than one packet.
    last_of_burst = np.append(steps_ms > 0, True)
    received = np.cumsum(sizes)[last_of_burst]
    elapsed = np.append(0, np.cumsum(steps_ms))[last_of_burst] * rate_hz / 1000
    # A late stamp is made up for by the next ones; only a loss leaves a lasting deficit.
    deficit = np.minimum.accumulate((elapsed - received)[::-1])[::-1]
    lost = np.rint(np.diff(deficit)).astype(int)
    lost[lost <= _LATE_TICKS * _TICK_MS * rate_hz / 1000] = 0
    if lost.size and lost[-1] < np.median(np.diff(received)) - 1:
        lost[-1] = 0  # The stream stopped in the middle of a burst.
    return np.insert(values, np.repeat(received[:-1].astype(int), lost), np.nan)
