"""The emulated amplifier and converter between the tissue and the frame."""

import math
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from dbs_plant.compile import kernel
from dbs_plant.emulated.pickup import Pickup, PickupSettings
from dbs_plant.models.base import Array, Drive


class FrontEndSettings(PickupSettings):
    """Sizes are in the signal's own units. The defaults make an ideal front end."""

    white_noise_sd: float = Field(default=0.0, ge=0)
    """Of each sample."""
    pink_noise_sd: float = Field(default=0.0, ge=0)
    """Of 1/f noise, from 0.1 Hz up."""
    mains_amplitude: float = Field(default=0.0, ge=0)
    """Of the hum."""
    mains_hz: float = Field(default=50.0, gt=0)
    """Its frequency."""
    resolution: float = Field(default=0.0, ge=0)
    """One step of the converter."""
    clip: float | None = Field(default=None, gt=0)
    """The converter's range is ± this."""
    artifact_per_ma: float = 0.0
    """What a steady 1 mA of stimulation adds to each channel."""
    artifact_decay_us: float = Field(default=300.0, gt=0)
    """The time constant with which the artifact follows the current."""
    artifact_tail_per_ma: float = 0.0
    """The same for a second, slower artifact, of which a recharge undoes only 80%."""
    artifact_tail_ms: float = Field(default=3.0, gt=0)
    """Its time constant."""
    blanking_us: float | None = Field(default=None, ge=0)
    """Hold the last sample while current flows, and for this long after."""

    @property
    def has_artifact(self) -> bool:
        return bool(self.artifact_per_ma or self.artifact_tail_per_ma)


class _Constants(NamedTuple):
    white: float
    pink: float
    mains: float
    mains_step: float
    resolution: float
    clip: float
    artifact: float
    decay_s: float
    tail: float
    tail_s: float
    blanking_s: float


_ARTIFACT, _TAIL, _SINCE_CURRENT_S, _SAMPLES = range(4)
# An electrode is no pure capacitor, so even a balanced pulse leaves a tail.
_UNDONE = 0.8
# Random numbers. A call costs as much as a hundred of them.
_DRAWN_AHEAD = 1000


@kernel
def _sense(
    constants: Array,
    memory: Array,
    held: Array,
    pink_state: Array,
    pink_keep: Array,
    normal: Array,
    durations_s: Array,
    currents_ma: Array,
    sampled: Any,
    block: Array,
    blanked: Any,
) -> bool:
    white, pink, mains, mains_step, resolution, clip = constants[:6]
    artifact, decay_s, tail, tail_s, blanking_s = constants[6:]
    row, any_blanked = 0, False
    for piece in range(durations_s.size):
        total_ma, flowing = 0.0, False
        for channel in range(currents_ma.shape[1]):
            total_ma += currents_ma[piece, channel]
            flowing = flowing or currents_ma[piece, channel] != 0
        steady, fade = artifact * total_ma, math.exp(-durations_s[piece] / decay_s)
        memory[_ARTIFACT] = steady + (memory[_ARTIFACT] - steady) * fade
        steady = tail * total_ma * (_UNDONE if total_ma > 0 else 1.0)
        memory[_TAIL] = steady + (memory[_TAIL] - steady) * math.exp(-durations_s[piece] / tail_s)
        memory[_SINCE_CURRENT_S] = 0.0 if flowing else memory[_SINCE_CURRENT_S] + durations_s[piece]
        if not sampled[piece]:
            continue
        blanked[row] = memory[_SINCE_CURRENT_S] <= blanking_s
        any_blanked = any_blanked or blanked[row]
        common = memory[_ARTIFACT] + memory[_TAIL] + mains * math.sin(mains_step * memory[_SAMPLES])
        for channel in range(block.shape[1]):
            value = block[row, channel] + common + white * normal[row, channel, 0]
            for band, keep in enumerate(pink_keep):
                fresh = math.sqrt(1 - keep * keep) * normal[row, channel, 1 + band]
                pink_state[channel, band] = keep * pink_state[channel, band] + fresh
                value += pink * pink_state[channel, band]
            if resolution > 0:
                value = resolution * np.rint(value / resolution)
            if abs(value) > clip:
                value = math.copysign(clip, value)
            if not blanked[row]:
                held[channel] = value
            block[row, channel] = held[channel]
        memory[_SAMPLES] += 1
        row += 1
    return any_blanked


class FrontEnd:
    def __init__(
        self, settings: FrontEndSettings, channels: int, rate_hz: float, rng: np.random.Generator
    ) -> None:
        self._ideal = settings == FrontEndSettings()
        self._rng = rng
        has_artifacts = settings.heartbeat_amplitude or settings.pop_amplitude or settings.drift_sd
        self._pickup = Pickup(settings, channels, rate_hz, rng) if has_artifacts else None
        # Low-passed noises of equal variance, with corners a constant ratio apart, add up to 1/f.
        corners_hz = np.geomspace(0.1, rate_hz / 4, 8 if settings.pink_noise_sd else 0)
        pink_keep = np.exp(-2 * np.pi * corners_hz / rate_hz)
        pink_state = rng.standard_normal((channels, len(corners_hz)))
        self._normal, self._used = np.empty((0, channels, 1 + len(corners_hz))), 0
        self._spare = _DRAWN_AHEAD // (channels * (1 + len(corners_hz)))
        constants = np.array(
            _Constants(
                white=settings.white_noise_sd,
                pink=settings.pink_noise_sd / math.sqrt(max(1, len(corners_hz))),
                mains=settings.mains_amplitude,
                mains_step=2 * math.pi * settings.mains_hz / rate_hz,
                resolution=settings.resolution,
                clip=settings.clip or math.inf,
                artifact=settings.artifact_per_ma,
                decay_s=settings.artifact_decay_us / 1e6,
                tail=settings.artifact_tail_per_ma,
                tail_s=settings.artifact_tail_ms / 1e3,
                blanking_s=-1.0 if settings.blanking_us is None else settings.blanking_us / 1e6,
            )
        )
        memory = np.array([0.0, 0.0, math.inf, 0.0])
        self._state = constants, memory, np.zeros(channels), pink_state, pink_keep
        # An empty block compiles the kernel now, and not while the clock runs.
        nothing = Drive.silence(0, rate_hz, 1)
        self.sense(np.empty((0, channels)), nothing)

    def sense(self, clean: Array, drive: Drive) -> tuple[Array, bytes]:
        """The block as measured, and its `blanked` field."""
        if self._ideal:
            return clean, b""
        block = clean + self._pickup.take(len(clean)) if self._pickup else clean.copy()
        start, end = self._used, self._used + len(block)
        if end > len(self._normal):
            shape = (len(block) + self._spare, *self._normal.shape[1:])
            self._normal = np.concatenate([self._normal[start:], self._rng.standard_normal(shape)])
            start, end = 0, len(block)
        self._used, blanked = end, np.empty(len(block), np.bool_)
        normal = self._normal[start:end]
        any_blanked = _sense(*self._state, normal, *drive[:3], block, blanked)
        return block, blanked.tobytes() if any_blanked else b""
