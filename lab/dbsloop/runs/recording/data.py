"""A recorded run, as numpy arrays."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dbs_protocol.wire.events import EventName
from dbs_protocol.wire.records import Series

Array = NDArray[np.float64]
Table = NDArray[np.void]

STIMULATION = np.dtype(
    [
        ("command", np.int64),
        ("channel", np.int64),
        ("start_s", np.float64),
        ("duration_s", np.float64),
        ("current_ma", np.float64),
    ]
)
COMMANDS = np.dtype(
    [("id", np.int64), ("onset_s", np.float64), ("outcome", "U9"), ("reason", "U16")]
)
_MARKED: dict[str, str] = {EventName.MARKER: "", EventName.CHANGED: "set "}


def rows_of(series: Series) -> Array:
    return np.frombuffer(series.data).reshape(-1, len(series.columns))


@dataclass(frozen=True, eq=False, repr=False)
class RunData:
    """Arrays have a row for each sample unless said. NaN marks what was lost or never known."""

    folder: Path | None
    config: dict[str, Any]
    device: dict[str, Any]
    """What the device announced at the handshake."""
    model: dict[str, float]
    """What a simulation recorded about itself, such as its `frequency_hz`."""
    started_unix_s: float
    """When the recorder started."""
    version: str
    """Of the dbsloop that made it."""
    stimulation_start_s: float | None
    first_sample: int
    """The device's index of the first row. It is 0 unless the recorder joined a running stream."""
    samples: Array
    """What the device measured, with a column for each of `channels`."""
    truth: dict[str, Array]
    """A simulation's true state, which the controller never saw."""
    spikes: dict[str, Array]
    """The `time_s` and `unit` of each spike, where the model has them."""
    phase_rad: Array
    amplitude: Array
    stimulation: Table
    """A row for each delivered piece of constant current."""
    uncertain: Table
    """The same for the pieces that may or may not have been played."""
    commands: Table
    """A row for each command that reached the device, or may have."""
    answered_frames: NDArray[np.int64]
    """For each of those, the number of the frame that it answered."""
    frames: dict[str, Array]
    """A row for each frame, as the plant timed it."""
    first_frame: int
    strategy: dict[str, Array]
    """What the strategy had learnt at each of `strategy["time_s"]`."""
    response: dict[str, Array]
    """The last response to a pulse that the strategy had learnt, if it learns one."""
    blocks: list[dict[str, Any]]
    """An experiment's blocks as they were given, those that were cut among them."""
    events: list[dict[str, Any]]

    @property
    def rate_hz(self) -> float:
        return float(self.device["rate_hz"])

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(self.device["channels"])

    @property
    def is_experiment(self) -> bool:
        return bool(self.config.get("experiment", {}).get("conditions"))

    @property
    def markers(self) -> list[tuple[float, str]]:
        """The time and the text of each marker, and of each change that a person made."""
        return [
            (each["time_s"], _MARKED[each["name"]] + each["detail"])
            for each in self.events
            if each["name"] in _MARKED
        ]

    @cached_property
    def time_s(self) -> Array:
        return (self.first_sample + np.arange(len(self.samples))) / self.rate_hz

    def __repr__(self) -> str:
        seconds = len(self.samples) / self.rate_hz
        return f"<Run of {self.device['name']}: {seconds:g} s, {len(self.commands)} commands>"
