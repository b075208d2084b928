"""A list of times, such as those of another rig's pulses."""

import re
from pathlib import Path

import numpy as np

from dbs_plant.files.encoding import read_text
from dbs_plant.files.signal_file import Floats, ReadError
from dbs_plant.files.text.layout import find_layout
from dbs_plant.files.text.reader import read_numbers
from dbs_plant.files.time_axis import SECONDS, is_time_name, time_unit
from dbs_protocol.errors import InputError

_ONSET = re.compile(r"onset|start", re.IGNORECASE)


def read_times(path: Path) -> Floats:
    """In seconds, rising, and with none twice."""
    lines = read_text(path).split("\n")
    try:
        layout = find_layout(lines)
        columns = [each for each in layout.columns if each.kind == "number"]
        named = [each for each in columns if _ONSET.search(each.name) or is_time_name(each.name)]
        if len(columns := named or columns) != 1:
            raise ReadError(
                "which column has the times is not clear. Call it, and no other, onset_s."
            )
        unit = time_unit(columns[0].name) or "s"
        if unit not in SECONDS:
            raise ReadError(f"its times are in {unit}. Give them in seconds.")
        times = read_numbers(lines, layout, columns[0]) * SECONDS[unit]
        if not np.isfinite(times).any():
            raise ReadError("it has no times.")
    except ReadError as error:
        raise InputError(f"{path}: {error}") from None
    return np.unique(times[np.isfinite(times)])
