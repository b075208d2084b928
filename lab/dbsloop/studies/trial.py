"""One run as a job, and its figures as one row of a table."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from dbsloop.config import Config
from dbsloop.design.cache import table_path, with_table
from dbsloop.runs.export.csv_format import write_table
from dbsloop.runs.run import Run
from dbsloop.session.runner import run

Row = dict[str, Any]

# They differ from machine to machine, or are in the config already.
_LEFT_OUT = (
    "about",
    "markers",
    "version",
    "date",
    "clock",
    "seed",
    "latency_us",
    "send_lateness_us",
    "notes",
)


def portable(config: Config) -> dict[str, Any]:
    """Return the config as dicts for another process: on the inline clock, with its table
    designed."""
    config = with_table(config, table_path(config))
    return config.model_dump(exclude_none=True) | {"clock": "inline", "monitor": {}}


def figures(config: dict[str, Any], seed: int) -> Row:
    return summary_row(run(config, seed=seed))


def summary_row(finished: Run) -> Row:
    return flatten({key: value for key, value in finished.summary.items() if key not in _LEFT_OUT})


def flatten(table: Mapping[str, Any], prefix: str = "") -> Row:
    row: Row = {}
    for key, value in table.items():
        row |= (
            flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        )
    return row


def as_row(result: Row | Exception) -> Row:
    if isinstance(result, Exception):
        return {"error": " ".join(str(result).split()) or type(result).__name__}
    return result | {"error": None}


def write_csv(path: Path, rows: Sequence[Row], first: Iterable[str]) -> None:
    """A column that is empty in every row is left out, unless it is among the first."""
    filled = (key for row in rows for key, value in row.items() if value is not None)
    columns = [*(key for key in dict.fromkeys([*first, *filled]) if key != "error"), "error"]
    write_table(path, columns, (map(row.get, columns) for row in rows))
