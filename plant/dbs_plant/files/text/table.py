"""A small table of numbers, read whole."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from dbs_plant.files.signal_file import Floats, ReadError
from dbs_plant.files.text.layout import find_layout
from dbs_plant.files.text.lines import Lines
from dbs_plant.files.text.rows import Rows
from dbs_protocol.errors import InputError
from dbs_protocol.system.encoding import read_text


class Table(NamedTuple):
    names: list[str]
    """Empty where the file gives none."""
    numbers: Floats
    """A column for each, with NaN for an empty cell. Columns of labels are left out."""


def read_table(path: Path) -> Table:
    lines = Lines(read_text(path).split("\n"))
    try:
        layout = find_layout(lines.known)
        columns = [each for each in layout.columns if each.kind == "number"]
        if not columns:
            raise ReadError("there are no columns of numbers.")
        numbers = np.transpose(Rows(lines, layout).read(columns))
    except ReadError as error:
        raise InputError(f"{path}: {error}") from None
    return Table([each.name for each in columns], numbers)
