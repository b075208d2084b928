"""A real board: a source's and a stimulator's drivers, on the source's clock."""

import heapq
import math
from collections import deque
from contextlib import ExitStack
from time import perf_counter
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, SerializeAsAny

from dbs_plant.board.paced_model import PacedModel
from dbs_plant.board.sample_clock import SampleClock
from dbs_plant.drivers import SOURCES
from dbs_plant.drivers.base import Source, SourceSettings
from dbs_plant.rig import Block, Rig, Session, all_finite, describe, largest_block, stream_length
from dbs_plant.rig_settings import RigSettings
from dbs_protocol.errors import DbsloopError, InputError
from dbs_protocol.wire.messages import Command
from dbs_protocol.wire.records import EventLog, Record, Series

_SAMPLE = np.dtype("<f8")
# How often the source is read: four times in a frame.
_POLL_S = 250e-6
# By default a frame holds a millisecond of samples.
_FRAMES_PER_S = 1000
# A source that has gone quiet keeps a run of fixed length going for no longer than this.
_OVERTIME_S = 2.0


class BoardSettings(RigSettings):
    source: Annotated[SerializeAsAny[SourceSettings] | None, BeforeValidator(SOURCES.parse)] = None
    """A real board, in place of the model and the front end."""


class Board(Rig):
    def __init__(self, settings: BoardSettings, session: Session) -> None:
        if session.allow_unbalanced:
            raise InputError("allow_unbalanced is for simulated plants only.")
        if not session.realtime:
            raise InputError("A real board runs on the realtime clock only.")
        with ExitStack() as stack:
            self._stimulator = stimulator = settings.stimulator.build()
            stack.callback(stimulator.close)
            self._source, available = _open_source(settings, session)
            source = self._source
            stack.callback(source.close)
            self._length = stream_length(session.duration_s, source.rate_hz, available)
            self.device = describe(
                session,
                stimulator,
                settings.stimulator,
                self._length,
                name=(settings.source or settings.model).kind,
                source=_origin(settings),
                channels=source.channels,
                rate_hz=source.rate_hz,
                block_size=settings.block_size or max(1, round(source.rate_hz / _FRAMES_PER_S)),
                stimulation_channels=stimulator.channels,
                artifact_free=not stimulator.drives_current or settings.source is None,
            )
            self._open = stack.pop_all()
        self.events, self.facts, self.settled = EventLog(), {}, deque()
        self.needs_arming = stimulator.drives_current
        if self.needs_arming and not settings.stimulator.keep_armed:
            self.resume_within_s = settings.stimulator.resume_within_s
        self._latency_s = settings.source.latency_ms / 1e3 if settings.source else 0.0
        gap_s = settings.source.gap_ms / 1e3 if settings.source else math.inf
        self._clock = SampleClock(source.rate_hz, source.counter_modulus, gap_s, self.events)
        self._tolerance_s = settings.stimulator.onset_tolerance_us / 1e6
        self._duration_s = session.duration_s
        self._waiting: list[tuple[int, int, Command]] = []
        self._prepared: Command | None = None
        self._free_s = self._origin_s = 0.0  # both on the host's own clock
        self._kept: list[tuple[int, list[bytes]]] = []  # stretches with no gap, by first sample
        self._kept_until = 0

    def advance(self, now_s: float) -> list[Block]:
        self._origin_s = perf_counter() - now_s
        self._fire()
        blocks = self._read()
        self.due_s = now_s + _POLL_S
        if self._waiting:
            onset_s = self._waiting[0][0] / self.device.tick_hz - self.skew_s
            self.due_s = min(self.due_s, onset_s - self._stimulator.schedule_ahead_s)
        overdue = now_s > self._duration_s + _OVERTIME_S
        self.ended = self._clock.next_sample >= self._length or overdue
        return blocks

    def _read(self) -> list[Block]:
        samples, device = self._source.read(), self.device
        if samples is None or not len(samples.values):
            return []
        if samples.values.shape[1:] != (len(device.channels),):
            raise DbsloopError(f"The source gave an array of shape {samples.values.shape}.")
        blocks, most = [], largest_block(device)
        for first, values in self._clock.place(samples, perf_counter() - self._origin_s):
            wanted = values[: int(max(0, min(len(values), self._length - first)))].astype(_SAMPLE)
            for start in range(0, len(wanted), most):
                part = wanted[start : start + most]
                self.time_s = (first + start + len(part) - 1) / device.rate_hz
                data = part.tobytes()
                blocks.append(Block(first + start, data, b"", all_finite(data), self.time_s))
                self._keep(first + start, data)
        self.skew_s = self._latency_s - self._clock.offset_s
        return blocks

    def _keep(self, first: int, data: bytes) -> None:
        if first != self._kept_until or not self._kept:
            self._kept.append((first, []))
        self._kept[-1][1].append(data)
        self._kept_until = first + len(data) // (_SAMPLE.itemsize * len(self.device.channels))

    def _fire(self) -> None:
        stimulator, tick_hz = self._stimulator, self.device.tick_hz
        while self._waiting:
            command = self._waiting[0][2]
            # Loading new waveforms into a stimulator that is playing could unbalance the old ones.
            if command is not self._prepared and not self.playing:
                stimulator.prepare(command.waveforms)
                self._prepared = command
            device_s = self._device_s()
            wait_s = command.onset / tick_hz - device_s
            if wait_s < -self._tolerance_s:
                heapq.heappop(self._waiting)
                self.settled.append((command, "late", "", max(0, round(device_s * tick_hz))))
            elif wait_s <= stimulator.schedule_ahead_s and command is self._prepared:
                heapq.heappop(self._waiting)
                self._play(command, max(0.0, wait_s))
            else:
                break

    def _play(self, command: Command, delay_s: float) -> None:
        tick_hz = self.device.tick_hz
        try:
            self._stimulator.play(command.waveforms, delay_s)
        except BaseException:
            self.settled.append((command, "uncertain", "unconfirmed", command.onset))
            raise
        # It was triggered at some moment of that call. Only its end is a time that is sure.
        start_s = self._device_s() + delay_s
        ticks = max(sum(ticks for ticks, _ in each) for _, each in command.waveforms)
        self._free_s = perf_counter() + delay_s + ticks / tick_hz
        reason = "late" if start_s - command.onset / tick_hz > self._tolerance_s else ""
        self.settled.append((command, "delivered", reason, round(start_s * tick_hz)))

    def _device_s(self) -> float:
        return perf_counter() - self._origin_s + self.skew_s

    def schedule(self, command: Command) -> None:
        heapq.heappush(self._waiting, (command.onset, command.id, command))
        self.due_s = min(self.due_s, perf_counter() - self._origin_s)

    def cancel(self) -> list[Command]:
        waiting, self._waiting = sorted(self._waiting), []
        return [command for _, _, command in waiting]

    @property
    def playing(self) -> bool:
        return perf_counter() < self._free_s

    def take_records(self) -> list[Record]:
        kept, self._kept, channels = self._kept, [], self.device.channels
        return [Series("samples", first, channels, b"".join(parts)) for first, parts in kept]

    def idle(self) -> None:
        # Or the stream would begin with a backlog. A model starts at its first read instead.
        if not isinstance(self._source, PacedModel):
            self._source.read()

    def close(self) -> None:
        self._open.close()


def _origin(settings: BoardSettings) -> str:
    if settings.source:
        return "board"
    return "recording" if settings.model.kind == "recording" else "model"


def _open_source(settings: BoardSettings, session: Session) -> tuple[Source, int | None]:
    if settings.source:
        return settings.source.build(), None
    model = settings.model.build(settings.rate_hz, np.random.default_rng(session.seed))
    return PacedModel(model), model.length
