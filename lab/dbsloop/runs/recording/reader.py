"""Turns a recording into arrays.

The plant's account is used where it was recorded. Where it was not, the samples and the fates come
from what the controller received, and from the journal.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from dbs_protocol.errors import InputError
from dbs_protocol.wire import messages as wire
from dbs_protocol.wire.events import STATE_EVENTS, EventName
from dbs_protocol.wire.records import (
    Cutoff,
    Delivery,
    Event,
    Intent,
    Record,
    Series,
    Traffic,
    is_end,
)
from dbsloop.runs.recording import CONFIG_FILE, RECORDING_FILE
from dbsloop.runs.recording.blocks import blocks_of
from dbsloop.runs.recording.data import RunData
from dbsloop.runs.recording.lazy_reader import PER_SAMPLE, LazyReader, Part
from dbsloop.runs.recording.pulses import Pulses
from dbsloop.runs.recording.records import (
    Place,
    journal_records,
    placed_records,
    read_config,
    run_folder,
)
from dbsloop.runs.recording.series import SeriesBuffer, samples_in

MOST_HELD_BYTES = 1 << 26
"""A run with more samples and estimates leaves them in its file until they are used."""


def read_run(path: str | Path, stream: int) -> RunData:
    folder = run_folder(path)
    # Read first, as a run that ends meanwhile removes it.
    journal = list(journal_records(folder))
    found, streams = _Stream(), dict[int, int]()
    for placed in _records_of(folder, stream, streams):
        found.add(*placed)
    for event in (
        each for each in journal if isinstance(each, Event) and each.name == EventName.DEVICE
    ):
        if streams.setdefault(event.values["stream"], len(streams)) == stream:
            found.device = event.values
    if not 0 <= stream < max(1, len(streams)):
        raise InputError(f"The recording in {folder} has streams 0 to {len(streams) - 1}.")
    if found.device:
        found.add_journal(journal)
        if not found.plant_is_whole:
            with_samples = not found.series["samples"]
            for _, record, place in placed_records(folder):
                if isinstance(record, Traffic):
                    found.add_traffic(record, with_samples, place)
        if not found.series["samples"] and any(isinstance(each, Intent) for each in journal):
            found.add_unknown_sample()  # only the pulses are left
    if not found.series["samples"] and stream == 0 and len(streams) > 1:
        # A plant that restarts first hears its controller speak of the stream before.
        return read_run(path, 1)
    if not found.device or not found.series["samples"]:
        damage = [f" It is damaged: {each['detail']}." for each in found.named(EventName.DAMAGED)]
        raise InputError(f"The recording in {folder} has no samples.{''.join(damage[:1])}")
    if len(streams) > 1:
        found.add(
            "recorder", Event(0.0, EventName.STREAMS, f"stream {stream} of 0 to {len(streams) - 1}")
        )
    return found.to_run(folder)


def _records_of(
    folder: Path, wanted: int, streams: dict[int, int]
) -> Iterator[tuple[str, Record, Place]]:
    """Yield the records of stream number `wanted`, and fill `streams` with each id's number."""
    current = {"plant": 0, "controller": 0}
    for side, record, place in placed_records(folder):
        if isinstance(record, Event) and record.name == EventName.DEVICE:
            current[side] = streams.setdefault(record.values["stream"], len(streams))
        if current.get(side, wanted) == wanted:
            yield side, record, place


class _Stream:
    def __init__(self) -> None:
        self.device: dict[str, Any] = {}
        self.series: defaultdict[str, SeriesBuffer] = defaultdict(SeriesBuffer)
        self._model: dict[str, float] = {}
        self._opened: dict[str, Any] = {}
        self._switch_on_s: float | None = None
        self._pulses = Pulses()
        self._strategy: list[Event] = []
        self._blocks: list[Event] = []
        self._state: str = EventName.ARMED
        self._response: dict[str, list[float]] = {}
        self._held_s: defaultdict[str, float] = defaultdict(float)
        self._events: list[dict[str, Any]] = []
        self._device_ended = self._hears_this_stream = False
        self._last_fate = self._bytes = 0

    def named(self, *names: str) -> list[dict[str, Any]]:
        return [event for event in self._events if event["name"] in names]

    @property
    def plant_is_whole(self) -> bool:
        """Whether the plant's own account is here from its start to its end."""
        ended = any(event["side"] == "plant" for event in self.named(EventName.END))
        return ended and not self.named(
            EventName.JOINED_LATE, EventName.TELEMETRY_LOST, EventName.DAMAGED
        )

    def add(self, side: str, record: Record, place: Place = (0, 0)) -> None:
        match record:
            case Series():
                self._extend(record, place)
            case Delivery():
                self._settle(record.command, record.fate)
            case Cutoff():
                self._pulses.cut(record.cut)
            case Event(name=EventName.DEVICE):
                self.device = record.values
            case Event(name=EventName.OPENED):
                self._opened = record.values
            case Event(name=EventName.MODEL):
                self._model = record.values
            case Event(name=EventName.STRATEGY):
                self._strategy.append(record)
            case Event(name=EventName.BLOCK | EventName.BLOCK_END):
                self._blocks.append(record)
            case Event(name=EventName.HELD):
                for cause, seconds in record.values.items():
                    self._held_s[cause] += seconds
            case Event(name=EventName.RESPONSE):
                self._response = record.values
            case Event(name=EventName.SWITCH_ON) if self._switch_on_s is None:
                self._switch_on_s = record.time_s
            case Event() if record.count:
                self._add_event(side, record)

    def _add_event(self, side: str, event: Event) -> None:
        self._device_ended |= side == "plant" and is_end(event) and event.detail != "failed"
        time_s = event.time_s
        if (
            event.name in (EventName.DAMAGED, EventName.CUT_SHORT, EventName.UNFINISHED)
            and self.device
        ):
            series = self.series["samples"] or self.series["estimates"]
            time_s = series.reached / self.device["rate_hz"]
        fields = {"name": event.name, "detail": event.detail, "count": event.count}
        values = event.values
        if event.name == EventName.LINE and not values:  # older recordings have it only as text
            values = {"frequency_hz": float(event.detail.removesuffix(" Hz"))}
        self._events.append({"time_s": time_s, "side": side, **fields, "values": values})

    def add_journal(self, records: list[Record]) -> None:
        stream = self.device["stream"]
        for record in records:
            match record:
                case Intent() if record.command.stream == stream:
                    self._pulses.expect(record.command)
                case Delivery() if record.fate.stream == stream:
                    self._settle(record.command, record.fate)
                case Cutoff() if record.cut.stream == stream:
                    self._pulses.cut(record.cut)
                case Event(name=EventName.DAMAGED):
                    self._add_event("recorder", record)
                case Event(name=EventName.END):
                    self._device_ended |= record.detail != "failed"

    def add_unknown_sample(self) -> None:
        channels = tuple(self.device["channels"])
        unknown = np.full(len(channels), math.nan).tobytes()
        self.series = defaultdict(SeriesBuffer, frames=self.series["frames"])
        self._bytes = 0
        self._extend(Series("samples", 0, channels, unknown), (0, 0))

    def add_traffic(self, traffic: Traffic, with_samples: bool, place: Place) -> None:
        stream, channels = self.device["stream"], tuple(self.device["channels"])
        unsettled = self._pulses.unsettled
        for command in traffic.commands:
            if command.stream == stream:
                self._pulses.expect(command)
        for raw in traffic.received:
            try:
                message = wire.decode_from_device(raw)
            except wire.MALFORMED:
                continue
            match message:
                case wire.Fate() if message.stream == stream and message.id in unsettled:
                    self._settle(unsettled[message.id], message)
                case wire.Cut() if message.stream == stream:
                    self._pulses.cut(message)
                case wire.Status() if with_samples and message.stream == stream:
                    self._follow(message)
                case wire.Welcome():
                    self._hears_this_stream = message.stream == stream
                case wire.Bye():
                    self._device_ended |= self._hears_this_stream
                case wire.Frame() if with_samples:
                    for series in samples_in(message, stream, channels):
                        self._extend(series, place)

    def _follow(self, status: wire.Status) -> None:
        if (name := STATE_EVENTS[status.state]) != self._state:
            self._state = name
            self._add_event(
                "plant", Event(status.tick / self.device["tick_hz"], name, status.reason)
            )

    def _extend(self, rows: Series, place: Place) -> None:
        self.series[rows.name].add(rows, place)
        self._bytes += len(rows.data) if rows.name in PER_SAMPLE else 0
        if self._bytes > MOST_HELD_BYTES:
            for name in PER_SAMPLE:
                self.series[name].forget_rows()

    def _settle(self, command: wire.Command, fate: wire.Fate) -> None:
        self._pulses.settle(command, fate)
        self._last_fate = max(self._last_fate, fate.tick)

    def _alive_until_s(self, last_sample: int) -> float:
        """Return the last time at which the device is known to have been running.

        It is infinite unless the device may have died in the middle of a waveform.
        """
        doubted = self.named(EventName.DEVICE_LOST, EventName.CUT_SHORT) or any(
            event["detail"] == "plant" for event in self.named(EventName.UNFINISHED)
        )
        if self._device_ended or not doubted:
            return math.inf
        rate_hz, tick_hz = self.device["rate_hz"], self.device["tick_hz"]
        return float(max(last_sample / rate_hz, self._last_fate / tick_hz))

    def to_run(self, folder: Path) -> RunData:
        series, lazy_reader = self.series, None
        first = series["samples"].first
        rows = series["samples"].end - first
        arrays: dict[str, Any] = dict.fromkeys(Part._fields)
        if self._bytes > MOST_HELD_BYTES:
            lazy_reader = LazyReader(folder / RECORDING_FILE, self.device, series)
        else:
            truth, estimates = (series[name].by_column(first, rows) for name in PER_SAMPLE[1:])
            arrays = Part.of(series["samples"].join(), truth, estimates)._asdict()
        strategy = {
            name: np.array([event.values.get(name, math.nan) for event in self._strategy], float)
            for name in (self._strategy[-1].values if self._strategy else ())
        }
        if strategy:
            strategy["time_s"] = np.array([event.time_s for event in self._strategy])
        if self.plant_is_whole:
            self._pulses.unsettled.clear()  # these commands never reached the plant
        pulses = self._pulses.tables(self.device, self._alive_until_s(first + rows - 1))
        return RunData(
            folder=folder,
            config=read_config(folder),
            device=self.device,
            model=self._model,
            stimulation_start_s=self._switch_on_s,
            started_unix_s=self._opened.get("unix_s", (folder / CONFIG_FILE).stat().st_mtime),
            version=self._opened.get("version", "unknown"),
            first_sample=first,
            shelf=lazy_reader,
            **arrays,
            spikes=series["spikes"].by_column(),
            **pulses._asdict(),
            frames=series["frames"].by_column(),
            first_frame=series["frames"].first,
            strategy=strategy,
            response={name: np.array(each, float) for name, each in self._response.items()},
            blocks=blocks_of(self._blocks, (first + rows - 1) / self.device["rate_hz"]),
            held_s=dict(self._held_s),
            events=sorted(self._events, key=lambda event: event["time_s"]),
        )
