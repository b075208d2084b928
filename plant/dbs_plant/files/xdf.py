"""LabRecorder's XDF, through pyxdf."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dbs_plant.files.signal_file import SignalFile, Trace, distinct, library
from dbs_plant.files.time_axis import place_seconds


def open_xdf(path: Path) -> SignalFile:
    def read(stream: int | None, columns: list[int]) -> Any:
        def keep(values: Any, stamps: Any, header: Any, _: int) -> tuple[Any, Any, Any]:
            if stream is None:
                return values[:0], stamps[:0], header
            return values[:, columns], stamps, header

        with library("pyxdf", "XDF") as pyxdf:
            timed = {"synchronize_clocks": stream is not None, "dejitter_timestamps": False}
            return pyxdf.load_xdf(path, stream, on_chunk=keep, **timed)[0]

    infos = (each["info"] for each in read(None, []))
    # The fastest first, and those with no rate, which are mostly markers, last.
    streams = sorted(
        (each for each in infos if each["channel_format"][0] != "string"),
        key=lambda each: -float(each["nominal_srate"][0]),
    )
    channels = [(each, *one) for each in streams for one in enumerate(_described(each))]

    def trace(info: Any, column: int, described: tuple[str, str]) -> Trace:
        (stream,) = read(info["stream_id"], [column])
        values = np.asarray(stream["time_series"], np.float64).ravel()
        stated_hz = float(info["nominal_srate"][0]) or None
        found = place_seconds(stream["time_stamps"], values, stated_hz)
        return replace(found, unit=described[1], start=info["name"][0])

    def load(picks: Sequence[int]) -> list[Trace]:
        return [trace(*channels[pick]) for pick in picks]

    return SignalFile(distinct(name for _, _, (name, _) in channels), load)


def _described(info: Any) -> list[tuple[str, str]]:
    """Return each channel's name and unit."""
    count = int(info["channel_count"][0])
    try:
        listed = info["desc"][0]["channels"][0]["channel"]
        found = [(each["label"][0], (each["unit"] or [""])[0] or "") for each in listed]
    except (TypeError, LookupError):
        found = []
    if len(found) == count and all(name for name, _ in found):
        return found
    return [(f"{info['name'][0]} {index}", "") for index in range(count)]
