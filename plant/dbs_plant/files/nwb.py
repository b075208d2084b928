"""Neurodata Without Borders, through PyNWB."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dbs_plant.files.signal_file import MIN_SAMPLES, SignalFile, Trace, distinct, library
from dbs_plant.files.time_axis import place_seconds


def open_nwb(path: Path) -> SignalFile:
    with _series(path) as found:
        channels = [(i, *one) for i, each in enumerate(found) for one in enumerate(_names(each))]

    def load(picks: Sequence[int]) -> list[Trace]:
        with _series(path) as found:
            return [_trace(found[channels[pick][0]], channels[pick][1]) for pick in picks]

    return SignalFile(distinct(name for *_, name in channels), load)


@contextmanager
def _series(path: Path) -> Iterator[list[Any]]:
    """What was acquired comes first, and of that the voltages."""
    with library("pynwb", "NWB") as pynwb, pynwb.NWBHDF5IO(str(path), "r") as io:
        file = io.read()
        acquired = {id(each) for top in file.acquisition.values() for each in top.all_children()}
        found = [
            each
            for each in file.objects.values()
            if isinstance(each, pynwb.TimeSeries)
            and each.data.dtype.kind in "iuf"
            and each.data.ndim <= 2
            and len(each.data) >= MIN_SAMPLES
        ]
        yield sorted(found, key=lambda s: (id(s) not in acquired, s.unit != "volts", s.name))


def _names(series: Any) -> list[str]:
    count = series.data.shape[1] if series.data.ndim > 1 else 1
    electrodes: Any = getattr(series, "electrodes", None)
    for key in ("label", "channel_name") if electrodes is not None else ():
        if key in electrodes.table.colnames and len(electrodes.data) == count:
            return [str(electrodes.table[key][int(row)]) for row in electrodes.data[:]]
    with suppress(ValueError, TypeError):  # as dbsloop's own export lists them
        if len(names := [str(each) for each in json.loads(series.description)]) == count:
            return names
    return [series.name] if count == 1 else [f"{series.name} {index}" for index in range(count)]


def _trace(series: Any, column: int) -> Trace:
    data, own = series.data, getattr(series, "channel_conversion", None)
    values = np.array(data[:, column] if data.ndim > 1 else data[:], np.float64)
    values = values * series.conversion * (1 if own is None else own[column]) + series.offset
    if series.rate:
        return Trace(values, float(series.rate), unit=series.unit)
    return replace(place_seconds(series.timestamps[:], values, None), unit=series.unit)
