"""From a shape in seconds and mA to a waveform in a device's whole ticks and steps."""

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

from msgspec import Meta

from dbs_protocol.safety.output import MAX_CHANNELS, Output

MAX_SEGMENTS = 1024
MAX_COUNT = 2**53  # the most that a float, and so any language, holds exactly

Count = Annotated[int, Meta(ge=0, le=MAX_COUNT)]
Ticks = Annotated[int, Meta(ge=1, lt=2**31)]
Steps = Annotated[int, Meta(gt=-(2**31), lt=2**31)]

Segment = tuple[Ticks, Steps]
Waveform = Annotated[tuple[Segment, ...], Meta(min_length=1, max_length=MAX_SEGMENTS)]
Waveforms = Annotated[tuple[tuple[Count, Waveform], ...], Meta(max_length=MAX_CHANNELS)]

Shape = Sequence[tuple[float, float]]
"""Pieces of constant current, each (duration_s, current_ma)."""

_HUGE = 1e30


class Rounded(NamedTuple):
    """A shape that is already on the device's grid."""

    waveform: Waveform
    ticks: int


def quantize(shape: Shape, tick_hz: int, step_ma: float) -> Waveform:
    """Round a shape to the device's grid. The result is empty if no current is left.

    A balanced shape stays exactly balanced, and no current grows past the step above it. An
    unbalanced shape is not repaired: it is the gate's to refuse. A duration that is negative, or a
    number that is not finite, is a ValueError.
    """
    # Plain loops: this runs before an answer is sent, with cold caches.
    pieces: list[tuple[int, float]] = []
    net = moved = up = down = 0.0
    for duration_s, current_ma in shape:
        exact_ticks, level = duration_s * tick_hz, current_ma / step_ma
        charge = exact_ticks * level
        if not (exact_ticks >= 0 and -_HUGE < charge < _HUGE):
            raise ValueError(f"a piece of {current_ma} mA for {duration_s} s")
        net += charge
        moved += abs(charge)
        if ticks := round(exact_ticks):
            pieces.append((ticks, level))
            if level > 0:
                up += ticks * level
            else:
                down -= ticks * level
    if abs(net) > 1e-9 * moved:
        segments = [(ticks, round(level)) for ticks, level in pieces]
    elif up and down:
        # Rounding the durations tips the balance. The heavier side gives way, so nothing grows.
        segments = _balance(pieces, min(1.0, down / up), min(1.0, up / down))
    else:
        return ()
    for _, steps in segments:
        if steps:
            return tuple(segments)
    return ()


def _balance(pieces: list[tuple[int, float]], up: float, down: float) -> list[tuple[int, int]]:
    segments, errors, excess = [], [], 0
    for index, (ticks, level) in enumerate(pieces):
        level *= up if level > 0 else down
        steps = round(level)
        segments.append((ticks, steps))
        excess += ticks * steps
        if steps != level:
            errors.append((ticks, index, steps > level))
    # The excess is the sum of the rounding errors, so rounding enough ticks the other way always
    # cancels it. The longest pieces go first: there it changes the shape least.
    errors.sort(reverse=True)
    for ticks, index, too_high in errors:
        if excess and too_high == (excess > 0):
            steps, change = segments[index][1], 1 if too_high else -1
            adjusted = min(ticks, abs(excess))
            excess -= change * adjusted
            segments[index] = (adjusted, steps - change)
            if adjusted < ticks:
                segments.insert(index, (ticks - adjusted, steps))
    return segments


def is_biphasic(waveform: Sequence[tuple[float, float]]) -> bool:
    """One phase, perhaps a pause, and one phase of the other sign."""
    if len(waveform) == 3 and waveform[1][1] == 0:
        waveform = waveform[::2]
    return len(waveform) == 2 and waveform[0][1] * waveform[1][1] < 0


def until_balanced(waveform: Waveform, elapsed: int) -> Waveform:
    """The part that plays if it is cut `elapsed` ticks after its onset."""
    start = net = 0
    for index, (ticks, steps) in enumerate(waveform):
        if net == 0 and start >= elapsed and any(later for _, later in waveform[index:]):
            return waveform[:index]
        start += ticks
        net += ticks * steps
    return waveform


def length(waveforms: Waveforms) -> int:
    """Return the duration of the longest waveform, in ticks."""
    return max(sum(ticks for ticks, _ in each) for _, each in waveforms)


def leading_silence(waveforms: Waveforms) -> int:
    """The ticks from a command's onset to its first current, or 0 if it has none."""
    silences = []
    for _, waveform in waveforms:
        silence = 0
        for ticks, steps in waveform:
            if steps:
                silences.append(silence)
                break
            silence += ticks
    return min(silences, default=0)


def for_device(shape: Shape, device: Output) -> Waveform:
    """Like `quantize`, but a device that plays only two levels gets no third."""
    waveform = quantize(shape, device.tick_hz, device.step_ma)
    if device.shapes == "any" or not waveform or is_biphasic(waveform):
        return waveform
    pieces = [(round(seconds * device.tick_hz), ma / device.step_ma) for seconds, ma in shape]
    pieces = [piece for piece in pieces if piece[0]]
    net = sum(ticks * steps for ticks, steps in waveform)
    if net or not is_biphasic(pieces):
        return waveform  # for the gate to refuse
    # The long phase becomes a whole number of times the short one, and as many times weaker.
    short, long = (0, -1) if pieces[0][0] <= pieces[-1][0] else (-1, 0)
    ticks, level = pieces[short]
    ratio = round(pieces[long][0] / ticks)
    weak = int((level + math.copysign(0.5, level)) / ratio)
    segments = [(each, 0) for each, _ in pieces]
    segments[short], segments[long] = (ticks, ratio * weak), (ratio * ticks, -weak)
    return tuple(segments) if weak else ()
