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
from dbsloop.runs.export.units import volts
from dbsloop.runs.recording.data import Array, RunData, Table
from dbsloop.runs.recording.lazy_reader import Part
from dbsloop.runs.recording.output import replacing

# The entry of NCBI's taxonomy for an organism that has not been identified.
_UNIDENTIFIED = "http://purl.obolibrary.org/obo/NCBITaxon_32644"
_DAYS_A_YEAR = 365.25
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


def _subject(config: dict[str, Any]) -> dict[str, str]:
    """Archives want each of these, and have a way to say that one is not known."""
    years = config.get("subject_age_years")
    return {
        "subject_id": config["subject"],
        "species": config.get("subject_species") or _UNIDENTIFIED,
        "sex": config.get("subject_sex", "U"),
        "age": "P0D/" if years is None else f"P{round(_DAYS_A_YEAR * years)}D",
    }


def _add_electrodes(file: Any, run: RunData, source: str) -> Any:
    device = file.create_device(name="source", description=source)
    group = file.create_electrode_group("channels", "What was measured", "unknown", device)
    file.add_electrode_column("label", "The channel's name")
    file.add_electrode_column("unit", "Of its samples, where the source gave one")
    for name, unit in zip(run.channels, run.units, strict=True):
        file.add_electrode(group=group, location="unknown", label=name, unit=unit or "a.u.")
    return file.create_electrode_table_region(list(range(len(run.channels))), "Each channel")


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

    def series(name: str, pick: Callable[[Part], Array], description: str, **more: Any) -> Any:
        data = _in_parts(run, lambda start, stop: pick(part(start, stop)))
        timing = {"starting_time": run.first_sample / run.rate_hz, "rate": run.rate_hz}
        kind = pynwb.TimeSeries if "unit" in more else pynwb.ecephys.ElectricalSeries
        return kind(name=name, data=data, description=description, **timing, **more)

    summary = summarize(run)
    about = summary["about"]
    file = pynwb.NWBFile(
        session_description=about["title"],
        session_id=about["session"] or None,
        subject=pynwb.file.Subject(**_subject(run.config)) if about["subject"] else None,
        keywords=["deep brain stimulation", "closed loop"],
        experiment_description=about["notes"] or about["title"],
        identifier=str(uuid.uuid4()),
        session_start_time=datetime.fromtimestamp(run.started_unix_s, UTC),
        protocol=tomli_w.dumps(run.config),
        data_collection=json.dumps(run.device),
        notes=json.dumps(summary),
    )
    scales, units = [volts(each) for each in run.units], set(run.units)
    electrodes = _add_electrodes(file, run, about["source"])
    measure: dict[str, Any] = {"unit": (units.pop() if len(units) == 1 else "") or "a.u."}
    if all(scales):
        measure = {"electrodes": electrodes, "channel_conversion": scales}
    # As JSON, because a name from a user's file may hold what an HDF5 name may not.
    file.add_acquisition(
        series("samples", attrgetter("samples"), json.dumps(run.channels), **measure)
    )
    estimates = file.create_processing_module("estimates", "The controller's causal estimates")
    estimates.add(
        series("phase", attrgetter("phase_rad"), "0 at the rhythm's peak", unit="radians")
    )
    unit = run.units[run.channel] or "a.u."
    estimates.add(series("amplitude", attrgetter("amplitude"), "Of the rhythm", unit=unit))
    if names := list(part(0, 1).truth):
        truth = file.create_processing_module("truth", "The simulation's true state")
        for name in names:
            truth.add(series(name, partial(_truth, name), "In the model's units", unit="a.u."))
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
        with replacing(path) as temporary, pynwb.NWBHDF5IO(temporary, "w") as writer:
            writer.write(file, exhaust_dci=False)  # in turns, so that each part is read once
    except OSError as error:
        raise DbsloopError(f"Cannot write {path}: {error}.") from None
    return [path]
