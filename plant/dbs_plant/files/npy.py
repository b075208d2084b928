"""NumPy's .npy files."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dbs_plant.files.signal_file import ReadError, SignalFile, Trace


def open_npy(path: Path) -> SignalFile:
    try:
        # Mapping the file reads only the chosen rows, and never unpickles.
        array = np.lib.format.open_memmap(path, mode="r")
    except Exception as error:  # A damaged header raises whatever Python's own parser does.
        raise ReadError(
            f"this is not a complete .npy array of numbers ({error}). "
            "Save a numeric array with numpy.save."
        ) from error
    if array.dtype.kind not in "iuf":
        raise ReadError(f"the array holds {array.dtype}, not real numbers. Save it as floats.")
    rows = channel_rows(array)
    if rows is None:
        raise ReadError(
            f"the array has shape {array.shape}, so it has no one time axis. "
            "Save a vector, or a matrix with more samples than channels."
        )
    return SignalFile(
        [f"channel {i}" for i in range(len(rows))],
        lambda picks: [Trace(np.array(rows[i], dtype=np.float64)) for i in picks],
    )


def channel_rows(array: NDArray[Any]) -> NDArray[Any] | None:
    """A vector or a matrix as channels by samples, where the long axis is time."""
    rows = np.atleast_2d(array.squeeze())
    if rows.ndim > 2 or rows.shape[0] == rows.shape[1] > 1:
        return None
    return rows if rows.shape[0] < rows.shape[1] else rows.T
