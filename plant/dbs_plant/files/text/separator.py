"""Find how the lines of a text table divide into cells."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence

from dbs_plant.files.signal_file import ReadError
from dbs_plant.files.text.cells import kind_of

WHITESPACE = " "
# Text never holds this character, so it leaves each line whole.
ONE_COLUMN = "\0"

# A spreadsheet's "#N/A" and "#DIV/0!" are cells.
COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//)+")
DECLARATION = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
# What holds for this share of the lines holds for the table. The rest may be damaged.
_MOST = 0.9
# So many first cells that rise evenly are an index or a time.
_RAMP_CELLS = 20


def split(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """The rows, each with the number of the line on which it ends."""
    if separator == WHITESPACE:
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            yield reader.line_num, row
    except csv.Error as error:
        raise ReadError(
            f"the text up to line {reader.line_num} is not a table ({error}). "
            "Close any open quote, and save one sample a line."
        ) from error


def split_line(line: str, separator: str) -> list[str]:
    return [cell.strip() for _, row in split([line], separator) for cell in row]


def find_separator(lines: Sequence[str]) -> str:
    """The separator that a `sep=` line declares, or else the one that gives the most numbers.

    None of `lines` is empty or a comment.
    """
    if lines and (declared := DECLARATION.fullmatch(lines[0])):
        return declared[1]
    # The later half is past any title and header.
    body = lines[len(lines) // 2 :]
    comma = _score(body, ",")
    for separator in "\t;|":
        if _score(body, separator) >= max(comma, 1):
            return separator
    # A comma that is not inside a number separates cells, whatever spaces those cells hold.
    words = (word for line in body for word in split_line(line, WHITESPACE) if "," in word)
    stray_commas = comma and 2 * sum(kind_of(word) == "text" for word in words) > len(body)
    if not stray_commas and _score(body, WHITESPACE) >= max(comma, 1):
        return WHITESPACE
    return _comma_role(lines)


def _score(lines: Sequence[str], separator: str) -> int:
    rows = [split_line(line, separator) for line in lines]
    if 2 * sum(len(row) > 1 for row in rows) < len(rows):
        return 0
    return sum(kind_of(cell) in ("number", "clock") for row in rows for cell in row)


def _comma_role(lines: Sequence[str]) -> str:
    """Tell columns from a single column in which "1,5" is one and a half."""
    kinds = [kind_of(line.replace('"', "") if line.count('"') == 2 else line) for line in lines]
    later = [kind for kind in kinds[len(kinds) // 2 :] if kind != "missing"]
    if later.count("number") <= _MOST * len(later):
        return ","
    data = [line.strip() for line, kind in zip(lines, kinds, strict=True) if kind == "number"]
    pairs = [line.split(",") for line in data if "," in line and '"' not in line]
    if not pairs:
        return ONE_COLUMN
    if any("." in line for line in data) and len(pairs) == len(data):
        return ","
    firsts = [pair[0] for pair in pairs]
    if len(set(firsts)) == len(data) and _rises_evenly(firsts[:_RAMP_CELLS]):
        return ","
    # No integer is written as -0, and no row of two columns lacks its comma.
    if "-0" in firsts or len(pairs) < _MOST * len(data):
        return ONE_COLUMN
    if first := kinds.index("number"):
        return "," if len(split_line(lines[first - 1], ",")) > 1 else ONE_COLUMN
    if any(re.match(r"0\d", pair[1]) for pair in pairs):
        return ONE_COLUMN
    raise ReadError(
        f"a line such as {','.join(pairs[0])!r} may be two columns or one number with a decimal "
        "comma. Add a header line that names the columns."
    )


def _rises_evenly(cells: Sequence[str]) -> bool:
    if not all(cell.isdecimal() for cell in cells):
        return False
    return len({int(cells[i + 1]) - int(cells[i]) for i in range(len(cells) - 1)}) == 1
