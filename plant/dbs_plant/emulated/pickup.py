"""Artifacts that a real lead picks up: the ECG, electrode pops and baseline drift."""

import math

import numpy as np
from pydantic import Field

from dbs_plant.models.base import Array
from dbs_protocol.settings import Settings

# The ECG's P, Q, R, S and T waves as Gaussians: time from R (s), SD (s) and relative height.
_ECG_WAVES = (
    (-0.16, 0.025, 0.12),
    (-0.025, 0.008, -0.12),
    (0.0, 0.01, 1.0),
    (0.028, 0.01, -0.25),
    (0.26, 0.05, 0.3),
)
_BEAT_S = 0.5  # a beat is negligible this long before and after its R wave
_BEAT_SPREAD = 0.05  # the R-R interval's coefficient of variation, as at rest
_DRIFT_HZ = np.geomspace(0.02, 0.5, 8)
_POP_TIME_CONSTANTS = 12  # a pop is dropped after this many
_MADE_AT_ONCE = 512  # samples


class PickupSettings(Settings):
    heartbeat_amplitude: float = 0.0
    """The height of its R wave, in every channel."""
    heartbeat_hz: float = Field(default=1.2, gt=0, le=10)
    """Its mean rate."""
    pop_amplitude: float = Field(default=0.0, ge=0)
    """A pop is a jump in one channel that dies away. Each is of either sign, and from half of this
    size to twice."""
    pop_rate_hz: float = Field(default=0.1, gt=0, le=100)
    """How often they come, at random."""
    pop_decay_ms: float = Field(default=20.0, gt=0)
    """Their time constant."""
    drift_sd: float = Field(default=0.0, ge=0)
    """Of each channel's wander, between 0.02 and 0.5 Hz."""


class Pickup:
    """Generates the artifacts. None depends on the block size, or on which others are enabled."""

    def __init__(
        self, settings: PickupSettings, channels: int, rate_hz: float, rng: np.random.Generator
    ) -> None:
        self._settings, self._rate_hz = settings, rate_hz
        self._ecg_rng, self._pop_rng, drift_rng = rng.spawn(3)
        self._phases = drift_rng.uniform(0, math.tau, (len(_DRIFT_HZ), channels))
        self._beats_s = [self._ecg_rng.uniform(0, 1 / settings.heartbeat_hz)]
        self._pops = [self._next_pop(0.0)]
        self._ready, self._made = np.empty((0, channels)), 0

    def take(self, samples: int) -> Array:
        while len(self._ready) < samples:
            self._ready = np.vstack([self._ready, self._make()])
        taken, self._ready = self._ready[:samples], self._ready[samples:]
        return taken

    def _make(self) -> Array:
        settings = self._settings
        time_s = (self._made + np.arange(_MADE_AT_ONCE)) / self._rate_hz
        self._made += _MADE_AT_ONCE
        angles = math.tau * np.outer(time_s, _DRIFT_HZ)
        made: Array = np.sin(angles) @ np.cos(self._phases) + np.cos(angles) @ np.sin(self._phases)
        made *= settings.drift_sd * math.sqrt(2 / len(_DRIFT_HZ))

        while self._beats_s[-1] < time_s[-1] + _BEAT_S:
            share = self._ecg_rng.normal(1, _BEAT_SPREAD)
            self._beats_s.append(self._beats_s[-1] + share / settings.heartbeat_hz)
        self._beats_s = [each for each in self._beats_s if each > time_s[0] - _BEAT_S]
        for beat_s in self._beats_s[:-1]:
            for after_s, width_s, height in _ECG_WAVES:
                gaussian = np.exp(-(((time_s - beat_s - after_s) / width_s) ** 2) / 2)
                made += settings.heartbeat_amplitude * height * gaussian[:, None]

        decay_s = settings.pop_decay_ms / 1e3
        while self._pops[-1][0] <= time_s[-1]:
            self._pops.append(self._next_pop(self._pops[-1][0]))
        self._pops = [
            each for each in self._pops if each[0] > time_s[0] - _POP_TIME_CONSTANTS * decay_s
        ]
        for pop_s, channel, size in self._pops[:-1]:
            after = time_s >= pop_s
            made[after, channel] += size * np.exp((pop_s - time_s[after]) / decay_s)
        return made

    def _next_pop(self, last_s: float) -> tuple[float, int, float]:
        rng, settings = self._pop_rng, self._settings
        size = settings.pop_amplitude * 2 ** rng.uniform(-1, 1) * float(rng.choice((-1, 1)))
        channel = int(rng.integers(self._phases.shape[1]))
        return last_s + rng.exponential(1 / settings.pop_rate_hz), channel, size
