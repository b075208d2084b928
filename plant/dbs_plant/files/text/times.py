"""A list of times, such as those of another rig's pulses."""

import re
from pathlib import Path

import numpy as np

from dbs_plant.files.signal_file import Floats
from dbs_plant.files.text.table import read_table
from dbs_plant.files.time_axis import SECONDS, is_time_name, time_unit
from dbs_protocol.errors import InputError

_ONSET = re.compile(r"onset|start", re.IGNORECASE)


def read_times(path: Path) -> Floats:
    """Return the file's times in seconds, sorted and without duplicates."""
    names, numbers = read_table(path)
    named = [i for i, name in enumerate(names) if _ONSET.search(name) or is_time_name(name)]
    if len(columns := named or range(len(names))) != 1:
        raise InputError(
            f"{path}: which column has the times is not clear. Call it, and no other, onset_s."
        )
    unit = time_unit(names[columns[0]]) or "s"
    if unit not in SECONDS:
        raise InputError(f"{path}: its times are in {unit}. Give them in seconds.")
    times = numbers[:, columns[0]] * SECONDS[unit]
    if not np.isfinite(times).any():
        raise InputError(f"{path}: it has no times.")
    return np.unique(times[np.isfinite(times)])
