"""Sort the columns of a text table into time, sample counter and signals."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dbs_plant.files.signal_file import Floats, ReadError
from dbs_plant.files.text.cells import decimal_mark, kind_of, parse_numbers
from dbs_plant.files.text.layout import Column
from dbs_plant.files.time_axis import is_time_name, time_unit

_COUNTER = re.compile(
    r"(sample|row|frame)?[ _]?(index|idx|id|no\.?|nr\.?|num|number|#)|row|unnamed: 0", re.IGNORECASE
)


@dataclass(frozen=True)
class Roles:
    time: Column | None
    counter: Column | None
    signals: list[Column]
    notes: tuple[str, ...]


def find_roles(columns: Sequence[Column]) -> Roles:
    times = [c for c in columns if c.kind == "clock" or (c.kind == "number" and _is_time(c))]
    # Elapsed time with a unit is usually finer than a wall clock beside it.
    time = max(times, key=lambda c: (len(set(c.sample)), bool(time_unit(c.name))), default=None)
    if time is None and (bad := [c for c in columns if c.kind == "text" and is_time_name(c.name)]):
        raise ReadError(
            f"the times in {bad[0].name!r}, such as {bad[0].sample[0]!r}, are not understood. "
            "Save them as seconds or ISO timestamps, or remove the column and give --rate."
        )
    signals = [
        column
        for column in columns
        if column not in times
        and (column.kind == "number" or (column.kind == "missing" and column.name))
    ]
    counters = [c for c in signals if _COUNTER.fullmatch(c.name) and not (_values(c) % 1).any()]
    signals = [column for column in signals if column not in counters]

    # With no telling name, a leading column that only ever rises is an index or a time.
    notes = []
    while len(signals) > 1 and (steps := _ramp_steps(signals[0])) is not None:
        column = signals[0]
        by_one = np.median(steps[:20]) == 1 and not (steps % 1).any()
        if by_one and _values(column)[0] < 1e9:
            counters.append(column)
        elif time is None:
            time = column
        else:
            break
        if not re.fullmatch(r"\d*|samples?", column.name, re.IGNORECASE):
            role = "time" if column is time else "an index"
            notes.append(f"{column.name!r} rises steadily, so it is read as {role}.")
        del signals[0]
    # A counter that wraps or stands still says nothing about gaps.
    rising = [c for c in counters if len(c.sample) > 1 and (np.diff(_values(c)) > 0).all()]
    return Roles(time, rising[0] if rising else None, signals, tuple(notes))


def _is_time(column: Column) -> bool:
    if not is_time_name(column.name):
        return False
    # A signal may be called "T" or "reaction time", but it falls about as often as it rises.
    steps = np.diff(_values(column))
    plain = re.match(r"time(stamp)?s?\b", column.name, re.IGNORECASE)
    return bool(plain or min(np.sum(steps < 0), np.sum(steps > 0)) <= 0.2 * steps.size)


def _values(column: Column) -> Floats:
    cells = [cell for cell in column.sample if kind_of(cell) == "number"]
    try:
        return parse_numbers(cells, decimal_mark(cells) or ".", str)
    except ReadError:
        # The full read reports the cell with its line, if the column is used.
        return np.empty(0)


def _ramp_steps(column: Column) -> Floats | None:
    """The steps of a column that goes one way. A few reversals are errors to report later."""
    values = _values(column)
    steps = np.diff(values)
    rises, falls = np.sum(steps > 0), np.sum(steps < 0)
    if rises + falls < max(2, 0.05 * steps.size) or min(rises, falls) > max(1, 0.01 * steps.size):
        return None
    # Part of a slow wave also goes one way, but not by equal steps.
    sizes = np.abs(steps[steps != 0][:100])
    halves = [float(np.median(half)) for half in np.array_split(sizes, 2)]
    return steps if max(halves) <= 2.01 * min(halves) else None
