"""A row of figures for each block. docs/experiments.md defines them."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from dbsloop.runs.analysis.measured import Measured
from dbsloop.runs.analysis.outcome import settled
from dbsloop.runs.recording.data import Array

Row = dict[str, Any]

# The Oxford measures compare a block's last second with the second before it.
_OXFORD_S = 1.0
# A block counts if more than this share of its signal is valid.
_LEAST_VALID_SHARE = 0.5


def block_rows(blocks: Iterable[Row], rhythm: Measured, onsets_s: Array) -> list[Row]:
    """`onsets_s` are those of the pulses that were played."""
    return [_row(block, rhythm, onsets_s) for block in blocks]


def _row(block: Row, rhythm: Measured, onsets_s: Array) -> Row:
    start_s, end_s = block["start_s"], block["end_s"]
    onsets_s = onsets_s[(onsets_s >= start_s) & (onsets_s < end_s)]
    row = {key: value for key, value in block.items() if key != "blocks"}
    row["pulses"] = len(onsets_s)
    row |= dict.fromkeys(("phase_deg", "locking", "amplitude", "shift_deg"))
    row |= dict.fromkeys(("oxford_change", "oxford_shift_deg"))
    window = settled((start_s, end_s))
    amplitudes = rhythm.amplitudes(*window)
    enough = len(amplitudes) > _LEAST_VALID_SHARE * (window[1] - window[0]) * rhythm.rate_hz
    if row["cut"] or not (enough and amplitudes.any()):
        return row | {"cut": row["cut"] or "too little sound signal"}
    row["amplitude"] = float(amplitudes.mean())
    part = rhythm.between(start_s, end_s)
    time_s, analytic = rhythm.time_s[part], rhythm.analytic[part]
    if len(onsets_s):
        mean = np.exp(1j * np.interp(onsets_s, time_s, np.unwrap(np.angle(analytic)))).mean()
        row |= {"phase_deg": float(np.angle(mean, deg=True) % 360), "locking": float(abs(mean))}
    # Weighted by the amplitude, as the phase of a faint rhythm slips by chance.
    speed_hz = np.angle(np.vdot(analytic[:-1], analytic[1:])) * rhythm.rate_hz / math.tau
    row["shift_deg"] = float(360 * (speed_hz / rhythm.frequency_hz - 1))
    return row | _oxford(rhythm, start_s, end_s)


def _oxford(rhythm: Measured, start_s: float, end_s: float) -> Row:
    before = rhythm.amplitudes(start_s - _OXFORD_S, start_s)
    last = rhythm.amplitudes(max(start_s, end_s - _OXFORD_S), end_s)
    if len(before) < 2 or not len(last) or not before.any():
        return {}
    part = rhythm.between(start_s - _OXFORD_S, end_s)
    time_s, phase = rhythm.time_s[part] - start_s, np.unwrap(np.angle(rhythm.analytic[part]))
    predicted = np.polyval(np.polyfit(time_s[time_s < 0], phase[time_s < 0], 1), time_s[-1])
    return {
        "oxford_change": float(last.mean() / before.mean() - 1),
        "oxford_shift_deg": math.degrees(phase[-1] - predicted),
    }
