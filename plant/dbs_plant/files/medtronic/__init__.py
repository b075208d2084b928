"""The JSON of Medtronic's sensing implants."""

import json
from pathlib import Path
from typing import Any

from dbs_plant.files.medtronic import percept, summit
from dbs_plant.files.signal_file import ReadError, SignalFile
from dbs_protocol.system.encoding import read_text

# Summit's program leaves its file open like this when it is not ended in order.
_ENDINGS = ("", "]", "}]", "]}]")


def open_json(path: Path) -> SignalFile:
    tree = _parse(read_text(path))
    if found := summit.read(tree) or percept.read(tree):
        return found
    raise ReadError(
        "there is no TimeDomainData. JSON is read as a Medtronic Percept report, which must have "
        "BrainSense streaming or a survey, or as Summit RC+S's RawDataTD.json."
    )


def _parse(text: str) -> Any:
    errors: list[Exception] = []
    for ending in _ENDINGS if text.lstrip().startswith("[") else _ENDINGS[:1]:
        try:
            return json.loads(text.rstrip(", \n") + ending)
        except (ValueError, RecursionError) as error:
            errors.append(error)
    raise ReadError(f"this is not valid JSON ({errors[0]}). Export the report again.")
