"""Find the signals, the rate and the labels among the variables of a MAT-file."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dbs_plant.files.mat_exports import labchart, own_rate
from dbs_plant.files.matfile import OnDisk, read_variables
from dbs_plant.files.matrix import channel_rows, end_to_end
from dbs_plant.files.signal_file import MIN_SAMPLES, ReadError, SignalFile, Trace, distinct
from dbs_plant.files.time_axis import TimeAxis, is_time_name, place, time_unit

_RATE = re.compile(
    r"(fs|sr|srate|sfreq|fsample|rate|samp(le|ling)?(rate|freq|frequency|frequencies))(hz)?"
)
_LABELS = re.compile(r"(ch|chan|channel)?(labels?|names)|channels|titles?")
_UNITS = re.compile(r"units?")


def open_matlab(path: Path, rate_hz: float | None) -> SignalFile:
    arrays, texts = read_variables(path)
    if found := labchart(arrays, texts):
        return found
    rates, series, notes = dict[str, float](), dict[str, Any](), dict[str, tuple[str, ...]]()
    for name, array in arrays.items():
        if isinstance(array, OnDisk):
            series[name] = array
        elif _RATE.fullmatch(_key(name)) and array.size and not np.ptp(array):
            rates[name] = float(array.flat[0])  # it may be given for each record
        elif whole := end_to_end(array):
            series[name], notes[name] = whole.values[None], whole.notes
        elif (rows := channel_rows(array)) is not None and rows.shape[1] >= MIN_SAMPLES:
            series[name] = rows
    times = {
        name: rows[0]
        for name, rows in series.items()
        if rows.shape[0] == 1 and is_time_name(_leaf(name))
    }
    # Longest first, so that the default channel is the recording and not a list of events.
    signals = sorted((n for n in series if n not in times), key=lambda n: -series[n].shape[1])
    if not signals:
        raise ReadError(
            f"there is no real vector or matrix with {MIN_SAMPLES} samples or more. Save the "
            "signal as one; convert a table or a timetable with table2array."
        )
    channels = [(name, row) for name in signals for row in range(series[name].shape[0])]
    names = [label for name in signals for label in _labels(name, series[name].shape[0], texts)]

    def trace(name: str, row: int) -> Trace:
        rows = series[name]
        values = (rows.row(row) if isinstance(rows, OnDisk) else rows[row]).astype(np.float64)
        own_hz = own_rate(name, arrays, texts)
        stated = {own_hz: ""} if own_hz else {rates[rate]: rate for rate in _nearest(name, rates)}
        units = _texts(name, _UNITS, rows.shape[0], texts)
        found = Trace(values, notes=notes.get(name, ()), unit=units[row] if units else "")
        if len(stated) > 1:
            if rate_hz is None:
                both = " and ".join(f"{rate} = {hz:g}" for hz, rate in stated.items())
                raise ReadError(f"the rate of {name!r} is ambiguous: {both}. Give --rate.")
            stated = {min(stated, key=lambda hz: abs(hz - rate_hz)): ""}
        file_hz = next(iter(stated), None)
        clocks = _nearest(name, (n for n in times if times[n].size == values.size))
        if not clocks:
            return replace(found, rate_hz=file_hz)
        clock = max(clocks, key=lambda n: n.partition("{")[2] == name.partition("{")[2])
        stamps = times[clock].astype(np.float64)
        axis = TimeAxis(
            clock, stamps - stamps[0], stamps[0], time_unit(_leaf(clock)),
            lambda i: f"element {i + 1} of {clock!r} ({stamps[i]:.15g})",
        )  # fmt: skip
        source = "the file's rate variable" if file_hz else "--rate"
        (placed,) = place(axis, [values], file_hz or rate_hz, source)
        return replace(placed, unit=found.unit)

    def load(picks: Sequence[int]) -> list[Trace]:
        return [trace(*channels[pick]) for pick in picks]

    return SignalFile(distinct(names), load)


def _leaf(name: str) -> str:
    return name.rpartition(".")[2].partition("{")[0]


def _key(name: str) -> str:
    return _leaf(name).lower().replace("_", "")


def _nearest(name: str, others: Iterable[str]) -> list[str]:
    """Return the `others` that share the most enclosing structs with `name`, and add the fewest."""
    scope = name.split(".")[:-1]

    def closeness(other: str) -> tuple[int, int]:
        parts = other.split(".")[:-1]
        return max(n for n in range(len(scope) + 1) if scope[:n] == parts[:n]), -len(parts)

    scores = {other: closeness(other) for other in others}
    best = max(scores.values(), default=None)
    return [other for other, score in scores.items() if score == best]


def _texts(name: str, key: re.Pattern[str], count: int, texts: dict[str, list[str]]) -> list[str]:
    """Return a text for each of the array's `count` rows, or an empty list."""
    fitting = (n for n in texts if key.fullmatch(_key(n)) and len(texts[n]) == count)
    return next((texts[each] for each in _nearest(name, fitting)), [])


def _labels(name: str, count: int, texts: dict[str, list[str]]) -> list[str]:
    numbered = [name] if count == 1 else [f"{name} {i}" for i in range(count)]
    return _texts(name, _LABELS, count, texts) or numbered
