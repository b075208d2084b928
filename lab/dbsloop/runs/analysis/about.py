"""What a run was: its title, its source and its stimulator, and what its user said of it."""

import tomllib
from functools import cache
from pathlib import Path
from typing import Any

from dbsloop.config import presets
from dbsloop.runs.recording.data import RunData

_TOLD = ("subject", "session", "notes")


def about(run: RunData) -> dict[str, str]:
    device = _device(run)
    told = {key: run.config.get(key, "") for key in _TOLD}
    return {"title": _title(run), "source": _source(run), "stimulator": _stimulator(device)} | told


def _device(run: RunData) -> dict[str, Any]:
    if "source" in run.device or not run.frames:
        return run.device
    # A plant of version 0.1 did not say, but its config does.
    plant = run.config["plant"]
    kind = plant["stimulator"].get("kind", "emulated")
    replayed = plant["model"]["kind"] == "recording"
    source = "board" if plant.get("source") else "recording" if replayed else "model"
    drives = kind not in ("emulated", "lsl-markers")
    return run.device | {"source": source, "stimulator": kind, "drives_current": drives}


def _origin(run: RunData) -> str:
    device, path = _device(run), run.config["plant"]["model"].get("path")
    return {
        "model": f"the {device['name']} model",
        "recording": f"a replay of {Path(path).name}" if path else "a replay",
        "board": f"the {device['name']} board",
    }.get(device.get("source", ""), f"the device '{device['name']}'")


def _source(run: RunData) -> str:
    nature = {"model": ", a simulation", "recording": ", which cannot respond to pulses"}
    text = f"{_origin(run)}{nature.get(_device(run).get('source', ''), '')}"
    return f"{text}; channel {run.channels[run.channel]}, at {run.device['rate_hz']:g} Hz"


def _stimulator(device: dict[str, Any]) -> str:
    kind = device.get("stimulator")
    if not kind:
        return "the device's own, which does not say whether it is real or emulated"
    if device["drives_current"]:
        return f"{kind}, which drives real current"
    reach = "only the model" if device["source"] == "model" else "no tissue"
    return f"{'only emulated' if kind == 'emulated' else kind}: its pulses reached {reach}"


@cache
def _presets_descriptions() -> set[str]:
    tables = (tomllib.loads(path.read_text(encoding="utf-8")) for path in presets().values())
    return {table.get("description", "") for table in tables}


def _title(run: RunData) -> str:
    """Return the run's title. A preset's description is not used, as it may not fit this run."""
    config = run.config
    if config["description"] and config["description"] not in _presets_descriptions():
        return str(config["description"])
    if not len(run.stimulation) and not len(run.uncertain):
        return f"No stimulation, on {_origin(run)}"
    if run.is_experiment:
        scan = any("phases" in each for each in config["experiment"]["conditions"])
        return f"{'A phase scan' if scan else 'A block experiment'} on {_origin(run)}"
    return f"Pulses by {config['controller']['strategy']['kind']}, on {_origin(run)}"
