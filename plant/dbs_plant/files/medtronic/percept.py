"""The time-domain streams of a Medtronic Percept session report."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dbs_plant.files.signal_file import Floats, ReadError, SignalFile, Trace, distinct

# The device stamps its packets with a 16-bit counter of these ticks.
_TICK_MS = 50
_CLOCK_WRAP_MS = _TICK_MS * 2**16
# A longer step is taken for packets that are out of order.
_MAX_GAP_MS = 600_000
# A stamp may be a tick late with nothing lost, so a loss is a deficit of more ticks than this.
_LATE_TICKS = 1.2
# Packets are numbered up to this. More skips than this share are another stream's packets.
_SEQUENCES, _MOST_LOSSES = 256, 0.2


def read(tree: Any) -> SignalFile | None:
    if not (streams := list(_streams(tree))):
        return None
    names = distinct(str(stream.get("Channel", "channel")) for stream in streams)
    return SignalFile(names, lambda picks: [_trace(names[i], streams[i]) for i in picks])


def _streams(node: Any) -> Iterator[dict[str, Any]]:
    """Every kind of stream has the same fields, under a key that varies with the firmware."""
    if isinstance(node, dict) and _field(node, "TimeDomainData"):
        yield node
    elif isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from _streams(child)


def _field(stream: dict[str, Any], start: str) -> Any:
    """Later firmware spells some of them on: TimeDomainDatainMicroVolts, but TicksInMs."""
    return next((value for key, value in stream.items() if key.startswith(start) and value), None)


def _trace(name: str, stream: dict[str, Any]) -> Trace:
    try:
        values = _numbers(_field(stream, "TimeDomainData"))
        rate_hz = float(_field(stream, "SampleRate") or 0)
        keys = "GlobalPacketSizes", "TicksInMs", "GlobalSequences"
        sizes, ticks_ms, sequences = (_numbers(_field(stream, key)) for key in keys)
    except (TypeError, ValueError, OverflowError) as error:
        raise ReadError(f"{name!r} is damaged ({error}). Export the report again.") from error
    found = Trace(values, rate_hz or None, (), str(stream.get("FirstPacketDateTime", "")), "µV")
    if sizes.size and sizes.min() > 0 and sizes.sum() == values.size and 0 < rate_hz < np.inf:
        if ticks_ms.size == sizes.size:
            return replace(found, values=_fill_losses(name, values, sizes, ticks_ms, rate_hz))
        if sequences.size == sizes.size and (lost := _lost(sizes, sequences)) is not None:
            before = np.cumsum(sizes[:-1]).astype(int)
            return replace(found, values=np.insert(values, np.repeat(before, lost), np.nan))
    note = f"The packet list of {name!r} does not fit its samples, so losses cannot be found."
    return replace(found, notes=(note,))


def _numbers(field: Any) -> Floats:
    items = field if isinstance(field, list) else re.findall(r"[^\s,\[\]]+", str(field or ""))
    return np.array(items, dtype=np.float64).ravel()


def _lost(sizes: Floats, sequences: Floats) -> NDArray[np.int64] | None:
    """The samples missing after each packet, by their numbers. None if those count others too."""
    missed = (np.diff(sequences) - 1) % _SEQUENCES
    if np.count_nonzero(missed) > max(1, _MOST_LOSSES * len(missed)):
        return None
    # Two sizes take turns.
    pair = 2 * sizes[:-1].mean() if len(sizes) < 3 else np.median(sizes[:-1] + sizes[1:])
    lost = missed // 2 * pair + missed % 2 * np.maximum(1, pair - sizes[:-1])
    return np.rint(lost).astype(np.int64)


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
