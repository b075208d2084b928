"""Turns a recording into a `Run`.

The plant's account is used where it was recorded. With a device that sends no telemetry, the
samples and the fates come from what the controller received.
"""

import math
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from dbs_protocol import messages as wire
from dbs_protocol.errors import InputError
from dbs_protocol.telemetry import Delivery, Event, Record, Series, Traffic
from dbsloop.recording.records import read_config, read_records, run_folder
from dbsloop.recording.run import COMMANDS, STIMULATION, Array, Run, Table


def load(path: str | Path) -> Run:
    """Open a run's folder. It need not have ended well."""
    folder = run_folder(path)
    stream = _Stream()
    for side, record in read_records(folder):
        stream.add(side, record)
    if not stream.series["samples"] and stream.device:
        for _, record in read_records(folder):
            if isinstance(record, Traffic):
                stream.add_traffic(record)
    if not stream.series["samples"]:
        raise InputError(f"The recording in {folder} has no samples.")
    return stream.to_run(folder)


def _join(parts: list[Series], rows: int = 0) -> Array:
    """One array, with NaN between the parts. It uses `parts` up, to halve the memory needed."""
    width = len(parts[0].columns)
    rows = rows or max(part.first + len(part.data) // (8 * width) for part in parts)
    joined = np.full((rows, width), math.nan)
    while parts:
        part = parts.pop()
        space = joined[part.first :]
        block = np.frombuffer(part.data).reshape(-1, width)[: len(space)]
        space[: len(block)] = block
    return joined


def _columns(parts: list[Series], rows: int = 0) -> dict[str, Array]:
    return dict(zip(parts[0].columns, _join(parts, rows).T, strict=True)) if parts else {}


class _Stream:
    def __init__(self) -> None:
        self.device: dict[str, Any] = {}
        self.series: defaultdict[str, list[Series]] = defaultdict(list)
        self._model: dict[str, float] = {}
        self._switch_on_s: float | None = None
        self._asked: dict[int, wire.Command] = {}
        self._commands: list[tuple[int, float, str, str]] = []
        self._pieces: list[Table] = []
        self._strategy: list[Event] = []
        self._events: list[dict[str, Any]] = []

    def add(self, side: str, record: Record) -> None:
        match record:
            case Series():
                self.series[record.name].append(record)
            case Delivery():
                self._settle(record.command, record.fate)
            case Event(name="device"):
                self.device = record.values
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
        self._asked |= {command.id: command for command in traffic.commands}
        channels, parts = tuple(self.device["channels"]), self.series["samples"]
        for raw in traffic.received:
            try:
                message = wire.decode_from_device(raw)
            except wire.MALFORMED:
                continue
            if isinstance(message, wire.Fate) and message.id in self._asked:
                self._settle(self._asked.pop(message.id), message)
            elif (
                isinstance(message, wire.Frame) and len(message.samples) % (8 * len(channels)) == 0
            ):
                parts.append(Series("samples", message.first_sample, channels, message.samples))

    def _settle(self, command: wire.Command, fate: wire.Fate) -> None:
        tick_hz, step_ma = self.device["tick_hz"], self.device["step_ma"]
        self._commands.append((command.id, command.onset / tick_hz, fate.outcome, fate.reason))
        if fate.outcome != "delivered":
            return
        rows = []
        for channel, waveform in command.waveforms:
            tick = fate.tick
            for ticks, steps in waveform:
                if steps:
                    rows.append(
                        (command.id, channel, tick / tick_hz, ticks / tick_hz, steps * step_ma)
                    )
                tick += ticks
        self._pieces.append(np.array(rows, STIMULATION))

    def to_run(self, folder: Path) -> Run:
        samples = _join(self.series["samples"])
        rows = len(samples)
        estimates = _columns(self.series["estimates"], rows)
        real, imaginary = estimates.values() or np.full((2, rows), math.nan)
        strategy = {
            name: np.array([event.values.get(name, math.nan) for event in self._strategy], float)
            for name in (self._strategy[-1].values if self._strategy else ())
        }
        if strategy:
            strategy["time_s"] = np.array([event.time_s for event in self._strategy])
        return Run(
            folder=folder,
            config=read_config(folder),
            device=self.device,
            model=self._model,
            spikes=_columns(self.series["spikes"]),
            stimulation_start_s=self._switch_on_s,
            samples=samples,
            truth=_columns(self.series["truth"], rows),
            phase_rad=np.arctan2(imaginary, real),
            amplitude=np.hypot(real, imaginary),
            stimulation=np.concatenate([np.empty(0, STIMULATION), *self._pieces]),
            commands=np.sort(np.array(self._commands, COMMANDS), order="id"),
            frames=_columns(self.series["frames"]),
            strategy=strategy,
            events=sorted(self._events, key=lambda event: event["time_s"]),
        )
