"""The emulated implant with its tissue: currents in, blocks of samples out."""

from collections import deque

import numpy as np
from pydantic import Field

from dbs_plant.emulated.current_source import CurrentSource
from dbs_plant.emulated.faults import Fault, Injector
from dbs_plant.emulated.front_end import FrontEnd, FrontEndSettings
from dbs_plant.emulated.schedule import Points, Schedule
from dbs_plant.rig import Block, Rig, Session, all_finite, describe, stream_length
from dbs_plant.rig_settings import RigSettings
from dbs_protocol.errors import InputError
from dbs_protocol.wire.messages import Command
from dbs_protocol.wire.records import EventLog, Record, Series


class ImplantSettings(RigSettings):
    schedule: dict[str, Points] = Field(default_factory=dict)
    """For a key of the model, [time_s, value] points that are joined by straight lines. Before the
    first, the key has its own value; after the last, that one's."""
    front_end: FrontEndSettings = FrontEndSettings()
    faults: tuple[Fault, ...] = ()
    """To inject into the emulated implant."""


class Implant(Rig):
    def __init__(self, settings: ImplantSettings, session: Session) -> None:
        model_rng, noise_rng, fault_rng = np.random.default_rng(session.seed).spawn(3)
        self.model = model = settings.build_model(model_rng)
        self._montage = montage = settings.montage_of(model)
        if session.allow_unbalanced and not model.simulated:
            raise InputError("allow_unbalanced is for simulated plants only.")
        self._length = stream_length(session.duration_s, model.rate_hz, model.length)
        self.device = describe(
            session,
            settings.stimulator.build(),
            settings.stimulator,
            self._length,
            name=settings.model.kind,
            source="model" if model.simulated else "recording",
            channels=montage.channels,
            units=montage.units,
            rate_hz=model.rate_hz,
            block_size=settings.block_size or max(1, round(model.rate_hz / 1000)),
            stimulation_channels=model.stimulation_channels,
            artifact_free=not settings.front_end.has_artifact and not model.wired_back,
        )
        self.events, self.settled = EventLog(), deque()
        self.facts = {**model.facts, **montage.facts}
        self.faults = Injector(settings.faults, self.events, fault_rng) if settings.faults else None
        self._schedule = (
            Schedule(settings.schedule, settings.model, model) if settings.schedule else None
        )
        self._source = CurrentSource(self.device)
        self._front_end = FrontEnd(
            settings.front_end, len(model.channels), model.rate_hz, noise_rng
        )
        self._next_sample = self._first_kept = self._spikes = 0
        self._samples: list[bytes] = []
        self._truth: list[bytes] = []
        self._ready: Block | None = None
        self._plan_block()

    def advance(self, now_s: float) -> list[Block]:
        block, self._ready = self._ready or self._live(), None
        self._plan_block()
        return [block]

    def work_ahead(self) -> None:
        if not self._ready and not self.ended:
            self._ready = self._live()

    def _live(self) -> Block:
        first = self._next_sample
        if self._schedule:
            self._schedule.apply(self.time_s)
        drive, started = self._source.play(first, self._size)
        for command in started:
            self.settled.append((command, "delivered", "", command.onset))
        clean, truth = self.model.advance(drive)
        values, blanked = self._front_end.sense(clean, drive)
        self._next_sample += self._size
        self.time_s = (self._next_sample - 1) / self.device.rate_hz
        if self.faults:
            values = self.faults.spoil_signal(values, self.time_s)
        data = (self._montage.apply(values) if self._montage.sums else values).tobytes()
        self._samples.append(data)
        self._truth.append(truth.tobytes())
        return Block(first, data, blanked, all_finite(data), self.time_s)

    def _plan_block(self) -> None:
        size = self.device.block_size
        if self.faults:
            size = self.faults.block_size(size, self.time_s)
            self.skew_s = self.faults.clock_error_s(self.time_s)
        left = self._length - self._next_sample
        self._size = size if size < left else int(left)
        self.due_s = (self._next_sample + self._size - 1) / self.device.rate_hz - self.skew_s
        self.ended = self._size == 0

    def schedule(self, command: Command) -> None:
        self._source.schedule(command)

    def cancel(self) -> list[Command]:
        return self._source.cancel()

    def cut(self) -> list[tuple[Command, int]]:
        return self._source.cut(self._next_sample - 1)

    @property
    def playing(self) -> bool:
        return self._source.playing

    def take_records(self) -> list[Record]:
        spikes = self.model.take_spikes()
        records: list[Record] = [
            Series("spikes", self._spikes, ("time_s", "unit"), spikes.tobytes()),
            Series("samples", self._first_kept, self.device.channels, b"".join(self._samples)),
            Series("truth", self._first_kept, self.model.truth, b"".join(self._truth)),
        ]
        self._spikes += len(spikes)
        self._first_kept, self._samples, self._truth = self._next_sample, [], []
        return records

    def idle(self) -> None:
        pass

    def close(self) -> None:
        pass
