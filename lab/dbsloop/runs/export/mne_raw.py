"""A run as an MNE `Raw`, with an annotation for each command that played or may have."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from dbs_protocol.errors import DbsloopError, missing_extra
from dbsloop.runs.analysis.about import about
from dbsloop.runs.recording.data import RunData


def to_mne(run: RunData) -> Any:
    try:
        import mne
    except ImportError:
        raise missing_extra("mne", "Export to MNE") from None
    # `misc`, because only the user knows whether the samples are volts.
    info = mne.create_info([*run.channels, "phase_rad", "amplitude"], run.rate_hz, "misc", False)
    told = about(run)
    info["description"] = json.dumps(told)
    if told["subject"]:
        info["subject_info"] = {"his_id": told["subject"]}
    data = np.vstack([run.samples.T, run.phase_rad, run.amplitude])
    # MNE drops an annotation beyond the data, and a journal can outlast the samples.
    last_s = max(each["start_s"].max(initial=0) for each in (run.stimulation, run.uncertain))
    missing = max(0, math.ceil((last_s - run.time_s[-1]) * run.rate_hz))
    if missing:
        data = np.pad(data, ((0, 0), (0, missing)), constant_values=math.nan)
    raw = mne.io.RawArray(data, info, verbose=False)
    marks = mne.Annotations([], [], [])
    for label, pulses in (("stimulus", run.stimulation), ("uncertain stimulus", run.uncertain)):
        first = np.sort(np.unique(pulses["command"], return_index=True)[1])
        if len(first):
            starts_s = np.minimum.reduceat(pulses["start_s"], first)
            ends_s = np.maximum.reduceat(pulses["start_s"] + pulses["duration_s"], first)
            marks += mne.Annotations(starts_s - run.time_s[0], ends_s - starts_s, label)
    for time_s, text in run.markers:
        marks.append(min(time_s, run.time_s[-1]) - run.time_s[0], 0, text)
    for block in run.blocks:
        label = f"{'BAD_cut block' if block['cut'] else 'block'}/{block['condition']}"
        marks.append(block["start_s"] - run.time_s[0], block["end_s"] - block["start_s"], label)
    raw.set_annotations(marks, verbose="error")
    return raw


def export_fif(run: RunData, folder: Path) -> list[Path]:
    path = folder / "run_raw.fif"
    try:
        to_mne(run).save(path, fmt="double", overwrite=True, verbose="error")
    except OSError as error:
        raise DbsloopError(f"Cannot write {path}: {error.strerror}.") from None
    return [path]
