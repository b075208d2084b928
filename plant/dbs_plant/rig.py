"""What the plant's core drives: the emulated implant, or a real board."""

import math
from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError

from dbs_plant.drivers.base import Stimulator, StimulatorSettings
from dbs_protocol.errors import InputError
from dbs_protocol.wire.device import USUAL_WATCHDOG_MS, DeviceInfo
from dbs_protocol.wire.messages import MAX_MESSAGE_BYTES, Command, Frame, Outcome
from dbs_protocol.wire.records import EventLog, Record

# Python checks this many samples' bytes in the time that numpy takes to be called.
_FEW_BYTES = 256
# The error that a frame states for a clock that cannot be followed at all.
_LOST_S = 3600.0


@dataclass(frozen=True)
class Session:
    """What a rig needs from the rest of the config."""

    seed: int = 0
    duration_s: float = math.inf
    realtime: bool = False
    allow_unbalanced: bool = False
    watchdog_ms: float = USUAL_WATCHDOG_MS


class Block(NamedTuple):
    first_sample: int
    samples: bytes
    blanked: bytes
    finite: bool
    time_s: float
    """The device's time of the last sample."""
    age_s: float = 0.0
    """The time from the last sample to the first onset that could be met when it was read."""
    clock_error_s: float = 0.0
    """The uncertainty of the source's clock at that time. It may be infinite."""

    def frame(self, stream: int, sequence: int) -> Frame:
        age_us, error_us = round(1e6 * self.age_s), round(1e6 * min(self.clock_error_s, _LOST_S))
        return Frame(stream, sequence, *self[:3], age_us, error_us)

    def is_finite_in(self, channels: tuple[int, ...], width: int) -> bool:
        """False for no channels."""
        values = np.frombuffer(self.samples).reshape(-1, width)[:, channels]
        return bool(channels and np.isfinite(values).all())


def all_finite(samples: bytes) -> bool:
    if len(samples) > _FEW_BYTES:
        return bool(np.isfinite(np.frombuffer(samples)).all())
    return all(map(math.isfinite, memoryview(samples).cast("d")))


Settled = tuple[Command, Outcome, str, int]
"""A command that has started or been missed: its outcome, the reason, and the tick."""


class Rig(ABC):
    """A source with a stimulator. Each `now_s` is the host's seconds since the stream began."""

    device: DeviceInfo
    events: EventLog
    facts: dict[str, float]
    settled: deque[Settled]
    """Filled by `advance`, even if that then fails, and emptied by the core."""
    needs_arming: bool = False
    resume_within_s: float = math.inf
    """A longer fault needs a person to arm again. If it is finite, so does a new controller."""
    time_s: float = 0.0
    """The device's time of the newest sample."""
    due_s: float = 0.0
    """When to call `advance` next."""
    skew_s: float = 0.0
    """The first onset that can be met, on the device's clock, less the host's time."""
    ended: bool = False

    @property
    def present_s(self) -> float:
        """The device's time now. No pulse that has been triggered starts later."""
        return self.time_s

    @abstractmethod
    def advance(self, now_s: float) -> list[Block]: ...

    def work_ahead(self) -> None:  # noqa: B027 - only a simulation can
        """Do the next `advance`'s work now, as no command can come before it."""

    @abstractmethod
    def schedule(self, command: Command) -> None: ...

    @abstractmethod
    def cancel(self) -> list[Command]:
        """Drop the commands that have not started."""

    def cut(self) -> list[tuple[Command, int]]:
        """End what is playing at its next balanced point, if the stimulator can.

        Return the commands that lose some current by it, each with the present tick.
        """
        return []

    def abandon(self) -> None:  # noqa: B027 - few wait to see a pulse
        """The stream is over: settle what has been triggered but not yet seen."""

    @property
    @abstractmethod
    def playing(self) -> bool: ...

    @abstractmethod
    def take_records(self) -> list[Record]: ...

    @abstractmethod
    def idle(self) -> None:
        """Called now and then before the stream begins."""

    @abstractmethod
    def close(self) -> None: ...


def describe(
    session: Session,
    stimulator: Stimulator,
    settings: StimulatorSettings,
    length: float,
    **sensing: Any,
) -> DeviceInfo:
    """The handshake's account of a rig whose stream is `length` samples long."""
    last_tick = (length - 1) * (stimulator.tick_hz / (sensing["rate_hz"] or 1))
    try:
        device = DeviceInfo(
            tick_hz=stimulator.tick_hz,
            step_ma=stimulator.step_ma,
            shapes=stimulator.shapes,
            only_waveform=stimulator.only_waveform,
            several_commands=True,
            schedules_onsets=stimulator.schedule_ahead_s > 0,
            stimulator=settings.kind,
            drives_current=stimulator.drives_current,
            resume_within_s=settings.resume_within_s
            if stimulator.drives_current and not settings.keep_armed
            else None,
            limits=settings.limits,
            unset_limits=settings.unset_limits,
            realtime=session.realtime,
            allow_unbalanced=session.allow_unbalanced,
            end_tick=math.floor(last_tick) if last_tick < 2**53 else None,
            **{"watchdog_ms": session.watchdog_ms} | sensing,
        )
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"The plant's {first['loc'][0]}: {first['msg']}.") from None
    if device.block_size > largest_block(len(device.channels)):
        raise InputError("A frame would be over 1 MiB. Lower plant.block_size.")
    return device


def largest_block(channels: int) -> int:
    return (MAX_MESSAGE_BYTES - 64) // (8 * channels + 1)


def stream_length(duration_s: float, rate_hz: float, available: int | None) -> float:
    length = min(available or math.inf, duration_s * rate_hz)
    return length if math.isinf(length) else max(1, round(length))
