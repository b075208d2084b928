"""Find the signals, the rate and the labels among the variables of a MAT-file."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dbs_plant.files.matfile import read_variables
from dbs_plant.files.npy import channel_rows
from dbs_plant.files.signal_file import MIN_SAMPLES, ReadError, SignalFile, Trace, distinct
from dbs_plant.files.time_axis import TimeAxis, is_time_name, place, time_unit

_RATE = re.compile(r"(fs|sr|srate|sfreq|fsample|rate|samp(le|ling)?(rate|freq|frequency))(hz)?")
_LABELS = re.compile(r"(ch|chan|channel)?(labels?|names)|channels")


def open_matlab(path: Path, rate_hz: float | None) -> SignalFile:
    arrays, texts = read_variables(path)
    rates = {
        name: float(array.item())
        for name, array in arrays.items()
        if array.size == 1 and _RATE.fullmatch(_key(name))
    }
    series = {
        name: rows
        for name, array in arrays.items()
        if (rows := channel_rows(array)) is not None and rows.shape[1] >= MIN_SAMPLES
    }
    times = {n: rows[0] for n, rows in series.items() if len(rows) == 1 and is_time_name(_leaf(n))}
    # Longest first, so that the default channel is the recording and not a list of events.
    signals = sorted((n for n in series if n not in times), key=lambda n: -series[n].shape[1])
    if not signals:
        raise ReadError(
            f"there is no real vector or matrix with {MIN_SAMPLES} samples or more. Save the "
            "signal as one; convert a table or a timetable with table2array."
        )
    channels = [(name, row) for name in signals for row in range(len(series[name]))]
    names = [label for name in signals for label in _labels(name, series[name], texts)]

    def trace(name: str, row: int) -> Trace:
        values = series[name][row].astype(np.float64)
        stated = {rates[rate]: rate for rate in _nearest(name, rates)}
        if len(stated) > 1:
            if rate_hz is None:
                found = " and ".join(f"{rate} = {hz:g}" for hz, rate in stated.items())
                raise ReadError(f"the rate of {name!r} is ambiguous: {found}. Give --rate.")
            stated = {min(stated, key=lambda hz: abs(hz - rate_hz)): ""}
        file_hz = next(iter(stated), None)
        clocks = _nearest(name, (n for n in times if times[n].size == values.size))
        if not clocks:
            return Trace(values, file_hz)
        clock = max(clocks, key=lambda n: n.partition("{")[2] == name.partition("{")[2])
        stamps = times[clock].astype(np.float64)
        axis = TimeAxis(
            clock, stamps - stamps[0], stamps[0], time_unit(_leaf(clock)),
            lambda i: f"element {i + 1} of {clock!r} ({stamps[i]:.15g})",
        )  # fmt: skip
        source = "the file's rate variable" if file_hz else "--rate"
        (placed,) = place(axis, [values], file_hz or rate_hz, source)
        return placed

    def load(picks: Sequence[int]) -> list[Trace]:
        return [trace(*channels[pick]) for pick in picks]

    return SignalFile(distinct(names), load)


def _leaf(name: str) -> str:
    return name.rpartition(".")[2].partition("{")[0]


def _key(name: str) -> str:
    return _leaf(name).lower().replace("_", "")


def _nearest(name: str, others: Iterable[str]) -> list[str]:
    """Those of `others` that share the most enclosing structs with `name`, and add the fewest."""
    scope = name.split(".")[:-1]

    def closeness(other: str) -> tuple[int, int]:
        parts = other.split(".")[:-1]
        return max(n for n in range(len(scope) + 1) if scope[:n] == parts[:n]), -len(parts)

    scores = {other: closeness(other) for other in others}
    best = max(scores.values(), default=None)
    return [other for other, score in scores.items() if score == best]


def _labels(name: str, rows: NDArray[Any], texts: dict[str, list[str]]) -> list[str]:
    fitting = (n for n in texts if _LABELS.fullmatch(_key(n)) and len(texts[n]) == len(rows))
    if labels := _nearest(name, fitting):
        return texts[labels[0]]
    return [name] if len(rows) == 1 else [f"{name} {i}" for i in range(len(rows))]
