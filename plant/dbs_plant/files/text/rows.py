"""Reads the chosen columns of a text table, a batch of rows at a time."""

from array import array
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from dbs_plant.files.signal_file import Floats, ReadError
from dbs_plant.files.text.cells import (
    decimal_mark,
    kind_of,
    parse_clock,
    parse_numbers,
    parse_times,
)
from dbs_plant.files.text.layout import Column, Layout
from dbs_plant.files.text.lines import Lines
from dbs_plant.files.text.preamble import NEW_BLOCK
from dbs_plant.files.text.separator import COMMENT, ONE_COLUMN, WHITESPACE, split, split_line

# How many characters of a cell, and of a line, a message quotes.
_QUOTED_CELL, _QUOTED_LINE = 40, 60
_CELLS_AT_ONCE = 200_000


@dataclass
class Rows:
    lines: Lines
    layout: Layout
    numbers: "array[int]" = field(default_factory=lambda: array("q"))
    """The line number of each row."""
    empty_lines: list[int] = field(default_factory=list)
    short_lines: list[int] = field(default_factory=list)
    next_block: bool = False
    origin: float = 0.0
    """The clock's first time."""

    def read(self, columns: Sequence[Column], clock: Column | None = None) -> list[Floats]:
        """Each column's numbers, and then the clock's times from its first."""
        every = [*columns, clock] if clock else columns
        parts, first = [[np.empty(0)] for _ in every], list[str]()
        source, size = self._cells([each.position for each in every]), _CELLS_AT_ONCE // len(every)
        while batch := list(islice(source, size)):
            start = len(self.numbers) - len(batch)
            for index, (column, cells) in enumerate(
                zip(every, zip(*batch, strict=True), strict=True)
            ):
                if index < len(columns):
                    where = self.where(column, start)
                    parts[index].append(parse_numbers(cells, self._mark(column), where))
                else:
                    first = first or [cells[0]]
                    parts[index].append(self._times(column, [*first, *cells], start)[1:])
        return [np.concatenate(each) for each in parts]

    def where(self, column: Column, start: int = 0) -> Callable[[int], str]:
        def describe(index: int) -> str:
            number = self.numbers[max(0, start + index)]
            cells = split_line(self.lines.number(number), self.layout.separator)
            cell = cells[column.position] if column.position < len(cells) else ""
            return f"line {number} ({cell[:_QUOTED_CELL]!r})"

        return describe

    def _times(self, column: Column, cells: list[str], start: int) -> Floats:
        where = self.where(column, start - 1)
        if column.kind == "clock":
            return parse_clock(cells, where)
        times, self.origin = parse_times(cells, self._mark(column), where)
        return times

    def _cells(self, positions: list[int]) -> Iterator[list[str]]:
        layout, width = self.layout, len(self.layout.columns)
        numeric = [c.position for c in layout.columns if c.kind in ("number", "clock")]
        needed = 1 + max([*numeric, *positions])
        # Words after the last column's first are part of a label.
        open_ended = layout.separator == WHITESPACE and layout.columns[-1].kind == "text"
        previous, line = layout.lines_above, ""

        def body() -> Iterator[str]:
            nonlocal line
            for line in islice(self.lines, layout.lines_above, None):
                if line.startswith(NEW_BLOCK):
                    self.next_block = True
                    return
                yield "#" if COMMENT.match(line) else line

        for number, row in split(body(), layout.separator):
            number += layout.lines_above
            if number - previous > 1 and line.count('"') % 2 == 0:
                raise ReadError(
                    f"a quote on line {previous + 1} is never closed. Close or remove it."
                )
            previous = number
            if row == ["#"]:
                continue
            # A quoted empty cell is how a program writes a missing value in a single column.
            if not (row and row[0].strip()) and not "".join(row).strip() and line != '""':
                self.empty_lines.append(number)
                continue
            more = "".join(row[width:]).strip()
            # With no separator to mark an empty cell, any of the columns may be the missing one.
            if (more and not (open_ended or more.startswith("#"))) or (
                len(row) < needed and layout.separator == WHITESPACE
            ):
                raise ReadError(
                    f"line {number} ({line[:_QUOTED_LINE]!r}) has {len(row)} cells, but the table "
                    f"has {width} columns. Correct or remove the line."
                )
            if len(row) < needed:
                self.short_lines.append(number)
                row += [""] * (needed - len(row))
            self.numbers.append(number)
            yield [row[position] for position in positions]

    def _mark(self, column: Column) -> str | None:
        """The decimal mark that the column shows, or else the table, or else the separator."""
        layout = self.layout
        numbers = (cell for c in layout.columns if c.kind == "number" for cell in c.sample)
        if mark := decimal_mark(column.sample) or decimal_mark(numbers):
            return mark
        # Thousands separators leave the small numbers with no mark at all.
        pointed = [cell for cell in column.sample if "." in cell and kind_of(cell) == "number"]
        if pointed and sum(cell.lstrip("-").isdecimal() for cell in column.sample) > 1:
            raise ReadError(
                f"the point in {pointed[0]!r}, in column {column.position + 1}, may mark decimals "
                "or thousands. Save the file with a fixed number of decimals and no thousands "
                "separators."
            )
        commas = all("," in cell for cell in column.sample if cell)
        return "," if commas and layout.separator in (";", ONE_COLUMN) else None
