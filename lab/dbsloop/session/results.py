"""Writes a finished run's summary and report beside its recording."""

import json
from pathlib import Path

from dbs_protocol.errors import DbsloopError
from dbsloop.runs.analysis.measured import measured
from dbsloop.runs.analysis.summary import rows_of_blocks
from dbsloop.runs.export.experiment_files import write_experiment
from dbsloop.runs.recording import SUMMARY_FILE
from dbsloop.runs.recording.output import write_text
from dbsloop.runs.report.whole import write_report
from dbsloop.runs.run import Run


def write_results(finished: Run, out: Path) -> Path:
    """Return the report's path."""
    try:
        write_text(out / SUMMARY_FILE, json.dumps(finished.summary, indent=2) + "\n")
        rows = rows_of_blocks(finished.outline, measured(finished)) if finished.blocks else []
        if found := finished.summary["experiment"]:
            write_experiment(out, rows, found, finished.config)
        return write_report(finished, out, rows)
    except OSError as error:
        raise DbsloopError(f"Cannot write the report into {out}: {error.strerror}.") from None
