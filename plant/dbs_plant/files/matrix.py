"""Which way time runs in a matrix that does not say."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dbs_plant.files.signal_file import MIN_SAMPLES, Trace

# Records are judged by at most so many of them and of their samples, and by at least so many.
_JUDGED, _FEWEST = 64, 12
# From one record to the next, the step is under this many usual ones, and under this share of what
# it would be between unrelated samples.
_SEAM, _UNRELATED = 1.8, 0.45


def channel_rows(array: NDArray[Any]) -> NDArray[Any] | None:
    """A vector or a matrix as channels by samples, where the long axis is time."""
    rows = np.atleast_2d(array.squeeze())
    if rows.ndim > 2 or rows.shape[0] == rows.shape[1] > 1:
        return None
    return rows if rows.shape[0] < rows.shape[1] else rows.T


def end_to_end(array: NDArray[Any]) -> Trace | None:
    """The one signal, if each row or each column goes on where the last one ends."""
    array = array.squeeze()
    for records in (array, array.T) if array.ndim == 2 else ():
        if len(records) < _FEWEST or records.shape[1] < MIN_SAMPLES:
            continue
        starts, ends = (
            records[:_JUDGED, :_JUDGED].astype(float),
            records[:_JUDGED, -1].astype(float),
        )
        seam = np.abs(starts[1:, 0] - ends[:-1]).mean()
        along, across = (np.abs(np.diff(starts, axis=axis)).mean() for axis in (1, 0))
        if seam < _SEAM * along and max(seam, along) < _UNRELATED * across:
            note = (
                f"Its {len(records)} records of {records.shape[1]} samples follow on from each "
                "other, so they are read as one channel."
            )
            return Trace(records.astype(np.float64).ravel(), notes=(note,))
    return None
