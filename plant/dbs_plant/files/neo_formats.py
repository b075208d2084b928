"""The formats of laboratory acquisition systems, through Neo."""

import shutil
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from dbs_plant.files.signal_file import (
    VALUES_AT_ONCE,
    SignalFile,
    Trace,
    distinct,
    joined,
    library,
)

KINDS = {
    ".smr": "Spike2",
    ".smrx": "Ced",
    ".continuous": "OpenEphys",
    ".oebin": "OpenEphysBinary",
    ".rhd": "Intan",
    ".rhs": "Intan",
    ".ncs": "Neuralynx",
    **{f".ns{number}": "Blackrock" for number in range(1, 7)},
    **dict.fromkeys((".tsq", ".tev", ".tbk"), "Tdt"),
    ".mpx": "AlphaOmega",
    ".plx": "Plexon",
}
IN_FOLDERS = (".continuous", ".oebin", ".ncs", ".tsq", ".mpx")
"""The suffixes of formats in which a recording consists of several files."""


def open_neo(path: Path, whole_folder: bool = False) -> SignalFile:
    """A file of one channel gives that channel, and its folder gives all."""
    kind = KINDS[path.suffix.lower()]
    with library("neo.rawio", kind) as neo:
        scratch, arguments = _arguments(path, kind, whole_folder)
        arguments |= {"gap_tolerance_ms": 1.0} if kind in ("Neuralynx", "Blackrock") else {}
        raw = getattr(neo, f"{kind}RawIO")(**arguments)
        raw.scratch = scratch
        raw.parse_header()
        channels, streams = (
            raw.header["signal_channels"],
            raw.header["signal_streams"]["id"].tolist(),
        )

    def trace(pick: int) -> Trace:
        own = channels["stream_id"] == channels["stream_id"][pick]
        stream, column = streams.index(channels["stream_id"][pick]), [int(own[:pick].sum())]
        parts, step = [], VALUES_AT_ONCE // int(own.sum())
        for block in range(raw.block_count()):
            for segment in range(raw.segment_count(block)):
                values = np.empty(raw.get_signal_size(block, segment, stream))
                for start in range(0, len(values), step):
                    end = min(len(values), start + step)
                    chunk = raw.get_analogsignal_chunk(block, segment, start, end, stream, column)
                    chunk = raw.rescale_signal_raw_to_float(chunk, "float64", stream, column)
                    values[start:end] = chunk[:, 0]
                parts.append((float(raw.get_signal_t_start(block, segment, stream)), values))
        rate_hz = float(channels["sampling_rate"][pick])
        # Neo divides by the step of AlphaOmega's converter, where the vendor's export multiplies.
        unit = "" if kind == "AlphaOmega" else str(channels["units"][pick])
        values, notes = joined(parts, rate_hz)
        return Trace(values, rate_hz, notes, unit=unit)

    def load(picks: Sequence[int]) -> list[Trace]:
        with library("neo.rawio", kind):
            return [trace(pick) for pick in picks]

    return SignalFile(distinct(map(str, channels["name"])), load)


def _arguments(path: Path, kind: str, whole_folder: bool) -> tuple[Any, dict[str, Any]]:
    """Return a folder that must outlive the reader (or None), and the reader's arguments."""
    if kind == "Blackrock":
        return None, {"filename": str(path.with_suffix("")), "nsx_to_load": int(path.suffix[-1])}
    if kind == "Tdt":
        return None, {"dirname": str(path)}
    if path.suffix.lower() not in IN_FOLDERS:
        return None, {"filename": str(path)}
    if whole_folder or kind == "OpenEphysBinary":
        return None, {"dirname": str(path.parent)}
    if kind == "Neuralynx":
        return None, {"dirname": str(path.parent), "include_filenames": [path.name]}
    # These readers take every file of a folder, which may be of other recordings.
    scratch = TemporaryDirectory(ignore_cleanup_errors=True)
    try:
        (Path(scratch.name) / path.name).symlink_to(path.absolute())
    except OSError:  # Windows lets few users make a link
        shutil.copy(path, scratch.name)
    return scratch, {"dirname": scratch.name}
