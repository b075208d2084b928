"""Writes a run as CSV files."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from dbs_protocol.errors import DbsloopError
from dbsloop.runs.analysis.about import about
from dbsloop.runs.recording.data import RunData

_ROWS_AT_ONCE = 20_000


def export_csv(run: RunData, folder: Path) -> list[Path]:
    channels = zip(run.channels, run.samples.T, strict=True)
    pulses = run.stimulation
    tables: dict[str, list[tuple[str, NDArray[Any]]]] = {
        "samples.csv": [("time_s", run.time_s), *channels, *run.truth.items()],
        "estimates.csv": [
            ("time_s", run.time_s),
            ("phase_rad", run.phase_rad),
            ("amplitude", run.amplitude),
        ],
        "stimulation.csv": [(name, pulses[name]) for name in pulses.dtype.names or ()],
    }
    if len(doubtful := run.uncertain):
        tables["uncertain.csv"] = [(name, doubtful[name]) for name in pulses.dtype.names or ()]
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


def _write(path: Path, columns: Sequence[tuple[str, NDArray[Any]]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(as_text(name) for name, _ in columns)
        for start in range(0, len(columns[0][1]), _ROWS_AT_ONCE):
            parts = (values[start : start + _ROWS_AT_ONCE].tolist() for _, values in columns)
            writer.writerows(zip(*parts, strict=True))


def as_text(name: str) -> str:
    """A spreadsheet would run a channel's name that looks like a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
