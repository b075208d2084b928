"""NumPy's .npy files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dbs_plant.files.matrix import channel_rows, end_to_end
from dbs_plant.files.signal_file import VALUES_AT_ONCE, Floats, ReadError, SignalFile, Trace
from dbs_protocol.errors import InputError
from dbs_protocol.system.encoding import read_bytes


def open_npy(path: Path) -> SignalFile:
    array = _mapped(path)
    if whole := end_to_end(array):
        return SignalFile(["channel 0"], lambda picks: [whole])
    if (rows := channel_rows(array)) is None:
        raise ReadError(
            f"the array has shape {array.shape}, so it has no one time axis. "
            "Save a vector, or a matrix with more samples than channels."
        )
    count, length = rows.shape

    def load(picks: Sequence[int]) -> list[Trace]:
        values, step = np.empty((len(picks), length)), VALUES_AT_ONCE // count + 1
        for start in range(0, length, step):
            # Mapped anew, as the pages that have been touched count as memory until it is closed.
            part: Any = channel_rows(_mapped(path))
            values[:, start : start + step] = part[list(picks), start : start + step]
        return [Trace(row) for row in values]

    return SignalFile([f"channel {i}" for i in range(count)], load)


def read_matrix(path: Path) -> Floats:
    read_bytes(path, 1)
    try:
        return np.array(_mapped(path), np.float64)
    except ReadError as error:
        raise InputError(f"{path}: {error}") from None


def _mapped(path: Path) -> Any:
    """Memory-map the array, which never unpickles anything."""
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except Exception as error:  # A damaged header raises whatever Python's own parser does.
        raise ReadError(
            f"this is not a complete .npy array of numbers ({error}). "
            "Save a numeric array with numpy.save."
        ) from error
    if array.dtype.kind not in "biuf":
        raise ReadError(f"the array holds {array.dtype}, not real numbers. Save it as floats.")
    return array
