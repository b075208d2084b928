"""Find a text table's header, its first row of data and what each column holds."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest

from dbs_plant.files.signal_file import MIN_SAMPLES, ReadError
from dbs_plant.files.text.cells import Kind, kind_of
from dbs_plant.files.text.separator import (
    COMMENT,
    DECLARATION,
    WHITESPACE,
    find_separator,
    split_line,
)
from dbs_plant.files.time_axis import time_unit

# The layout is judged from so many first lines, and about so many more from all over the file.
_HEAD_LINES = 200
_SPREAD_LINES = 400
# Rows are channels if there are at most so many, and they are so many times as long.
_MOST_ROWS, _WIDE = 1024, 4
_UNIT = re.compile(r"[(\[].*[)\]]|[munµμk]?(v|a|g|n|m|hz|volts?)(/\w+.?)?|a\.?u\.?|deg|%|-|", re.I)
# "3.2 mV" is a damaged number, not a label: skipping its column would shift the channels.
_NUMBER_WITH_UNIT = re.compile(r"[+−-]?\d[\d.,]*\s?[^\W\d_]{1,3}|[+−-]?[\d.,]+\s?%")
_DAMAGED_NUMBER = re.compile(r"#[A-Z/0]+[!?]|\D*\d+[.,]\d+\W*|-?\d{3,}")
# A column holds labels only if it has this many times as much text as numbers.
_TEXT_MAJORITY = 5


@dataclass(frozen=True)
class Column:
    position: int
    # Empty where the file gives none.
    name: str
    kind: Kind
    # Cells from the whole length of the file, in order.
    sample: list[str]


@dataclass(frozen=True)
class Layout:
    separator: str
    lines_above: int
    columns: list[Column]
    notes: tuple[str, ...]


def find_layout(lines: Sequence[str]) -> Layout:
    stride = max(1, len(lines) // _SPREAD_LINES)
    sample = [*lines[:_HEAD_LINES], *lines[_HEAD_LINES::stride]]
    sample = [line for line in sample if line.strip() and not COMMENT.match(line)]
    separator = find_separator(sample)
    later = [row for line in sample[len(sample) // 2 :] if any(row := split_line(line, separator))]
    width = Counter(map(len, later)).most_common(1)[0][0] if later else 0
    kinds = [_column_kind(_cells(later, i)) for i in range(width)]

    start = next((i for i, line in enumerate(lines) if _is_data(line, separator, kinds)), None)
    if start is None:
        raise ReadError("there are no rows of numbers. Save one sample a line, in columns.")
    while start and lines[start - 1] == '""':
        start -= 1
    if start > 1 and _is_damaged_row(lines[start - 2], lines[start - 1], separator, kinds):
        start -= 1
    notes: list[str] = []
    first = split_line(lines[start], separator)
    # pandas names unnamed columns 0, 1, 2... and leaves the index's name empty.
    numbered = [cell for cell in first if cell] == [str(i) for i in range(width - (not first[0]))]
    if numbered and width > (2 if first[0] else 1) and all("." in row[-1] for row in later):
        names = first
        start += 1
    else:
        names = _header(lines[:start], separator, kinds, notes)
        if numbered and not names and all("." in row[-1] for row in later):
            notes.append(f"Line {start + 1} ({lines[start]!r}) is read as data, not as a header.")

    body = [*lines[start : start + _HEAD_LINES], *lines[start + _HEAD_LINES :: stride]]
    rows = [split_line(line, separator) for line in body if not COMMENT.match(line)]
    rows = [row for row in rows if any(row)]
    columns = []
    for i in range(max(width, len(names))):
        cells = _cells(rows, i)
        columns.append(Column(i, names[i] if i < len(names) else "", _column_kind(cells), cells))
    return Layout(separator, start, columns, tuple(notes))


def turned(lines: Sequence[str]) -> list[str] | None:
    """A table whose rows are channels, as one whose columns are. None for any other."""
    body = list(islice((x for x in lines if x.strip() and not COMMENT.match(x)), _MOST_ROWS + 1))
    if not body or len(body) > _MOST_ROWS or len(body[-1]) < 2 * max(MIN_SAMPLES, len(body)):
        return None
    separator = max("\t;, ", key=lambda each: (body[-1].count(each) >= MIN_SAMPLES, each != " "))
    rows = [split_line(line.rstrip(f" {separator}"), separator) for line in body]
    width = max(map(len, rows))
    rows = [row for row in rows if 2 * len(row) > width]  # not a title
    if width < MIN_SAMPLES or width <= len(rows):
        return None
    if sum(kind_of(cell) == "text" for cell in rows[0]) > width / 2 and len(rows) >= MIN_SAMPLES:
        return None  # a header names the columns
    if width < _WIDE * len(rows) and len(rows) >= MIN_SAMPLES:
        raise ReadError(
            f"it has {len(rows)} rows of {width} cells, so either may be the channels. Save one "
            "sample a line, under a header that names the channels."
        )
    return ["\t".join(cells) for cells in zip_longest(*rows, fillvalue="")]


def _cells(rows: Sequence[Sequence[str]], position: int) -> list[str]:
    return [row[position] for row in rows if position < len(row)]


def _column_kind(cells: Sequence[str]) -> Kind:
    counts: Counter[Kind] = Counter(
        "number" if _NUMBER_WITH_UNIT.fullmatch(cell) else kind_of(cell) for cell in cells
    )
    del counts["missing"]
    found = counts.total()
    # Numbers among text are a damaged signal. As labels they would shift the channels unseen.
    counts["text"] //= _TEXT_MAJORITY
    return counts.most_common(1)[0][0] if found else "missing"


def _is_data(line: str, separator: str, kinds: Sequence[Kind]) -> bool:
    if COMMENT.match(line):
        return False
    row = split_line(line, separator)
    if len(row) < min(2, len(kinds)):
        return False
    pairs = [(c, kind) for c, kind in zip(row, kinds, strict=False) if kind in ("number", "clock")]
    # The first value decides, so that a bad cell in the first row is reported and not skipped.
    for cell, kind in pairs:
        if kind_of(cell) != "missing":
            return kind_of(cell) == kind or bool(_NUMBER_WITH_UNIT.fullmatch(cell))
    return any(cell.strip("-") for cell, _ in pairs)


def _is_damaged_row(above: str, line: str, separator: str, kinds: Sequence[Kind]) -> bool:
    """Whether `line` is a first row with a bad cell, which would otherwise pass for the header."""
    names, row = split_line(above, separator), split_line(line, separator)
    if len(names) != len(row) or not all(names) or COMMENT.match(above) or COMMENT.match(line):
        return False
    return len(row) == len(kinds) and any(
        kind == "number" and _DAMAGED_NUMBER.fullmatch(cell)
        for cell, kind in zip(row, kinds, strict=True)
    )


def _header(
    lines: Sequence[str], separator: str, kinds: Sequence[Kind], notes: list[str]
) -> list[str]:
    """The names in the lines above the data, with their units. Empty if there are none."""
    width = max(i + 1 for i, kind in enumerate(kinds) if kind in ("number", "clock"))
    lines = [line for line in lines if re.search(r"\w", line) and not DECLARATION.fullmatch(line)]
    if len(lines) > 1 and lines[-1].count('"') % 2:
        # A quoted name may hold a line break.
        lines = [*lines[:-2], " ".join(lines[-2:])]
    plain = [_names(line, separator, len(kinds)) for line in lines if not COMMENT.match(line)]
    # numpy.savetxt writes the header as a comment.
    comments = [
        _names(COMMENT.sub("", x, 1), separator, len(kinds)) for x in lines if COMMENT.match(x)
    ]
    rows = [row for row in comments if width <= len(row) <= len(kinds)] + plain
    if not rows:
        return []
    names = rows[-1]
    if len(rows) > 1 and len(rows[-2]) >= width and all(map(_is_unit, names)):
        names = _with_units(rows[-2], names)

    if len(names) == len(kinds) - 1 and lines[-1].startswith('"'):
        return ["", *names]  # R leaves out the name of its column of row names.
    if len(names) < width or (separator == WHITESPACE and len(names) != len(kinds)):
        if separator == WHITESPACE or sum(map(bool, names)) == 1:
            notes.append(f"{lines[-1].strip()!r} is read as a title, not as the columns' names.")
            return []
        raise ReadError(
            f"the header {lines[-1]!r} has {len(names)} names, but the rows have {len(kinds)} "
            "cells. Name every column; with decimal commas, separate the columns by semicolons."
        )
    return names


def _names(line: str, separator: str, width: int) -> list[str]:
    names = split_line(line, separator)
    if separator == WHITESPACE and len(names) != width:
        # Names hold spaces too: before a unit, or anywhere if the columns are aligned.
        for pattern in (r"\s+(?![\s(\[])", r"\s{2,}|\t"):
            if len(parts := re.split(pattern, line.strip())) == width:
                return parts
    return [" ".join(name.split()) for name in names]


def _is_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(cell) or (cell.isalpha() and time_unit(cell)))


def _with_units(names: Sequence[str], units: Sequence[str]) -> list[str]:
    units = [unit.strip("()[]-") for unit in units] + [""] * len(names)
    return [f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=False)]
