"""A run as users get it: its data, with its analysis and its exports at hand."""

from functools import cached_property
from pathlib import Path
from typing import Any

from dbsloop.runs.analysis.summary import summarize
from dbsloop.runs.export.mne_raw import to_mne
from dbsloop.runs.recording.data import RunData
from dbsloop.runs.recording.reader import read_run
from dbsloop.runs.recording.shelf import Part


class Run(RunData):
    @cached_property
    def summary(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return self.outline.summary if self.shelf else summarize(self)

    def to_mne(self) -> Any:
        """An `mne.io.Raw` of the samples and estimates, with an annotation for each command."""
        return to_mne(self)


def load(path: str | Path, stream: int = 0) -> Run:
    """Open a run's folder. It need not have ended well.

    A device that restarts begins a new stream, with a new clock. `stream` counts them from 0.
    """
    unread: dict[str, Any] = dict.fromkeys(Part._fields)
    return Run(**unread | vars(read_run(path, stream)))
