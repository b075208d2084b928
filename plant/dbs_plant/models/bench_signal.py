"""No tissue: a cosine on each channel, and the stimulator wired back to the inputs."""

from collections import deque
from typing import Literal

import numpy as np
from pydantic import Field

from dbs_plant.models.base import DEFAULT_RATE_HZ, Array, Drive, Model, ModelSettings
from dbs_protocol.safety.output import MAX_CHANNELS


class BenchSignal(ModelSettings):
    kind: Literal["test-signal"] = "test-signal"
    channels: int = Field(default=1, ge=1, le=MAX_CHANNELS)
    """How many sensing channels. They all carry the same signal."""
    frequency_hz: float = Field(default=20.0, gt=0)
    """The cosine's frequency. It has a peak at time 0."""
    amplitude: float = 1.0
    """The cosine's amplitude."""
    loopback_per_ma: float = 0.0
    """What 1 mA of stimulation adds to the signal."""
    loopback_delay_ms: float = Field(default=0.0, ge=0, le=1000)
    """How long the current takes to show in the signal."""

    def build(self, rate_hz: float | None, rng: np.random.Generator) -> "Generator":
        return Generator(self, rate_hz or DEFAULT_RATE_HZ)


class Generator(Model):
    tunable = ("amplitude", "loopback_per_ma", "loopback_delay_ms")

    def __init__(self, settings: BenchSignal, rate_hz: float) -> None:
        self.rate_hz = rate_hz
        self.channels = tuple(f"signal_{index}" for index in range(settings.channels))
        self.wired_back = bool(settings.loopback_per_ma)
        self._settings = settings
        self._sample = 0
        self._entering_ma = self._leaving_ma = 0.0
        self._wire: deque[tuple[float, float]] = deque()  # (when it shows, the new current)

    def retune(self, settings: BenchSignal) -> None:
        self._settings = settings

    def advance(self, drive: Drive) -> tuple[Array, Array]:
        settings = self._settings
        time_s = np.arange(self._sample, self._sample + drive.samples) / self.rate_hz
        signal = settings.amplitude * np.cos(2 * np.pi * settings.frequency_hz * time_s)
        if settings.loopback_per_ma:
            signal += settings.loopback_per_ma * self._loop_back(drive, time_s)
        self._sample += drive.samples
        block = signal[:, None].repeat(settings.channels, axis=1)
        return block, block[:, :0]

    def _loop_back(self, drive: Drive, time_s: Array) -> Array:
        shows_s = (self._sample - 1) / self.rate_hz + self._settings.loopback_delay_ms / 1e3
        for duration_s, current_ma in zip(drive.durations_s, drive.currents_ma[:, 0], strict=True):
            if current_ma != self._entering_ma:
                self._entering_ma = current_ma
                self._wire.append((shows_s, current_ma))
            shows_s += duration_s
        currents_ma = np.empty(len(time_s))
        for row, now_s in enumerate(time_s):
            while self._wire and self._wire[0][0] < now_s:
                self._leaving_ma = self._wire.popleft()[1]
            currents_ma[row] = self._leaving_ma
        return currents_ma
