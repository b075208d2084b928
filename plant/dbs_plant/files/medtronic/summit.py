"""The time-domain packets of a Summit RC+S."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dbs_plant.files.signal_file import ReadError, SignalFile, Trace, joined

_RATES_HZ = {0: 250.0, 1: 500.0, 2: 1000.0}
# A packet's last sample is stamped by a 16-bit counter of these ticks, and in whole seconds.
_TICK_S, _WRAP_S = 1e-4, 6.5536
_SEQUENCES = 256


def read(tree: Any) -> SignalFile | None:
    sessions = [
        each for each in (tree if isinstance(tree, list) else [tree]) if isinstance(each, dict)
    ]
    lists = (each.get("TimeDomainData") for each in sessions)
    packets = [packet for each in lists if isinstance(each, list) for packet in each]
    if not packets or not isinstance(packets[0], dict):
        return None
    try:
        keys = sorted({each["Key"] for packet in packets for each in packet["ChannelSamples"]})
    except (KeyError, TypeError) as error:
        raise ReadError(f"a packet is damaged ({error!r}). Copy the file again.") from error

    def load(picks: Sequence[int]) -> list[Trace]:
        try:
            return [_trace(packets, keys[pick]) for pick in picks]
        except (KeyError, TypeError, ValueError) as error:
            raise ReadError(f"a packet is damaged ({error!r}). Copy the file again.") from error

    return SignalFile([f"key{each}" for each in keys], load)


def _trace(packets: list[dict[str, Any]], key: int) -> Trace:
    own = [(p, e["Value"]) for p in packets for e in p["ChannelSamples"] if e["Key"] == key]
    own, notes = [each for each in own if each[1] and each[0]["SampleRate"] in _RATES_HZ], []
    if not own:
        raise ReadError(f"key{key} has no samples. Choose another --channel.")
    code = own[0][0]["SampleRate"]
    if other := sum(packet["SampleRate"] != code for packet, _ in own):
        notes.append(f"The rate was changed: {other} packets of another rate are left out.")
    own, rate_hz = [each for each in own if each[0]["SampleRate"] == code], _RATES_HZ[code]
    headers = [packet["Header"] for packet, _ in own]
    ticks_s = _TICK_S * np.array([each["systemTick"] for each in headers], float)
    seconds = np.array([each["timestamp"]["seconds"] for each in headers], float)
    steps_s = np.diff(ticks_s)
    ends_s = np.append(
        0, np.cumsum(steps_s + _WRAP_S * np.rint((np.diff(seconds) - steps_s) / _WRAP_S))
    )
    # Packets may come out of order, or twice. The ticks are exact to a few samples only, so a
    # packet that follows the last by its number is taken to follow it in time.
    parts: list[tuple[float, list[float]]] = []
    last = end_s = 0.0
    for index in np.unique(ends_s.round(4), return_index=True)[1]:
        values, number = own[index][1], headers[index]["dataTypeSequence"]
        late_s = ends_s[index] - end_s - len(values) / rate_hz
        if parts and (number - last) % _SEQUENCES == 1 and late_s < len(values) / rate_hz:
            parts[-1][1].extend(values)
        else:
            start_s = parts[-1][0] + len(parts[-1][1]) / rate_hz + max(0, late_s) if parts else 0
            parts.append((start_s, list(values)))
        last, end_s = number, ends_s[index]
    whole, more = joined([(at_s, np.array(each, float)) for at_s, each in parts], rate_hz)
    return Trace(whole, rate_hz, (*notes, *more), unit="mV")
