"""Writes a run as CSV files."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from dbs_protocol.errors import DbsloopError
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
    for name, columns in tables.items():
        try:
            _write(folder / name, columns)
        except OSError as error:
            raise DbsloopError(f"Cannot write {folder / name}: {error.strerror}.") from None
    return [folder / name for name in tables]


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
