"""Finds the blocks of an experiment that another rig ran, from its signal and its pulses' times."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dbs_controller.deferred import complete
from dbs_controller.dsp.peaks import FEWEST_SAMPLES, USUAL_BAND_HZ, find_peak
from dbs_plant.files import read_signal
from dbs_plant.files.text.times import read_times
from dbs_protocol.errors import InputError
from dbsloop.runs.analysis.experiment.blocks import Row, block_rows
from dbsloop.runs.analysis.measured import measure
from dbsloop.runs.analysis.rhythm import centred
from dbsloop.runs.recording.data import STIMULATION, Array
from dbsloop.studies.experiments.study import Gathered

# A block counts if it has this share of the usual length.
_WHOLE = 0.6
# Blocks are named by the nearest of twelve phases, as the usual scan has.
_STEP_DEG = 30
# Under this, a block's pulses were at no one phase.
_LOCKED = 0.3
# A rhythm returns to its usual size within about this many cycles of the last pulse.
_RECOVERY_CYCLES = 10


class Reading(NamedTuple):
    channel: str | None
    reference: str | None
    rate_hz: float | None
    frequency_hz: float | None
    blanking_s: float
    gap_s: float


def gather(path: Path, pulses_path: Path, reading: Reading) -> Gathered:
    signal = read_signal(path, reading.channel, reading.reference, reading.rate_hz)
    onsets_s, length_s = read_times(pulses_path), len(signal.values) / signal.rate_hz
    if onsets_s[0] < 0 or onsets_s[-1] > length_s:
        raise InputError(
            f"The pulses are from {onsets_s[0]:g} to {onsets_s[-1]:g} s, and the signal lasts "
            f"{length_s:g} s. Give their times in seconds from its first sample."
        )
    pieces = np.zeros(len(onsets_s), STIMULATION)
    # Their shape is unknown. Any brief one leaves a tail of the same form.
    pieces["start_s"], pieces["duration_s"], pieces["current_ma"] = onsets_s, 1e-6, -1
    frequency_hz = reading.frequency_hz
    if frequency_hz is None:
        frequency_hz = _frequency_hz(signal.values, signal.rate_hz, onsets_s, reading.blanking_s)
    if not 0 < frequency_hz <= signal.rate_hz / FEWEST_SAMPLES:
        raise InputError(
            f"--frequency must be above 0, and {signal.rate_hz / FEWEST_SAMPLES:g} Hz at most."
        )
    contaminating = pieces if reading.blanking_s else pieces[:0]
    rhythm = measure(signal.values, signal.rate_hz, frequency_hz, contaminating, reading.blanking_s)
    rows = block_rows(_blocks(onsets_s, length_s, reading.gap_s, frequency_hz), rhythm, onsets_s)
    for row in (row for row in rows if row["locking"]):
        if row["locking"] < _LOCKED:
            row["condition"] = "no one phase"
        else:
            target_deg = _STEP_DEG * round(row["phase_deg"] / _STEP_DEG) % 360
            row |= {"condition": f"{target_deg}°", "target_deg": target_deg}
    notes = [*signal.notes, "The tests take the order of the phases to have been random."]
    if any(row["control"] for row in rows):
        notes.append(
            "The sham is the long stretches with no pulse, so a drift can pass for an effect."
        )
    facts = [
        (
            "Source",
            f"{path.name}, channel {signal.name}, at {signal.rate_hz:g} Hz",
        ),
        ("Rhythm", f"{frequency_hz:.3g} Hz"),
        ("Stimulator", f"another rig's: {len(onsets_s)} pulses in {pulses_path.name}"),
        *(("Note", note) for note in notes),
    ]
    return Gathered(f"The blocks of {path.name}", facts, rows)


def _frequency_hz(values: Array, rate_hz: float, onsets_s: Array, blanking_s: float) -> float:
    """Return the rhythm's frequency, after interpolating linearly across each artifact.

    Bursts of artifacts would otherwise show as a rhythm of their own.
    """
    time_s = np.arange(len(values)) / rate_hz
    last = np.searchsorted(onsets_s, time_s, "right") - 1
    valid = (last < 0) | (time_s - onsets_s[last] >= blanking_s)
    if not valid.any():
        raise InputError("--blank covers the whole signal.")
    interpolated = np.interp(time_s, time_s[valid], centred(values)[valid])
    return complete(find_peak(interpolated, rate_hz, USUAL_BAND_HZ)).frequency_hz


def _blocks(onsets_s: Array, length_s: float, gap_s: float, frequency_hz: float) -> list[Row]:
    trains = np.split(onsets_s, 1 + np.flatnonzero(np.diff(onsets_s) > gap_s))
    spans = [(float(train[0]), float(train[-1]) + 1 / frequency_hz) for train in trains]
    usual_s = float(np.median([end_s - start_s for start_s, end_s in spans]))
    if len(spans) < 2 or usual_s < _RECOVERY_CYCLES / frequency_hz / 2:
        raise InputError(
            f"With --gap {gap_s:g}, the pulses make {len(spans)} blocks of {usual_s:.2g} s. Give a "
            "--gap that is longer than any pause within a block, and shorter than the rests."
        )
    found: list[tuple[float, float, str | None]] = [(*span, None) for span in spans]
    ends_s = [0.0, *(end_s + _RECOVERY_CYCLES / frequency_hz for _, end_s in spans)]
    for since_s, until_s in zip(
        ends_s, [*(start_s for start_s, _ in spans), length_s], strict=True
    ):
        for index in range(math.floor((until_s - since_s) / usual_s)):
            found.append((until_s - (index + 1) * usual_s, until_s - index * usual_s, "none"))
    return [
        {
            "block": number,
            "repeat": 1,
            "condition": "sham" if control else "pulses",
            "control": control,
            "target_deg": None,
            "start_s": start_s,
            "end_s": end_s,
            "cut": "" if end_s - start_s > _WHOLE * usual_s else "a pause in its pulses",
        }
        for number, (start_s, end_s, control) in enumerate(sorted(found), 1)
    ]
