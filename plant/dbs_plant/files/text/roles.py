"""Sort the columns of a text table into time, sample counter and signals."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dbs_plant.files.signal_file import Floats, ReadError
from dbs_plant.files.text.cells import decimal_mark, kind_of, parse_numbers
from dbs_plant.files.text.layout import Column
from dbs_plant.files.text.preamble import UNUSED
from dbs_plant.files.time_axis import EPOCH_S, is_time_name, time_unit

_COUNTER = re.compile(
    r"(sample|row|frame)?[ _]?(index|idx|id|no\.?|nr\.?|num|number|#)|row|unnamed: 0", re.IGNORECASE
)
# Only a column's first cells are from consecutive lines. So many steps show whether it counts by
# one, and so many whether its steps are equal.
_COUNTED_STEPS, _COMPARED_STEPS = 20, 100
# As shares of the steps. A column named like time may go the other way in so many. One with no
# such name must move in at least the second share, and may go the other way in the third.
_NAMED_REVERSALS, _MOVING, _REVERSALS = 0.2, 0.05, 0.01
# Rounded times have steps of one digit and of two, which still count as equal.
_EQUAL_RATIO = 2.01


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
        and column.name != UNUSED
        and (column.kind == "number" or (column.kind == "missing" and column.name))
    ]
    counters = [c for c in signals if _COUNTER.fullmatch(c.name) and not (_values(c) % 1).any()]
    signals = [column for column in signals if column not in counters]

    # With no telling name, a leading column that only ever rises is an index or a time.
    notes = []
    while len(signals) > 1 and (steps := _ramp_steps(signals[0])) is not None:
        column = signals[0]
        by_one = np.median(steps[:_COUNTED_STEPS]) == 1 and not (steps % 1).any()
        if by_one and _values(column)[0] < EPOCH_S[0]:  # or it is Unix time
            counters.append(column)
        elif time is None:
            time = column
        else:
            break
        if not re.fullmatch(r"\d*|samples?", column.name, re.IGNORECASE):
            role = "time" if column is time else "an index"
            notes.append(f"{column.name!r} rises steadily, so it is read as {role}.")
        del signals[0]
    # Unix time tells itself. It stays a channel, as the others are known by their places.
    time = time or next((c for c in signals[1:] if not c.name and _is_unix(_values(c))), None)
    # A counter that wraps or stands still says nothing about gaps.
    rising = [c for c in counters if len(c.sample) > 1 and (np.diff(_values(c)) > 0).all()]
    return Roles(time, rising[0] if rising else None, signals, tuple(notes))


def _is_unix(values: Floats) -> bool:
    rises = len(values) > 2 and np.mean(np.diff(values) >= 0) > 1 - _NAMED_REVERSALS
    return bool(rises and EPOCH_S[0] < values[0] < values[-1] < EPOCH_S[1] and (values % 1).any())


def _is_time(column: Column) -> bool:
    if not is_time_name(column.name):
        return False
    # A signal may be called "T" or "reaction time", but it falls about as often as it rises.
    steps = np.diff(_values(column))
    plain = re.match(r"time(stamp)?s?\b", column.name, re.IGNORECASE)
    return bool(plain or min(np.sum(steps < 0), np.sum(steps > 0)) <= _NAMED_REVERSALS * steps.size)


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
    if rises + falls < max(2, _MOVING * steps.size) or min(rises, falls) > max(
        1, _REVERSALS * steps.size
    ):
        return None
    # Part of a slow wave also goes one way, but not by equal steps.
    sizes = np.abs(steps[steps != 0][:_COMPARED_STEPS])
    halves = [float(np.median(half)) for half in np.array_split(sizes, 2)]
    return steps if max(halves) <= _EQUAL_RATIO * min(halves) else None
