"""Read the cells of a text table: numbers in either decimal convention, and times."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from decimal import Decimal
from functools import partial
from typing import Literal

import numpy as np

from dbs_plant.files.signal_file import Floats, ReadError

Kind = Literal["missing", "number", "clock", "text"]

_MISSING = frozenset(("", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "."))
# Typographic minus signs, and the apostrophe that groups digits.
_PLAIN = str.maketrans("−–‒’", "---'")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([{group} ']\d{{3}})+)({fraction})?|[{mark}]\d+)([eE][+-]?\d+)?"
        r"|[+-]?(?i:inf(inity)?)"
    )
    for mark, group, fraction in ((".", ",", r"\.\d*"), (",", ".", r",\d+"))
}
_CLOCK = re.compile(
    r"(?:(?:\d{1,4}[-./]\w{1,3}[-./]|\d\d? [a-z]{3,9} |[a-z]{3,9} \d\d?,? )\d{1,4}[T, ]+)?"
    r"(?:(\d+):)?(\d\d?):(\d\d(?:[.,]\d+)?)"
    r" ?([AP]M)? ?(?:Z|UTC|[+-]\d\d:?\d\d)?",
    re.IGNORECASE,
)
_DAY_S = 86_400
# A time of day that falls by a day, less at most this, has passed midnight.
_MIDNIGHT_GAP_S = 60
# Below this origin a float keeps ten decimals of a time.
_SMALL_ORIGIN = 1e6


def kind_of(cell: str) -> Kind:
    cell = _plain(cell)
    if cell.lower() in _MISSING:
        return "missing"
    if any(pattern.fullmatch(cell) for pattern in _NUMBER.values()):
        return "number"
    return "clock" if _CLOCK.fullmatch(cell) else "text"


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark shown by the cells that can be read only one way, as "1,234" cannot."""
    votes = 0
    for cell in map(_plain, cells):
        votes += bool(_NUMBER["."].fullmatch(cell)) - bool(_NUMBER[","].fullmatch(cell))
    return None if votes == 0 else "." if votes > 0 else ","


def parse_numbers(cells: Sequence[str], mark: str | None, where: Callable[[int], str]) -> Floats:
    """NaN for a missing cell. With no `mark`, a point is decimal and a comma is refused."""
    return np.array(_canonical(cells, mark, where), dtype=np.float64)


def parse_times(
    cells: Sequence[str], mark: str | None, where: Callable[[int], str]
) -> tuple[Floats, float]:
    """The times counted from the first, and the first."""
    numbers = _canonical(cells, mark, where)
    times = np.array(numbers, dtype=np.float64)
    origin = float(times[0])
    if not np.isfinite(times).all():
        return times, origin
    if abs(origin) < _SMALL_ORIGIN:
        return times - origin, origin
    # A float cannot hold a Unix time to the nanosecond, so subtract before converting.
    first = Decimal(numbers[0])
    return np.array([float(Decimal(number) - first) for number in numbers]), origin


def parse_clock(cells: Sequence[str], where: Callable[[int], str]) -> Floats:
    """Seconds from the first of a column of ISO timestamps or times of day."""
    try:
        first = datetime.fromisoformat(cells[0].strip())
        return np.array(
            [(datetime.fromisoformat(cell.strip()) - first).total_seconds() for cell in cells]
        )
    except (ValueError, TypeError):
        # The order of day and month is unknown in other dates, and the time of day is enough.
        seconds = np.empty(len(cells))
    for i, cell in enumerate(cells):
        if not (match := _CLOCK.fullmatch(_plain(cell))):
            raise ReadError(f"{where(i)} is not a time. Correct or remove the line.")
        hours = int(match[1] or 0)
        if match[4]:
            hours = hours % 12 + 12 * (match[4].upper() == "PM")
        seconds[i] = 3600 * hours + 60 * int(match[2]) + float(match[3].replace(",", "."))
    seconds[1:] += _DAY_S * np.cumsum(np.diff(seconds) < _MIDNIGHT_GAP_S - _DAY_S)
    return seconds - float(seconds[0])


def _plain(cell: str) -> str:
    # A spreadsheet keeps a number as text with a leading apostrophe.
    return unicodedata.normalize("NFKC", cell).translate(_PLAIN).strip().strip("'")


def _canonical(cells: Sequence[str], mark: str | None, where: Callable[[int], str]) -> list[str]:
    """The cells as `float` reads them."""
    numbers = []
    for i, cell in enumerate(cells):
        # Swapping the marks makes `float` refuse a point in a column of decimal commas.
        number = cell.replace(".", ";").replace(",", ".") if mark == "," else cell
        try:
            float(number)
        except ValueError:
            number = _respell(cell, mark, partial(where, i))
        numbers.append(number)
    return numbers


def _respell(cell: str, mark: str | None, where: Callable[[], str]) -> str:
    cell = _plain(cell)
    if cell.lower() in _MISSING:
        return str(math.nan)
    if mark is None and "," in cell and kind_of(cell) == "number":
        raise ReadError(
            f"the comma at {where()} may mark decimals or thousands. "
            "Save the file with decimal points and no thousands separators."
        )
    if not _NUMBER[mark or "."].fullmatch(cell):
        fault = "has the wrong decimal mark" if kind_of(cell) == "number" else "is not a number"
        raise ReadError(f"{where()} {fault}. Correct it, or leave the cell empty if it is missing.")
    return re.sub(r"[. ']" if mark == "," else r"[, ']", "", cell).replace(",", ".")
