"""Results on the terminal."""

import json
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dbsloop.runs.recording import CONFIRM_FILE

# At least this, so that the text starts in the same column from run to run.
_LABEL_WIDTH = 12


def conclude(
    figures: dict[str, Any], lines: Sequence[tuple[str, str]], report: Path, as_json: bool
) -> None:
    """A command's last words: one JSON object, or labelled lines. Either names the report."""
    if as_json:
        print(json.dumps(figures | {"out": str(report.parent), "report": str(report)}))
    else:
        width = max([_LABEL_WIDTH, *(len(label) for label, _ in lines)])
        for label, text in (*lines, ("Report", report)):
            print(f"{label:<{width}} {text}")


def next_step(folder: Path) -> list[tuple[str, str]]:
    path = folder / CONFIRM_FILE
    return [("To confirm", f"dbsloop run {shlex.quote(str(path))}")] if path.exists() else []


def print_table(rows: Sequence[Mapping[str, Any]]) -> None:
    """The first row's keys are the header. Text goes left and numbers go right."""
    lines = [list(rows[0]), *([_cell(row.get(key)) for key in rows[0]] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    sides = ["<" if isinstance(value, str) else ">" for value in rows[0].values()]
    for line in lines:
        cells = zip(line, sides, widths, strict=True)
        print("  ".join(f"{cell:{side}{width}}" for cell, side, width in cells).rstrip())
    print()


def _cell(value: Any) -> str:
    if value is None:
        return "-"
    return f"{value:.5g}" if isinstance(value, float) else str(value)
