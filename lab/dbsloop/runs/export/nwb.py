"""Writes a run as one NWB file."""

import json
import uuid
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import tomli_w

from dbs_protocol.errors import DbsloopError, missing_extra
from dbsloop.runs.analysis.summary import summarize
from dbsloop.runs.recording.data import RunData

_PULSES = {
    "command": "The command's id",
    "channel": "The stimulation channel",
    "current_ma": "The constant current, in mA",
}


def export_nwb(run: RunData, folder: Path) -> list[Path]:
    try:
        import pynwb
        from pynwb.core import VectorData
        from pynwb.epoch import TimeIntervals
    except ImportError:
        raise missing_extra("pynwb", "Export to NWB") from None

    def series(name: str, data: Any, unit: str, description: str) -> Any:
        timing = {"starting_time": float(run.time_s[0]), "rate": run.rate_hz}
        return pynwb.TimeSeries(name=name, data=data, unit=unit, description=description, **timing)

    file = pynwb.NWBFile(
        session_description=run.config["description"] or "A dbsloop run",
        identifier=str(uuid.uuid4()),
        session_start_time=datetime.fromtimestamp(run.started_unix_s, UTC),
        protocol=tomli_w.dumps(run.config),
        data_collection=json.dumps(run.device),
        notes=json.dumps(summarize(run)),
    )
    # As JSON, because a name from a user's file may hold what an HDF5 name may not.
    file.add_acquisition(series("samples", run.samples, "a.u.", json.dumps(run.channels)))
    estimates = file.create_processing_module("estimates", "The controller's causal estimates")
    estimates.add(series("phase", run.phase_rad, "radians", "0 at the rhythm's peak"))
    estimates.add(series("amplitude", run.amplitude, "a.u.", "In the samples' units"))
    if run.truth:
        truth = file.create_processing_module("truth", "The simulation's true state")
        for name, values in run.truth.items():
            truth.add(series(name, values, "a.u.", "In the model's units"))
    for title, about, pulses in (
        ("stimulation", "Each delivered phase", run.stimulation),
        ("uncertain", "Each phase that may or may not have been played", run.uncertain),
    ):
        if not len(pulses):
            continue
        columns = [
            ("start_time", "In seconds", pulses["start_s"]),
            ("stop_time", "In seconds", pulses["start_s"] + pulses["duration_s"]),
            *((name, description, pulses[name]) for name, description in _PULSES.items()),
        ]
        table = TimeIntervals(
            name=title,
            description=about,
            columns=[
                VectorData(name=name, description=text, data=data.copy())
                for name, text, data in columns
            ],
        )
        file.add_time_intervals(table)
    path = folder / "run.nwb"
    try:
        with pynwb.NWBHDF5IO(path, "w") as writer:
            writer.write(file)
    except OSError as error:
        raise DbsloopError(f"Cannot write {path}: {error}.") from None
    return [path]
