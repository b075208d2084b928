"""A run as an MNE `Raw`, with an annotation for each delivered command."""

from pathlib import Path
from typing import Any

import numpy as np

from dbs_protocol.errors import DbsloopError, missing_extra
from dbsloop.recording.run import Run


def to_mne(run: Run) -> Any:
    try:
        import mne
    except ImportError:
        raise missing_extra("mne", "Export to MNE") from None
    # `misc`, because only the user knows whether the samples are volts.
    info = mne.create_info([*run.channels, "phase_rad", "amplitude"], run.rate_hz, "misc", False)
    raw = mne.io.RawArray(
        np.vstack([run.samples.T, run.phase_rad, run.amplitude]), info, verbose=False
    )
    pulses = run.stimulation
    _, first = np.unique(pulses["command"], return_index=True)
    first.sort()
    if len(first):
        starts_s = np.minimum.reduceat(pulses["start_s"], first)
        ends_s = np.maximum.reduceat(pulses["start_s"] + pulses["duration_s"], first)
        raw.set_annotations(
            mne.Annotations(starts_s - run.time_s[0], ends_s - starts_s, "stimulus"),
            verbose="error",
        )
    return raw


def export_fif(run: Run, folder: Path) -> list[Path]:
    path = folder / "run_raw.fif"
    try:
        to_mne(run).save(path, fmt="double", overwrite=True, verbose="error")
    except OSError as error:
        raise DbsloopError(f"Cannot write {path}: {error.strerror}.") from None
    return [path]
