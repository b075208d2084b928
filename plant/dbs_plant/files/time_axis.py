"""Turn a time column or vector into a sampling rate, and put the samples on its grid."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dbs_plant.files.grid import fit_grid, snap
from dbs_plant.files.signal_file import (
    LONGEST_PAUSE_S,
    MIN_SAMPLES,
    Floats,
    ReadError,
    Trace,
    rates_agree,
)
from dbs_plant.files.stamps import even, judge

SAMPLES = "samples"
STATED = "the rate that the file states"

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
# A step is irregular if it is this share off the usual one. This many are taken as systematic.
_ODD, _FEWEST_ODD = 0.1, 4
# A device's true rate is within this share of the one that it states.
_NEAR_RATE = 0.1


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
    try:
        grid = fit_grid(axis.times, axis.where)
    except ReadError:
        if not _may_be_uneven(axis, rate_hz):
            raise
        return _place_uneven(axis, columns, rate_hz, source)
    file_hz, notes = _rate(axis, grid.step, grid.relative_error, rate_hz, source)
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


def place_seconds(times_s: Floats, values: Floats, stated_hz: float | None) -> Trace:
    """For a format whose stamps are known to be seconds."""
    if len(times_s) < MIN_SAMPLES:
        return Trace(values, stated_hz)
    axis = TimeAxis("time stamps", times_s - times_s[0], 0.0, "s", lambda i: f"sample {i}")
    if stated_hz and np.abs(np.diff(times_s)).max() > LONGEST_PAUSE_S:
        return _place_uneven(axis, [values], stated_hz, STATED)[0]
    return place(axis, [values], stated_hz, STATED)[0]


def _may_be_uneven(axis: TimeAxis, rate_hz: float | None) -> bool:
    """Return whether the timestamps may be irregular by design.

    Without a known rate, a lone irregular timestamp is more likely a fault in the file.
    """
    steps = np.diff(axis.times)
    usual = np.median(steps)
    odd = np.count_nonzero(np.abs(steps - usual) > _ODD * abs(usual)) + (usual == 0) * len(steps)
    rises = np.median(axis.times[len(steps) // 4 :] - axis.times[: -(len(steps) // 4)]) > 0
    return bool(axis.unit != SAMPLES and rises and (rate_hz or odd >= _FEWEST_ODD))


def _place_uneven(
    axis: TimeAxis, columns: Sequence[Floats], given_hz: float | None, source: str
) -> list[Trace]:
    found = judge(axis.times, columns[0], given_hz is not None)
    if not found.step > 0:
        raise ReadError(f"{axis.name!r} hardly advances. Remove the times, and give --rate.")
    # A clock of arrivals only checks a rate, and any rate will do to resample at.
    seconds = (SECONDS[unit] for unit in ((axis.unit,) if axis.unit else _GUESSED_UNITS))
    unit_s = min(seconds, key=lambda each: abs(math.log(each * found.step * (given_hz or 1))))
    if given_hz and abs(unit_s * found.step * given_hz - 1) < _NEAR_RATE + found.relative_error:
        rate_hz, notes, seen_hz = given_hz, list[str](), 1 / (unit_s * found.step)
        if found.arrivals and not rates_agree(given_hz, seen_hz):
            notes.append(f"The times give {seen_hz:.4g} Hz, but {source} is used.")
    else:
        error = min(found.relative_error, _NEAR_RATE / 20)
        file_hz, notes = _rate(axis, found.step, error, given_hz, source)
        assert file_hz is not None
        rate_hz = file_hz
        unit_s = min(SECONDS.values(), key=lambda each: abs(math.log(each * found.step * rate_hz)))
    evened = (even(axis.times * unit_s, values, found, rate_hz) for values in columns)
    return [Trace(values, rate_hz, (*notes, *more)) for values, more in evened]


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W_]+", spaced.lower())


def _rate(
    axis: TimeAxis, step: float, error: float, given_hz: float | None, source: str
) -> tuple[float | None, list[str]]:
    if axis.unit == SAMPLES:
        return given_hz, []
    units = (axis.unit,) if axis.unit else _GUESSED_UNITS
    rates = {unit: snap(1 / (step * SECONDS[unit]), error) for unit in units}
    if given_hz is not None and any(rates_agree(given_hz, hz) for hz in rates.values()):
        return given_hz, []

    likely = {u: hz for u, hz in rates.items() if _PLAUSIBLE_HZ[0] <= hz <= _PLAUSIBLE_HZ[1]}
    epoch = {u: hz for u, hz in likely.items() if _is_epoch(axis.origin * SECONDS[u])}
    likely = rates if axis.unit else epoch or likely
    # Whole numbers that rise by one are as likely to count samples as milliseconds.
    counts = not (axis.unit or epoch) and np.isclose(step, 1) and not (axis.times % 1).any()
    if counts and given_hz is not None:
        return given_hz, []
    readings = " or ".join(f"{hz:g} Hz in {unit}" for unit, hz in (likely or rates).items())
    if given_hz is not None:
        raise ReadError(
            f"{source} ({given_hz:g} Hz) contradicts the times in {axis.name!r}, which give "
            f"{readings}. Correct one of them{', or leave out --rate' * (source == '--rate')}."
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
