"""Turns a recording into a `Run`.

The plant's account is used where it was recorded. With a device that sends no telemetry, the
samples and the fates come from what the controller received.
"""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dbs_protocol import messages as wire
from dbs_protocol.errors import InputError
from dbs_protocol.telemetry import Delivery, Event, Record, Series, Traffic
from dbsloop.recording.records import read_config, read_records, run_folder
from dbsloop.recording.run import COMMANDS, STIMULATION, Array, Run


def load(path: str | Path, stream: int = 0) -> Run:
    """Open a run's folder. It need not have ended well.

    A device that restarts begins a new stream, with a new clock. `stream` counts them from 0.
    """
    folder = run_folder(path)
    found, streams = _Stream(), dict[int, int]()
    for side, record in _records_of(folder, stream, streams):
        found.add(side, record)
    if not 0 <= stream < max(1, len(streams)):
        raise InputError(f"The recording in {folder} has streams 0 to {len(streams) - 1}.")
    if found.device and not found.series["samples"]:
        for _, record in _records_of(folder, stream, streams):
            if isinstance(record, Traffic):
                found.add_traffic(record)
    if not found.device or not found.series["samples"]:
        raise InputError(f"The recording in {folder} has no samples.")
    if len(streams) > 1:
        found.add("recorder", Event(0.0, "streams", f"stream {stream} of 0 to {len(streams) - 1}"))
    return found.to_run(folder)


def _records_of(folder: Path, wanted: int, streams: dict[int, int]) -> Iterator[tuple[str, Record]]:
    """One stream's records. `streams` gets each stream's id, with its number."""
    current = {"plant": 0, "controller": 0}
    for side, record in read_records(folder):
        if isinstance(record, Event) and record.name == "device":
            current[side] = streams.setdefault(record.values["stream"], len(streams))
        if current.get(side, wanted) == wanted:
            yield side, record


class _Part(NamedTuple):
    """Rows with no gap, in one buffer: the memory of many small ones would not be given back."""

    first: int
    columns: tuple[str, ...]
    data: bytearray

    @property
    def end(self) -> int:
        return self.first + len(self.data) // (8 * len(self.columns))


def _join(parts: list[_Part], first: int | None = None, rows: int = 0) -> Array:
    """One array, with NaN between the parts. It uses `parts` up, to halve the memory needed."""
    width = len(parts[0].columns)
    first = min(part.first for part in parts) if first is None else first
    rows = rows or max(part.end for part in parts) - first
    if len(parts) == 1 and (parts[0].first, parts[0].end) == (first, first + rows):
        return np.frombuffer(parts.pop().data).reshape(-1, width)
    joined = np.full((rows, width), math.nan)
    while parts:
        part = parts.pop()
        space = joined[max(0, part.first - first) :]
        block = np.frombuffer(part.data).reshape(-1, width)[max(0, first - part.first) :]
        space[: len(block)] = block[: len(space)]
    return joined


def _columns(parts: list[_Part], first: int | None = None, rows: int = 0) -> dict[str, Array]:
    return dict(zip(parts[0].columns, _join(parts, first, rows).T, strict=True)) if parts else {}


class _Stream:
    def __init__(self) -> None:
        self.device: dict[str, Any] = {}
        self.series: defaultdict[str, list[_Part]] = defaultdict(list)
        self._model: dict[str, float] = {}
        self._started_unix_s = 0.0
        self._switch_on_s: float | None = None
        self._asked: dict[int, wire.Command] = {}
        self._commands: list[tuple[int, float, str, str]] = []
        self._pieces = array("q")  # command, channel, start, ticks, steps
        self._strategy: list[Event] = []
        self._events: list[dict[str, Any]] = []

    def add(self, side: str, record: Record) -> None:
        match record:
            case Series():
                self._extend(record)
            case Delivery():
                self._settle(record.command, record.fate)
            case Event(name="device"):
                self.device = record.values
            case Event(name="opened"):
                self._started_unix_s = record.values["unix_s"]
            case Event(name="model"):
                self._model = record.values
            case Event(name="strategy"):
                self._strategy.append(record)
            case Event(name="switch_on") if self._switch_on_s is None:
                self._switch_on_s = record.time_s
            case Event():
                fields = {"name": record.name, "detail": record.detail, "count": record.count}
                self._events.append({"time_s": record.time_s, "side": side, **fields})

    def add_traffic(self, traffic: Traffic) -> None:
        stream, channels = self.device["stream"], tuple(self.device["channels"])
        self._asked |= {each.id: each for each in traffic.commands if each.stream == stream}
        for raw in traffic.received:
            try:
                message = wire.decode_from_device(raw)
            except wire.MALFORMED:
                continue
            match message:
                case wire.Fate() if message.stream == stream and message.id in self._asked:
                    self._settle(self._asked.pop(message.id), message)
                case wire.Frame() if message.stream == stream and message.samples:
                    if len(message.samples) % (8 * len(channels)) == 0:
                        self._extend(
                            Series("samples", message.first_sample, channels, message.samples)
                        )

    def _extend(self, rows: Series) -> None:
        parts = self.series[rows.name]
        if not parts or parts[-1].end != rows.first:
            parts.append(_Part(rows.first, rows.columns, bytearray()))
        parts[-1].data.extend(rows.data)

    def _settle(self, command: wire.Command, fate: wire.Fate) -> None:
        self._commands.append((command.id, command.onset, fate.outcome, fate.reason))
        for channel, waveform in command.waveforms if fate.outcome == "delivered" else ():
            tick = fate.tick
            for ticks, steps in waveform:
                if steps:
                    self._pieces.extend((command.id, channel, tick, ticks, steps))
                tick += ticks

    def to_run(self, folder: Path) -> Run:
        first = min(part.first for part in self.series["samples"])
        samples = _join(self.series["samples"])
        rows, tick_hz = len(samples), self.device["tick_hz"]
        estimates = _columns(self.series["estimates"], first, rows)
        real, imaginary = estimates.values() or np.full((2, rows), math.nan)
        strategy = {
            name: np.array([event.values.get(name, math.nan) for event in self._strategy], float)
            for name in (self._strategy[-1].values if self._strategy else ())
        }
        if strategy:
            strategy["time_s"] = np.array([event.time_s for event in self._strategy])
        commands = np.sort(np.array(self._commands, COMMANDS), order="id")
        commands["onset_s"] /= tick_hz
        command, channel, start, ticks, steps = np.array(self._pieces).reshape(-1, 5).T
        columns = command, channel, start / tick_hz, ticks / tick_hz, steps * self.device["step_ma"]
        return Run(
            folder=folder,
            config=read_config(folder),
            device=self.device,
            model=self._model,
            stimulation_start_s=self._switch_on_s,
            started_unix_s=self._started_unix_s,
            first_sample=first,
            samples=samples,
            truth=_columns(self.series["truth"], first, rows),
            spikes=_columns(self.series["spikes"]),
            phase_rad=np.arctan2(imaginary, real),
            amplitude=np.hypot(real, imaginary),
            stimulation=np.asarray(np.rec.fromarrays(columns, STIMULATION)).view(STIMULATION),
            commands=commands,
            frames=_columns(self.series["frames"]),
            strategy=strategy,
            events=sorted(self._events, key=lambda event: event["time_s"]),
        )
