"""Faults that a config can inject into the emulated implant, to see how the loop bears them."""

import math
from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np
from pydantic import Field

from dbs_plant.models.base import Array
from dbs_protocol.settings import Settings
from dbs_protocol.wire import messages as wire
from dbs_protocol.wire.events import EventName
from dbs_protocol.wire.records import EventLog

SignalFault = Literal["nan", "infinity", "flat", "railed"]
FrameFault = Literal["drop", "quiet", "repeat", "swap", "empty", "resize", "burst"]
MessageFault = Literal["garbage", "truncate", "oversize"]


class Fault(Settings):
    kind: Literal[SignalFault, FrameFault, MessageFault, "clock"]
    """docs/safety.md says what each does."""
    at_s: float = Field(default=0.0, ge=0)
    """When it begins."""
    duration_ms: float = Field(default=16.0, gt=0)
    """How long it lasts. A `clock` fault lasts to the end."""
    every_s: float | None = Field(default=None, gt=0)
    """Repeat it at this interval."""
    frames: int = Field(default=12, ge=1, le=1000)
    """In a `burst`, and the most by which `resize` multiplies a frame."""
    ppm: float = Field(default=100.0, ge=-10_000, le=10_000)
    """How fast a faulty `clock` runs."""

    def active(self, time_s: float) -> bool:
        since_s = time_s - self.at_s + 1e-9
        return since_s >= 0 and since_s % (self.every_s or math.inf) < self.duration_ms / 1e3


class Injector:
    def __init__(self, faults: Sequence[Fault], events: EventLog, rng: np.random.Generator):
        self._faults, self._events, self._rng = faults, events, rng
        self._held: list[bytes] = []
        self._last = np.zeros(1)
        self._peak = 0.0

    def _active(self, time_s: float) -> dict[str, Fault]:
        return {fault.kind: fault for fault in self._faults if fault.active(time_s)}

    def block_size(self, usual: int, time_s: float) -> int:
        fault = self._active(time_s).get("resize")
        return int(self._rng.integers(1, usual * fault.frames + 1)) if fault else usual

    def clock_error_s(self, time_s: float) -> float:
        clocks = (fault for fault in self._faults if fault.kind == "clock")
        return sum(max(0.0, time_s - fault.at_s) * fault.ppm / 1e6 for fault in clocks)

    def spoil_signal(self, values: Array, time_s: float) -> Array:
        active = self._active(time_s)
        for kind in active:
            self._events.add(time_s, EventName.INJECTED, sort=kind)
        levels = {"nan": math.nan, "infinity": math.inf, "flat": self._last, "railed": self._peak}
        for kind, level in levels.items():
            if kind in active:
                return np.full(values.shape, level)
        self._last, self._peak = values[-1].copy(), max(self._peak, 10 * np.abs(values).max())
        return values

    def garbles(self, time_s: float) -> bool:
        return not self._active(time_s).keys().isdisjoint(get_args(MessageFault))

    def silences_source(self, time_s: float) -> bool:
        return "quiet" in self._active(time_s)

    def spoil_link(self, frame: wire.Frame, time_s: float) -> list[bytes]:
        """Return the messages to send in place of this frame, under the active faults."""
        active, raw = self._active(time_s), wire.encode(frame)
        if "drop" in active:
            return []
        if "empty" in active:
            raw = wire.encode(wire.Frame(frame.stream, frame.sequence, frame.first_sample, b""))
        if "garbage" in active:
            raw = self._rng.bytes(len(raw))
        if "truncate" in active:
            raw = raw[: self._rng.integers(len(raw))]
        if "oversize" in active:
            raw = raw.ljust(wire.MAX_MESSAGE_BYTES + 1, b"\0")
        self._held += [raw] * (2 if "repeat" in active else 1)
        wanted = active["burst"].frames if "burst" in active else 2 if "swap" in active else 1
        if len(self._held) < wanted:
            return []
        sent, self._held = self._held, []
        return sent[::-1] if "swap" in active else sent
