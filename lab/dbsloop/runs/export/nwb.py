"""Writes a run as one NWB file."""

import json
import uuid
from collections.abc import Callable
from datetime import UTC, datetime
from functools import lru_cache, partial
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from dbs_protocol.errors import DbsloopError, missing_extra
from dbsloop.runs.analysis.summary import summarize
from dbsloop.runs.recording.data import Array, RunData, Table
from dbsloop.runs.recording.shelf import Part

_COLUMNS = {
    "start_time": "In seconds",
    "stop_time": "In seconds",
    "command": "The command's id",
    "channel": "The stimulation channel",
    "current_ma": "The constant current, in mA",
    "text": "What was marked",
    "condition": "What was given",
    "repeat": "Counted from 1",
    "cut": "What cut it short, if anything did",
}


def _intervals(run: RunData) -> dict[str, tuple[str, dict[str, Any]]]:
    def of(pulses: Table) -> dict[str, Any]:
        times = {
            "start_time": pulses["start_s"].copy(),
            "stop_time": pulses["start_s"] + pulses["duration_s"],
        }
        return times | {name: pulses[name].copy() for name in ("command", "channel", "current_ma")}

    marked_s = [time_s for time_s, _ in run.markers]
    markers = {
        "start_time": marked_s,
        "stop_time": marked_s,
        "text": [text for _, text in run.markers],
    }
    keys = {"start_time": "start_s", "stop_time": "end_s"}
    blocks = {
        name: [block[keys.get(name, name)] for block in run.blocks]
        for name in (*keys, "condition", "repeat", "cut")
    }
    return {
        "stimulation": ("Each delivered phase", of(run.stimulation)),
        "uncertain": ("Each phase that may or may not have been played", of(run.uncertain)),
        "markers": ("Each marker, and each change that a person made", markers),
        "blocks": ("The experiment's blocks", blocks),
    }


def _truth(name: str, part: Part) -> Array:
    return part.truth[name]


def _in_parts(run: RunData, rows: Callable[[int, int], Array]) -> Any:
    from hdmf.data_utils import GenericDataChunkIterator

    width = rows(0, 1).shape[1:]

    class Parts(GenericDataChunkIterator):  # type: ignore[misc]
        def _get_data(self, selection: tuple[slice, ...]) -> Array:
            return rows(selection[0].start, selection[0].stop)

        def _get_maxshape(self) -> tuple[int, ...]:
            return run.length, *width

        def _get_dtype(self) -> Any:
            return np.dtype(float)

    return Parts(buffer_shape=(run.part_rows, *width), chunk_shape=(run.part_rows, *width))


def export_nwb(run: RunData, folder: Path) -> list[Path]:
    try:
        import pynwb
        from pynwb.core import VectorData
        from pynwb.epoch import TimeIntervals
    except ImportError:
        raise missing_extra("pynwb", "Export to NWB") from None

    part = lru_cache(1)(run.part)

    def series(name: str, pick: Callable[[Part], Array], unit: str, description: str) -> Any:
        data = _in_parts(run, lambda start, stop: pick(part(start, stop)))
        timing = {"starting_time": run.first_sample / run.rate_hz, "rate": run.rate_hz}
        return pynwb.TimeSeries(name=name, data=data, unit=unit, description=description, **timing)

    summary = summarize(run)
    about = summary["about"]
    file = pynwb.NWBFile(
        session_description=about["title"],
        session_id=about["session"] or None,
        subject=pynwb.file.Subject(subject_id=about["subject"]) if about["subject"] else None,
        experiment_description=about["notes"] or None,
        identifier=str(uuid.uuid4()),
        session_start_time=datetime.fromtimestamp(run.started_unix_s, UTC),
        protocol=tomli_w.dumps(run.config),
        data_collection=json.dumps(run.device),
        notes=json.dumps(summary),
    )
    # As JSON, because a name from a user's file may hold what an HDF5 name may not.
    file.add_acquisition(series("samples", attrgetter("samples"), "a.u.", json.dumps(run.channels)))
    estimates = file.create_processing_module("estimates", "The controller's causal estimates")
    estimates.add(series("phase", attrgetter("phase_rad"), "radians", "0 at the rhythm's peak"))
    estimates.add(series("amplitude", attrgetter("amplitude"), "a.u.", "In the samples' units"))
    if names := list(part(0, 1).truth):
        truth = file.create_processing_module("truth", "The simulation's true state")
        for name in names:
            truth.add(series(name, partial(_truth, name), "a.u.", "In the model's units"))
    for title, (description, columns) in _intervals(run).items():
        if len(columns["start_time"]):
            vectors = [
                VectorData(name=name, description=_COLUMNS[name], data=data)
                for name, data in columns.items()
            ]
            file.add_time_intervals(
                TimeIntervals(name=title, description=description, columns=vectors)
            )
    path = folder / "run.nwb"
    try:
        with pynwb.NWBHDF5IO(path, "w") as writer:
            writer.write(file, exhaust_dci=False)  # in turns, so that each part is read once
    except OSError as error:
        raise DbsloopError(f"Cannot write {path}: {error}.") from None
    return [path]
