"""A run as users get it: its data, with its analysis and its exports at hand."""

from pathlib import Path
from typing import Any

from dbs_protocol.errors import InputError
from dbs_protocol.settings import suggestion
from dbsloop.runs.analysis.analysed import Analysed
from dbsloop.runs.export.mne_raw import to_mne
from dbsloop.runs.export.tables import to_pandas
from dbsloop.runs.recording.lazy_reader import Part
from dbsloop.runs.recording.reader import read_run
from dbsloop.runs.report.paper import drawn
from dbsloop.runs.report.whole import all_plots, card


class Run(Analysed):
    """A recorded run. `dbsloop.run` and `dbsloop.load` make one.

    Arrays have a row for each sample unless said. NaN marks what was lost or never known.
    """

    def to_pandas(self, table: str = "samples") -> Any:
        """One of its tables as a `DataFrame`.

        `samples` is indexed by time, and has each channel, the true state and the estimates. The
        others are `stimulation`, `uncertain`, `commands`, `frames`, `strategy`, `spikes`, `blocks`,
        `markers` and `events`.
        """
        return to_pandas(self, table)

    def to_mne(self) -> Any:
        """An `mne.io.Raw` of the samples and estimates, with an annotation for each command."""
        return to_mne(self)

    @property
    def plots(self) -> list[str]:
        """The names of its report's plots."""
        return [each.name for each in all_plots(self)]

    def plot(self, name: str | None = None, ax: Any = None) -> Any:
        """One of the report's plots as a Matplotlib `Figure`, by default the first.

        With `ax`, it is drawn into those axes.
        """
        known = {each.name: each for each in all_plots(self)}
        if name is not None and name not in known:
            raise InputError(
                f"This run has no plot '{name}'.{suggestion(name, known)} "
                f"It has: {', '.join(known)}."
            )
        return drawn(known[name or next(iter(known))], ax)

    def _repr_html_(self) -> str:
        return card(self)


def load(path: str | Path, stream: int = 0) -> Run:
    """Open a run's folder. It need not have ended well.

    A device that restarts begins a new stream, with a new clock. `stream` counts them from 0.
    """
    unread: dict[str, Any] = dict.fromkeys(Part._fields)
    return Run(**unread | vars(read_run(path, stream)))
