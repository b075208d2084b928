"""From a shape in seconds and mA to a waveform in a device's whole ticks and steps."""

import math
from collections.abc import Sequence

from dbs_protocol.messages import Waveform

Shape = Sequence[tuple[float, float]]
"""Pieces of constant current, each (duration_s, current_ma)."""


def duration_ticks(waveform: Waveform) -> int:
    return sum(ticks for ticks, _ in waveform)


def quantize(shape: Shape, tick_hz: int, step_ma: float) -> Waveform:
    """Round a shape to the device's grid. The result is empty if no current is left.

    A balanced shape stays exactly balanced, and no current grows past the step above it. An
    unbalanced shape is not repaired: it is the gate's to refuse. A duration that is negative, or a
    number that is not finite, is a ValueError.
    """
    pieces: list[tuple[int, float]] = []
    net = moved = 0.0
    for duration_s, current_ma in shape:
        if not (duration_s >= 0 and math.isfinite(duration_s * tick_hz * current_ma / step_ma)):
            raise ValueError(f"a piece of {current_ma} mA for {duration_s} s")
        net += duration_s * current_ma
        moved += duration_s * abs(current_ma)
        if ticks := round(duration_s * tick_hz):
            pieces.append((ticks, current_ma / step_ma))
    if abs(net) <= 1e-9 * moved:
        segments = _balance(pieces)
    else:
        segments = [(ticks, round(level)) for ticks, level in pieces]
    return tuple(segments) if any(steps for _, steps in segments) else ()


def _balance(pieces: list[tuple[int, float]]) -> list[tuple[int, int]]:
    # Rounding the durations tips the balance. The heavier side gives way, so that nothing grows.
    up = sum(ticks * level for ticks, level in pieces if level > 0)
    down = -sum(ticks * level for ticks, level in pieces if level < 0)
    lighter = min(up, down)
    if lighter == 0:
        return []
    levels = [level * (lighter / (up if level > 0 else down)) for _, level in pieces]
    parts = [[(ticks, round(level))] for (ticks, _), level in zip(pieces, levels, strict=True)]
    excess = sum(ticks * steps for ((ticks, steps),) in parts)
    # The excess is the sum of the rounding errors, so rounding enough ticks the other way always
    # cancels it. The longest pieces go first: there it changes the shape least.
    for index in sorted(range(len(parts)), key=lambda index: -pieces[index][0]):
        if excess == 0:
            break
        ((ticks, steps),) = parts[index]
        if (steps - levels[index]) * excess > 0:
            change = 1 if excess > 0 else -1
            mended = min(ticks, abs(excess))
            parts[index] = [(ticks - mended, steps), (mended, steps - change)]
            excess -= change * mended
    return [segment for part in parts for segment in part if segment[0]]
