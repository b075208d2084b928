"""Turn a time column or vector into a sampling rate, and put the samples on its grid."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dbs_plant.files.grid import Grid, fit_grid, snap
from dbs_plant.files.signal_file import MIN_SAMPLES, Floats, ReadError, Trace, rates_agree

SAMPLES = "samples"

SECONDS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9, "min": 60.0}
_GUESSED_UNITS = ("s", "ms", "µs", "ns")
_SPELLINGS = {
    "s": r"s|secs?|se[ck][ou]nd(s|es|en)?",
    "ms": r"ms|msecs?|millis(ec(ond)?s?)?",
    "µs": r"[uμ]s(ecs?)?|micros(ec(ond)?s?)?",
    "ns": r"ns|nsecs?|nanos(ec(ond)?s?)?",
    "min": r"mins?|minutes?",
    SAMPLES: r"samples?",
}
_TIME_WORD = re.compile(
    r"t|ts|times?|time(stamp|vec|vector|point)s?|datetime|elapsed|zeit|temps|tiempo|tempo|tijd"
)
# Sampling rates found in electrophysiology and tremor recordings.
_PLAUSIBLE_HZ = (10, 50_000)
# Unix time from 2001 to 2096.
EPOCH_S = (1e9, 4e9)
# A step of half the longest or less, with a margin for floating point.
_HALF = 0.51


@dataclass(frozen=True)
class TimeAxis:
    name: str
    # Counted from `origin`, so that Unix times keep their precision.
    times: Floats
    origin: float
    unit: str | None
    where: Callable[[int], str]


def is_time_name(name: str) -> bool:
    words = _words(name)
    rest = [word for word in words if not time_unit(word)]
    if not rest:
        return time_unit(name) not in (None, SAMPLES, "min")
    # "T" alone is time, but "T3" and "T 3" are electrodes.
    return any(_TIME_WORD.fullmatch(word) and (len(word) > 2 or len(rest) == 1) for word in rest)


def time_unit(name: str) -> str | None:
    """The unit in a name such as "Time (ms)", "time_us" or "timeSec"."""
    words = _words(name)
    for unit, pattern in _SPELLINGS.items():
        # In "sample_time" the first word is not the unit.
        if any(re.fullmatch(pattern, w) for w in (words[-1:] if unit == SAMPLES else words)):
            return unit
    return None


def place(
    axis: TimeAxis, columns: Sequence[Floats], rate_hz: float | None, source: str = "--rate"
) -> list[Trace]:
    """The columns with NaN in the gaps. `rate_hz`, known from `source`, settles the unit."""
    if axis.times.size < MIN_SAMPLES:
        return [Trace(values) for values in columns]
    if (absent := np.flatnonzero(~np.isfinite(axis.times))).size:
        raise ReadError(f"there is no time at {axis.where(int(absent[0]))}. Fill it in.")
    grid = fit_grid(axis.times, axis.where)
    file_hz, notes = _rate(axis, grid, rate_hz, source)
    steps = np.diff(axis.times)
    if (gaps := np.flatnonzero(grid.missing)).size:
        count = "a gap" if gaps.size == 1 else f"{gaps.size} gaps, the first"
        notes.append(f"Time has {count} before {axis.where(int(gaps[0]) + 1)}.")
    elif 0 < steps.min() == np.quantile(steps, 0.5, method="lower") < _HALF * steps.max():
        notes.append("Time steps of double length are read as rounding, not as lost samples.")
    slots = grid.slots
    traces = []
    for values in columns:
        placed = np.full(slots[-1] + 1, np.nan)
        placed[slots] = values
        traces.append(Trace(placed, file_hz, tuple(notes)))
    return traces


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W_]+", spaced.lower())


def _rate(
    axis: TimeAxis, grid: Grid, given_hz: float | None, source: str
) -> tuple[float | None, list[str]]:
    if axis.unit == SAMPLES:
        return given_hz, []
    units = (axis.unit,) if axis.unit else _GUESSED_UNITS
    rates = {unit: snap(1 / (grid.step * SECONDS[unit]), grid.relative_error) for unit in units}
    if given_hz is not None and any(rates_agree(given_hz, hz) for hz in rates.values()):
        return given_hz, []

    likely = {u: hz for u, hz in rates.items() if _PLAUSIBLE_HZ[0] <= hz <= _PLAUSIBLE_HZ[1]}
    epoch = {u: hz for u, hz in likely.items() if _is_epoch(axis.origin * SECONDS[u])}
    likely = rates if axis.unit else epoch or likely
    # Whole numbers that rise by one are as likely to count samples as milliseconds.
    counts = not (axis.unit or epoch) and np.isclose(grid.step, 1) and not (axis.times % 1).any()
    if counts and given_hz is not None:
        return given_hz, []
    readings = " or ".join(f"{hz:g} Hz in {unit}" for unit, hz in (likely or rates).items())
    if given_hz is not None:
        raise ReadError(
            f"{source} ({given_hz:g} Hz) contradicts the times in {axis.name!r}, which give "
            f"{readings}. Correct one of them, or leave out {source}."
        )
    if counts or len(likely) != 1:
        raise ReadError(
            f"the unit of {axis.name!r} is not stated: it gives {readings}"
            f"{', or it counts samples' if counts else ''}. "
            "Give --rate, or put the unit in its name, as in time_ms."
        )
    ((unit, file_hz),) = likely.items()
    if axis.unit or epoch or unit == "s":
        return file_hz, []
    return file_hz, [f"{axis.name!r} has no unit and is read as {unit}, giving {file_hz:g} Hz."]


def _is_epoch(seconds: float) -> bool:
    return EPOCH_S[0] <= seconds <= EPOCH_S[1]
