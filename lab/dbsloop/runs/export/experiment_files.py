"""What an experiment leaves beside its report: its blocks, and the config of its confirmation."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tomli_w

from dbsloop.runs.analysis.experiment.blocks import Row
from dbsloop.runs.analysis.experiment.confirmation import confirmation
from dbsloop.runs.export.csv_files import write_rows
from dbsloop.runs.recording import BLOCKS_FILE, CONFIRM_FILE
from dbsloop.runs.recording.output import write_text


def write_experiment(
    folder: Path, rows: Sequence[Row], found: dict[str, Any], config: dict[str, Any] | None
) -> None:
    """There is no `config` for another rig's file. A confirmation's may have been edited."""
    if rows:
        write_rows(folder / BLOCKS_FILE, rows)
    if config and found["p_phase"] is not None and not (folder / CONFIRM_FILE).exists():
        text = tomli_w.dumps(confirmation(config, rows, found))
        write_text(folder / CONFIRM_FILE, text)
