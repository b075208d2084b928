"""A run as an MNE `Raw`, with an annotation for each command that played or may have."""

import json
import math
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from dbs_protocol.errors import DbsloopError, missing_extra
from dbsloop.runs.analysis.about import about
from dbsloop.runs.analysis.measured import stretches_of
from dbsloop.runs.export.units import volts
from dbsloop.runs.recording.data import Array, RunData
from dbsloop.runs.recording.output import replacing

_SEXES: dict[Any, int] = {"M": 1, "F": 2}


def to_mne(run: RunData, preload: bool = True) -> Any:
    try:
        import mne
    except ImportError:
        raise missing_extra("mne", "Export to MNE") from None
    # MNE filters only what it takes for the brain's, so the controlled channel always is that.
    kinds = ["dbs" if volts(unit) or not unit else "misc" for unit in run.units]
    kinds[run.channel] = "dbs"
    names = [*run.channels, "phase_rad", "amplitude"]
    info = mne.create_info(names, run.rate_hz, [*kinds, "misc", "misc"], False)
    info.set_meas_date(datetime.fromtimestamp(run.started_unix_s, UTC))
    dead, gaps = _faults(run)
    info["bads"] = [run.channels[index] for index in np.flatnonzero(dead)]
    told = about(run)
    info["description"] = json.dumps(told)
    if told["subject"]:
        info["subject_info"] = {
            "his_id": told["subject"],
            "sex": _SEXES.get(run.config.get("subject_sex"), 0),
        }
    start_s = run.first_sample / run.rate_hz
    end_s = (run.first_sample + run.length - 1) / run.rate_hz
    # MNE drops an annotation beyond the data, and a journal can outlast the samples.
    last_s = max(each["start_s"].max(initial=0) for each in (run.stimulation, run.uncertain))
    length = run.length + max(0, math.ceil((last_s - end_s) * run.rate_hz))

    class Unread(mne.io.BaseRaw):  # type: ignore[misc]
        def _read_segment_file(self, data: Array, chosen: Any, _: int, *bounds: Any) -> None:
            data[:] = _rows(run, *bounds[:2])[chosen]

    if preload:
        raw = mne.io.RawArray(_rows(run, 0, length), info, verbose=False)
    else:
        buffer_s = min(1.0, run.part_rows / run.rate_hz)
        raw = Unread(info, last_samps=[length - 1], buffer_size_sec=buffer_s, verbose=False)
    marks = mne.Annotations([], [], [])
    for label, pulses in (("stimulus", run.stimulation), ("uncertain stimulus", run.uncertain)):
        first = np.sort(np.unique(pulses["command"], return_index=True)[1])
        if len(first):
            starts_s = np.minimum.reduceat(pulses["start_s"], first)
            ends_s = np.maximum.reduceat(pulses["start_s"] + pulses["duration_s"], first)
            marks += mne.Annotations(starts_s - start_s, ends_s - starts_s, label)
    for time_s, text in run.markers:
        marks.append(min(time_s, end_s) - start_s, 0, text)
    for block in run.blocks:
        label = f"{'BAD_cut block' if block['cut'] else 'block'}/{block['condition']}"
        marks.append(block["start_s"] - start_s, block["end_s"] - block["start_s"], label)
    # By this name, MNE filters the parts on either side each by itself.
    for first_row, end_row in [*gaps.tolist(), *[(run.length, length)] * (length > run.length)]:
        marks.append(first_row / run.rate_hz, (end_row - first_row) / run.rate_hz, "BAD_ACQ_SKIP")
    raw.set_annotations(marks, verbose="error")
    return raw


def _faults(run: RunData) -> tuple[Any, Any]:
    """Which channels are mostly missing, and the stretches of rows in which another is."""
    absent = sum((~np.isfinite(part.samples)).sum(axis=0) for _, part in run.parts())
    dead = np.asarray(absent > run.length / 2)
    if not np.any(absent * ~dead):
        return dead, np.empty((0, 2), int)
    lost = [~np.isfinite(part.samples[:, ~dead]).all(axis=1) for _, part in run.parts()]
    return dead, stretches_of(np.concatenate(lost))


def _rows(run: RunData, start: int, stop: int) -> Array:
    part = run.part(min(start, run.length), stop)
    samples = part.samples * [volts(unit) or 1 for unit in run.units]
    data = np.vstack([samples.T, part.phase_rad, part.amplitude])
    missing = stop - start - data.shape[1]
    return np.pad(data, ((0, 0), (0, missing)), constant_values=math.nan) if missing else data


def export_fif(run: RunData, folder: Path) -> list[Path]:
    path = folder / "run_raw.fif"
    try:
        with replacing(path) as temporary:
            to_mne(run, preload=False).save(temporary, fmt="double", verbose="error")
    except OSError as error:
        raise DbsloopError(f"Cannot write {path}: {error.strerror}.") from None
    return [path, *sorted(folder.glob("run_raw-*.fif"))]  # MNE splits it at 2 GB
