"""Writes a run as CSV files."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from dbs_protocol.errors import DbsloopError
from dbsloop.runs.analysis.about import about
from dbsloop.runs.recording.data import RunData, Table

Columns = Sequence[tuple[str, NDArray[Any]]]
_ROWS_AT_ONCE = 5000


def export_csv(run: RunData, folder: Path) -> list[Path]:
    def pieces(table: Table) -> list[Columns]:
        return [[(name, table[name]) for name in table.dtype.names or ()]]

    tables: dict[str, Iterable[Columns]] = {
        "samples.csv": (
            [
                ("time_s", time_s),
                *zip(run.channels, part.samples.T, strict=True),
                *part.truth.items(),
            ]
            for time_s, part in run.parts()
        ),
        "estimates.csv": (
            [("time_s", time_s), ("phase_rad", part.phase_rad), ("amplitude", part.amplitude)]
            for time_s, part in run.parts()
        ),
        "stimulation.csv": pieces(run.stimulation),
    }
    if len(run.uncertain):
        tables["uncertain.csv"] = pieces(run.uncertain)
    lists: dict[str, Sequence[Mapping[str, Any]]] = {
        "about.csv": [about(run)],
        "markers.csv": [{"time_s": time_s, "text": text} for time_s, text in run.markers],
    }
    try:
        for name, columns in tables.items():
            _write(folder / name, columns)
        for name, rows in lists.items():
            if rows:
                write_rows(folder / name, rows)
    except OSError as error:
        raise DbsloopError(f"Cannot write {folder / name}: {error.strerror}.") from None
    return [folder / name for name, content in (*tables.items(), *lists.items()) if content]


def write_rows(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """The first row's keys are the header."""
    with path.open("w", encoding="utf-8", newline="") as file:
        for row in (list(rows[0]), *(list(row.values()) for row in rows)):
            cells = (as_text(cell) if isinstance(cell, str) else cell for cell in row)
            csv.writer(file, lineterminator="\n").writerow(cells)


def _write(path: Path, parts: Iterable[Columns]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        for number, columns in enumerate(parts):
            if number == 0:
                writer.writerow(as_text(name) for name, _ in columns)
            for start in range(0, len(columns[0][1]), _ROWS_AT_ONCE):
                lists = (values[start : start + _ROWS_AT_ONCE].tolist() for _, values in columns)
                writer.writerows(zip(*lists, strict=True))


def as_text(name: str) -> str:
    """A spreadsheet would run a channel's name that looks like a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
