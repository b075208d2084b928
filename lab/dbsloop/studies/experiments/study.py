"""Analyses blocks from anywhere, and writes the results."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from dbsloop.runs.analysis.experiment.answer import answer
from dbsloop.runs.analysis.experiment.blocks import Row
from dbsloop.runs.analysis.experiment.statistics import analyse, overall
from dbsloop.runs.analysis.summary import plain
from dbsloop.runs.export.experiment_files import write_experiment
from dbsloop.runs.recording import BLOCKS_FILE, CONFIRM_FILE, REPORT_FILE, SUMMARY_FILE, folder
from dbsloop.runs.recording.output import write_text
from dbsloop.runs.recording.version import this_version
from dbsloop.runs.report.experiment import section
from dbsloop.runs.report.page import document, facts, header


class Gathered(NamedTuple):
    title: str
    facts: list[tuple[str, str]]
    rows: list[Row]
    config: dict[str, Any] | None = None
    """The config of a run that a confirmation could repeat."""


def write(gathered: Gathered, out: Path) -> tuple[Path, dict[str, Any]]:
    """The report's path, and the summary."""
    title, told, rows, config = gathered
    summary = plain({"outcome": overall(rows), "experiment": analyse(rows)})
    summary["notes"] = [text for label, text in told if label == "Note"]
    found = summary["experiment"]
    body = header(title, f"dbsloop {this_version()}", answer(found)) + facts(told)
    out = folder.claim(out, (REPORT_FILE, SUMMARY_FILE, BLOCKS_FILE, CONFIRM_FILE))
    with folder.writing_into(out):
        write_experiment(out, rows, found, config)
        write_text(out / SUMMARY_FILE, json.dumps(summary, indent=2) + "\n")
        page = document(title, body + section(rows, found))
        write_text(out / REPORT_FILE, page)
    return out / REPORT_FILE, summary
