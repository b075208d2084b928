"""A run's tables for pandas."""

from typing import Any

from dbs_protocol.errors import InputError, missing_extra
from dbs_protocol.settings import suggestion
from dbsloop.runs.analysis.measured import measured
from dbsloop.runs.analysis.summary import rows_of_blocks
from dbsloop.runs.recording.data import RunData

_AS_THEY_ARE = ("stimulation", "uncertain", "commands", "frames", "strategy", "spikes", "events")
_TABLES = ("samples", *_AS_THEY_ARE, "blocks", "markers")


def need_pandas() -> Any:
    try:
        import pandas
    except ImportError:
        raise missing_extra("pandas", "A table") from None
    return pandas


def to_pandas(run: RunData, table: str) -> Any:
    pandas = need_pandas()
    if table in _AS_THEY_ARE:
        return pandas.DataFrame(getattr(run, table))
    if table == "blocks":
        return pandas.DataFrame(rows_of_blocks(run.outline, measured(run)))
    if table == "markers":
        return pandas.DataFrame(run.markers, columns=["time_s", "text"])
    if table != "samples":
        raise InputError(
            f"There is no table '{table}'.{suggestion(table, _TABLES)} "
            f"They are: {', '.join(_TABLES)}."
        )
    index = pandas.Index(run.time_s, name="time_s")
    more = run.truth | {"phase_rad": run.phase_rad, "amplitude": run.amplitude}
    parts = pandas.DataFrame(run.samples, index, run.channels), pandas.DataFrame(more, index)
    return pandas.concat(parts, axis=1)
