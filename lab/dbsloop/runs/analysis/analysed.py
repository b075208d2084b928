"""A run's data with its summary, as the report needs it."""

from functools import cached_property
from typing import Any

from dbsloop.runs.analysis.summary import summarize
from dbsloop.runs.recording.data import RunData


class Analysed(RunData):
    @cached_property
    def summary(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return self.outline.summary if self.shelf else summarize(self)
