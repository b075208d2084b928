"""Writes a run as CSV files."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from dbs_protocol.errors import DbsloopError
from dbsloop.runs.analysis.about import about
from dbsloop.runs.export.csv_format import write_table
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
    write_table(path, rows[0], (row.values() for row in rows))


def _write(path: Path, parts: Iterable[Columns]) -> None:
    remaining = iter(parts)
    first = next(remaining, ())
    rows = chain.from_iterable(map(_rows, chain([first], remaining)))
    write_table(path, (name for name, _ in first), rows)


def _rows(columns: Columns) -> Iterator[tuple[Any, ...]]:
    for start in range(0, len(columns[0][1]) if columns else 0, _ROWS_AT_ONCE):
        lists = (values[start : start + _ROWS_AT_ONCE].tolist() for _, values in columns)
        yield from zip(*lists, strict=True)
