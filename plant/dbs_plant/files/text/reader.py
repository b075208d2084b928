"""CSV, TSV and other text tables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from dbs_plant.files.encoding import read_text
from dbs_plant.files.signal_file import Floats, ReadError, SignalFile, Trace, distinct
from dbs_plant.files.text.cells import (
    decimal_mark,
    kind_of,
    parse_clock,
    parse_numbers,
    parse_times,
)
from dbs_plant.files.text.layout import Column, Layout, find_layout
from dbs_plant.files.text.roles import find_roles
from dbs_plant.files.text.separator import COMMENT, ONE_COLUMN, WHITESPACE, split
from dbs_plant.files.time_axis import SAMPLES, TimeAxis, place, time_unit

# How many characters of a cell, and of a line, a message quotes.
_QUOTED_CELL, _QUOTED_LINE = 40, 60


@dataclass(frozen=True)
class _Rows:
    """The cells of the columns in use, by the column's position."""

    cells: dict[int, list[str]]
    line_numbers: list[int]
    empty_lines: list[int]
    short_lines: list[int]

    def where(self, column: Column) -> Callable[[int], str]:
        cells = self.cells[column.position]
        return lambda i: f"line {self.line_numbers[i]} ({cells[i].strip()[:_QUOTED_CELL]!r})"


def open_text(path: Path, rate_hz: float | None) -> SignalFile:
    lines = read_text(path).split("\n")
    layout = find_layout(lines)
    roles = find_roles(layout.columns)
    clock = roles.time or roles.counter

    def load(picks: Sequence[int]) -> list[Trace]:
        chosen = [roles.signals[pick] for pick in picks]
        rows = _read_rows(lines, layout, [*chosen, clock] if clock else chosen)
        values = [
            parse_numbers(rows.cells[c.position], _mark(c, layout), rows.where(c)) for c in chosen
        ]
        notes = [*layout.notes, *roles.notes]
        if rows.short_lines:
            notes.append(f"Rows that end early, as at line {rows.short_lines[0]}, are padded.")
        if clock and rows.line_numbers:
            unit = time_unit(clock.name) if roles.time else SAMPLES
            traces = place(_time_axis(clock, unit, rows, layout), values, rate_hz)
        else:
            traces = [Trace(column) for column in values]
            if rows.empty_lines and rows.empty_lines[0] < max(rows.line_numbers, default=0):
                notes.append(
                    f"Empty rows, as at line {rows.empty_lines[0]}, are skipped; "
                    "write NaN for a missing sample."
                )
        return [replace(trace, notes=(*notes, *trace.notes)) for trace in traces]

    names = (column.name or f"channel {i}" for i, column in enumerate(roles.signals))
    return SignalFile(distinct(names), load)


def read_numbers(lines: Sequence[str], layout: Layout, column: Column) -> Floats:
    rows = _read_rows(lines, layout, [column])
    return parse_numbers(rows.cells[column.position], _mark(column, layout), rows.where(column))


def _read_rows(lines: Sequence[str], layout: Layout, columns: Sequence[Column]) -> _Rows:
    rows = _Rows({column.position: [] for column in columns}, [], [], [])
    targets = list(rows.cells.items())
    width = len(layout.columns)
    numeric = [c.position for c in layout.columns if c.kind in ("number", "clock")]
    needed = 1 + max([*numeric, *rows.cells])
    # Words after the last column's first are part of a label.
    open_ended = layout.separator == WHITESPACE and layout.columns[-1].kind == "text"
    body = ("#" if COMMENT.match(line) else line for line in lines[layout.lines_above :])
    previous = layout.lines_above
    for number, row in split(body, layout.separator):
        number += layout.lines_above
        if number - previous > 1 and lines[number - 1].count('"') % 2 == 0:
            raise ReadError(f"a quote on line {previous + 1} is never closed. Close or remove it.")
        previous = number
        if row == ["#"]:
            continue
        # A quoted empty cell is how a program writes a missing value in a single column.
        if not "".join(row).strip() and lines[number - 1] != '""':
            rows.empty_lines.append(number)
            continue
        if len(row) > width and not open_ended and "".join(row[width:]).strip():
            raise _ragged(lines, number, len(row), width)
        if len(row) < needed:
            # With no separator to mark the empty cell, any of the columns may be the missing one.
            if layout.separator == WHITESPACE:
                raise _ragged(lines, number, len(row), width)
            rows.short_lines.append(number)
            row += [""] * (needed - len(row))
        rows.line_numbers.append(number)
        for position, cells in targets:
            cells.append(row[position])
    return rows


def _ragged(lines: Sequence[str], number: int, found: int, width: int) -> ReadError:
    return ReadError(
        f"line {number} ({lines[number - 1][:_QUOTED_LINE]!r}) has {found} cells, but the table "
        f"has {width} columns. Correct or remove the line."
    )


def _mark(column: Column, layout: Layout) -> str | None:
    """The decimal mark that the column shows, or else the table, or else the separator."""
    numbers = (cell for c in layout.columns if c.kind == "number" for cell in c.sample)
    if mark := decimal_mark(column.sample) or decimal_mark(numbers):
        return mark
    # Thousands separators leave the small numbers with no mark at all.
    pointed = [cell for cell in column.sample if "." in cell and kind_of(cell) == "number"]
    if pointed and sum(cell.lstrip("-").isdecimal() for cell in column.sample) > 1:
        raise ReadError(
            f"the point in {pointed[0]!r}, in column {column.position + 1}, may mark decimals or "
            "thousands. Save the file with a fixed number of decimals and no thousands separators."
        )
    commas = all("," in cell for cell in column.sample if cell)
    return "," if commas and layout.separator in (";", ONE_COLUMN) else None


def _time_axis(column: Column, unit: str | None, rows: _Rows, layout: Layout) -> TimeAxis:
    name = column.name or f"column {column.position + 1}"
    cells, where = rows.cells[column.position], rows.where(column)
    if column.kind == "clock":
        return TimeAxis(name, parse_clock(cells, where), 0.0, "s", where)
    times, origin = parse_times(cells, _mark(column, layout), where)
    return TimeAxis(name, times, origin, unit, where)
