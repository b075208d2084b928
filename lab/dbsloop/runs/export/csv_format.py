"""Writes every CSV file, so that a spreadsheet never takes a text cell for a formula."""

import re
from collections.abc import Iterable
from itertools import chain
from pathlib import Path

from dbsloop.runs.recording.output import replacing

_FORMULA_STARTS = ("=", "+", "-", "@")
# Python's csv module leaves a carriage return unquoted when lines end in a line feed, and
# spreadsheets may also split cells at semicolons and tabs.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def write_table(path: Path, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Replace `path` with a CSV file. A value of None gives an empty cell."""
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        file.writelines(",".join(map(_cell, row)) + "\n" for row in chain([header], rows))


def _cell(value: object) -> str:
    if isinstance(value, float):  # Nearly every cell is one, so this case comes first.
        return str(value)
    text = "" if value is None else str(value)
    if isinstance(value, str) and text.lstrip().startswith(_FORMULA_STARTS):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
