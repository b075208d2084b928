"""CSV, TSV and other text tables."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from dbs_plant.files.matrix import end_to_end
from dbs_plant.files.signal_file import MIN_SAMPLES, Floats, ReadError, SignalFile, Trace, distinct
from dbs_plant.files.text.layout import Column, find_layout, turned
from dbs_plant.files.text.lines import Lines
from dbs_plant.files.text.preamble import name_columns, stated_rate
from dbs_plant.files.text.roles import find_roles
from dbs_plant.files.text.rows import Rows
from dbs_plant.files.time_axis import SAMPLES, STATED, TimeAxis, place, time_unit


def open_text(path: Path, rate_hz: float | None) -> SignalFile:
    lines, said = Lines.of(path), list[str]()
    name_columns(lines.known)
    above = lines.known
    if lines.whole and (others := turned(lines.known)):
        lines, said = (
            Lines(others),
            ["It has far more columns than rows, so each row is a channel."],
        )
    layout = find_layout(lines.sample())
    stated_hz = stated_rate(above[: max(layout.lines_above, len(said) * len(layout.columns))])
    roles = find_roles(layout.columns)
    clock = roles.time or roles.counter
    if lines.whole and not clock and len(roles.signals) >= MIN_SAMPLES - 4 * len(said):
        matrix = np.array(Rows(lines, layout).read(roles.signals))
        if whole := end_to_end(matrix):
            return SignalFile(["channel 0"], lambda picks: [replace(whole, rate_hz=stated_hz)])

    def load(picks: Sequence[int]) -> list[Trace]:
        chosen, rows = [roles.signals[pick] for pick in picks], Rows(lines, layout)
        values, notes = rows.read(chosen, clock), [*said, *layout.notes, *roles.notes]
        if len(values[0]) > MIN_SAMPLES and all(
            _counts_rows(each) for each in values[: len(chosen)]
        ):
            notes.append(f"Line {rows.numbers.pop(0)} has the number of samples, and is none.")
            values = [each[1:] for each in values]
        if rows.short_lines:
            notes.append(f"Rows that end early, as at line {rows.short_lines[0]}, are padded.")
        if rows.next_block:
            notes.append("Only the file's first block is read. Export each other one by itself.")
        if clock and rows.numbers:
            unit = "s" if clock.kind == "clock" else time_unit(clock.name)
            name = clock.name or f"column {clock.position + 1}"
            times = values.pop()
            axis = TimeAxis(
                name, times, rows.origin, unit if roles.time else SAMPLES, rows.where(clock)
            )
            traces = _placed(axis, values, rate_hz, stated_hz)
        else:
            traces = [Trace(column, stated_hz) for column in values]
            if rows.empty_lines and rows.empty_lines[0] < max(rows.numbers, default=0):
                notes.append(
                    f"Empty rows, as at line {rows.empty_lines[0]}, are skipped; "
                    "write NaN for a missing sample."
                )
        return [
            replace(trace, notes=(*notes, *trace.notes), unit=_unit(column))
            for trace, column in zip(traces, chosen, strict=True)
        ]

    names = (column.name or f"channel {i}" for i, column in enumerate(roles.signals))
    return SignalFile(distinct(names), load)


def _placed(
    axis: TimeAxis, values: list[Floats], given_hz: float | None, stated_hz: float | None
) -> list[Trace]:
    if given_hz or not stated_hz:
        return place(axis, values, given_hz)
    try:
        return place(axis, values, stated_hz, STATED)
    except ReadError:
        note = f"The header states {stated_hz:g} Hz, but the times are what counts."
        return [replace(each, notes=(note, *each.notes)) for each in place(axis, values, None)]


def _counts_rows(values: Floats) -> bool:
    return bool(values[0] == len(values) - 1 and values[0] > 2 * np.nanmax(np.abs(values[1:])))


def _unit(column: Column) -> str:
    match = re.search(r"[(\[]([^()\[\]\d]{1,12}\d?)[)\]]$", column.name)
    return match[1] if match and not re.fullmatch(r"[A-Z]\d", match[1]) else ""
