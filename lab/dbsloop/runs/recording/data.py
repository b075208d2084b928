"""A recorded run, as numpy arrays."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from dbs_protocol.wire.events import EventName
from dbsloop.runs.recording.lazy_reader import PART_VALUES, LazyReader, Part
from dbsloop.runs.recording.series import Array as Array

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
    """The version of dbsloop that made the recording."""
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
    """A row for each piece of current that may or may not have been played."""
    commands: Table
    """A row for each command that reached the device, or may have."""
    answered_frames: NDArray[np.int64]
    """For each command, the number of the frame that it answered."""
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
    held_s: dict[str, float] = field(default_factory=dict)
    """For how long after the baseline the controller could give no pulse, by cause."""
    group: int = 1
    """The decimation factor, in device samples per row. It exceeds 1 only in an outline."""
    outlined: int = 0
    """In an outline, the number of the device's samples."""
    shelf: LazyReader | None = None
    """The lazy reader from which a large run's per-sample arrays are loaded on first use."""

    def __post_init__(self) -> None:
        for name in Part._fields:
            if vars(self)[name] is None:
                del vars(self)[name]

    if not TYPE_CHECKING:  # or any misspelt attribute would pass

        def __getattr__(self, name):
            if name not in Part._fields:
                raise AttributeError(f"'Run' object has no attribute '{name}'")
            channels = slice(None if name == "samples" else 0)
            found = self.shelf.part(0, self.length, channels)._asdict()
            for key in found.keys() - ({"samples"} - {name}):
                vars(self).setdefault(key, found[key])
            return found[name]

    def __getstate__(self) -> dict[str, Any]:
        """Load every array for pickling, as another process would not have the file open."""
        return {each.name: getattr(self, each.name) for each in fields(self)} | {"shelf": None}

    def changed(self, **changes: Any) -> Self:
        """Return a copy with these fields changed, without loading any array from the file."""
        kept: dict[str, Any] = {each.name: vars(self).get(each.name) for each in fields(self)}
        return type(self)(**kept | changes)

    @property
    def outline(self) -> Self:
        """The data that is analysed and plotted.

        That is the run itself, unless it is large. Then it is the controlled channel alone,
        decimated, and `samples` has one column.
        """
        return self._outline if self.shelf else self

    @cached_property
    def _outline(self) -> Self:
        assert self.shelf is not None
        factor, first, part = self.shelf.outline(self.channel)
        return self.changed(
            **part._asdict(), group=factor, outlined=self.length, first_sample=first, shelf=None
        )

    def part(self, start: int, stop: int) -> Part:
        if self.shelf:
            return self.shelf.part(start, stop)
        rows = slice(start, stop)
        truth = {name: values[rows] for name, values in self.truth.items()}
        return Part(self.samples[rows], truth, self.phase_rad[rows], self.amplitude[rows])

    @property
    def part_rows(self) -> int:
        return min(self.length, math.ceil(PART_VALUES / (len(self.channels) + 2)))

    def parts(self) -> Iterator[tuple[Array, Part]]:
        """Yield (times, part) for the whole run, a few megabytes at a time."""
        for start in range(0, self.length, self.part_rows):
            part = self.part(start, start + self.part_rows)
            yield (self.first_sample + start + np.arange(len(part.samples))) / self.rate_hz, part

    @property
    def rate_hz(self) -> float:
        return float(self.device["rate_hz"] / self.group)

    @property
    def length(self) -> int:
        """The number of the device's samples."""
        return self.shelf.length if self.shelf else self.outlined or len(self.samples)

    @property
    def duration_s(self) -> float:
        return float(self.length / self.device["rate_hz"])

    @property
    def channel(self) -> int:
        """The index of the channel whose phase the controller estimated."""
        channel = self.config["controller"]["channel"]
        return self.channels.index(channel) if channel in self.channels else int(channel)

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(self.device["channels"])

    @property
    def units(self) -> tuple[str, ...]:
        """The unit of each channel. An unknown unit is an empty string."""
        units = tuple(self.device.get("units", ()))
        return units if len(units) == len(self.channels) else ("",) * len(self.channels)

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
        return (
            self.first_sample + np.arange(self.length if self.shelf else len(self.samples))
        ) / self.rate_hz

    def __repr__(self) -> str:
        return (
            f"<Run of {self.device['name']}: {self.duration_s:g} s, {len(self.commands)} commands>"
        )
