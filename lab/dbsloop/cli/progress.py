"""The live line on the terminal, drawn from the telemetry as it is recorded."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from dbs_protocol.transport.link import Side
from dbs_protocol.transport.telemetry import Listener
from dbs_protocol.wire.events import EventName
from dbs_protocol.wire.records import Delivery, Event, Record, Series
from dbsloop.config import Config
from dbsloop.runs.recording.series import rows_of
from dbsloop.watch.blocks import BlockWatch

# Every second batch of telemetry: drawing takes time from the loop.
_REDRAW_S = 0.4
_STATES: dict[str, str] = {
    EventName.ARMED: "",
    EventName.DISARMED: "DISARMED: run dbsloop arm",
    EventName.STOPPED: "STOPPED",
    EventName.FAULT: "FAULT",
}
_RHYTHM: dict[str, str] = {EventName.RHYTHM_LOST: "NO RHYTHM", EventName.RHYTHM_FOUND: ""}


@contextmanager
def progress_line(config: Config) -> Iterator[Listener | None]:
    console = Console(stderr=True)
    if not console.is_terminal:
        yield None
        return
    columns = BarColumn(bar_width=14), TextColumn("{task.description}", markup=False)
    # Once it runs, it is redrawn only when telemetry comes: a thread would take time from the loop.
    with Progress(*columns, console=console, auto_refresh=False, transient=True) as progress:
        line = _Line(progress, config)
        waiting = threading.Thread(target=line.wait_for_start)
        waiting.start()
        try:
            yield line.watch
        finally:
            line.started.set()
            waiting.join()


class _Line:
    def __init__(self, progress: Progress, config: Config) -> None:
        self.started = threading.Event()
        self._progress = progress
        self._task = progress.add_task("starting", total=None)
        self._doing = "starting"
        if config.plant.source is None:
            self._doing = "loading the plant; a model's first run compiles it"
        self._baseline_s = config.controller.baseline_s
        self._rate_hz = self._time_s = self._drawn_s = 0.0
        self._amplitude = self._baseline_amplitude = self._latency_us = math.nan
        self._delivered = 0
        self._state = self._rhythm = ""
        self._blocks = BlockWatch(config.experiment.blind)
        self._blind, self._is_experiment = (
            config.experiment.blind,
            bool(config.experiment.conditions),
        )

    def wait_for_start(self) -> None:
        began_s = time.monotonic()
        while not self.started.wait(_REDRAW_S):
            text = f"{time.monotonic() - began_s:3.0f} s  {self._doing}"
            self._progress.update(self._task, description=text, refresh=True)

    def watch(self, side: Side, records: list[Record]) -> None:
        if side == "plant":
            self._doing = "waiting for the controller"
        for record in records:
            if isinstance(record, Event) and record.name == EventName.DEVICE:
                self._rate_hz, end_tick = record.values["rate_hz"], record.values["end_tick"]
                if end_tick:
                    self._progress.update(self._task, total=end_tick / record.values["tick_hz"])
            elif isinstance(record, Event):
                self._state = _STATES.get(record.name, self._state)
                self._rhythm = _RHYTHM.get(record.name, self._rhythm)
                self._blocks.note(record)
                if record.name in (EventName.MARKER, EventName.CHANGED):
                    self._progress.console.print(
                        f"{record.time_s:5.1f} s  {record.detail}", markup=False
                    )
            elif isinstance(record, Delivery):
                self._delivered += record.fate.outcome == "delivered"
            elif isinstance(record, Series) and record.data:
                self._read(record)
        if self._time_s and time.monotonic() - self._drawn_s >= _REDRAW_S:
            self._drawn_s = time.monotonic()
            if left_s := self._blocks.left_s(self._time_s):
                self._progress.update(self._task, total=self._time_s + left_s)
            self._progress.update(
                self._task, completed=self._time_s, description=self._text(), refresh=True
            )

    def _read(self, series: Series) -> None:
        self.started.set()
        rows = rows_of(series)
        if series.name == "frames":
            self._time_s = max(self._time_s, rows[-1, series.columns.index("time_s")])
            self._latency_us = float(np.median(rows[:, series.columns.index("round_trip_us")]))
        elif series.name == "estimates" and self._rate_hz:
            end_s = (series.first + len(rows)) / self._rate_hz
            self._time_s = max(self._time_s, end_s)
            self._amplitude = float(np.hypot(*rows.T).mean())
            if end_s <= self._baseline_s:
                self._baseline_amplitude = self._amplitude

    def _text(self) -> str:
        parts = [f"{self._time_s:5.1f} s", *filter(None, (self._state, self._rhythm))]
        if self._time_s <= self._baseline_s:
            parts.append("baseline")
        elif self._is_experiment:
            parts.append(self._blocks.text(self._time_s))
        elif self._baseline_amplitude > 0 and math.isfinite(self._amplitude):
            parts.append(f"rhythm {self._amplitude / self._baseline_amplitude:4.0%}")
        if self._delivered and not self._blind:
            parts.append(f"{self._delivered} stimuli")
        if math.isfinite(self._latency_us) and not self._is_experiment:
            parts.append(f"round trip {self._latency_us:.0f} µs")
        return "  ".join(parts)
