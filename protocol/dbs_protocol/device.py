"""What a device says about itself at the handshake, and the states that it can be in."""

from enum import IntEnum
from typing import Annotated, Literal

from pydantic import ConfigDict, Field, field_validator

from dbs_protocol.limits import Limits
from dbs_protocol.settings import Settings

MAX_CHANNELS = 256
MAX_RATE_HZ = 100_000
MAX_BLOCK_SIZE = 4096

Shapes = Literal["any", "biphasic"]
Name = Annotated[str, Field(max_length=200)]


class DeviceInfo(Settings):
    # A later device may say more than this controller knows to ask.
    model_config = ConfigDict(extra="ignore")

    name: Name
    channels: tuple[Name, ...] = Field(min_length=1, max_length=MAX_CHANNELS)
    rate_hz: float = Field(ge=1, le=MAX_RATE_HZ)
    block_size: int = Field(ge=1, le=MAX_BLOCK_SIZE)
    """The usual number of samples in a frame."""
    stimulation_channels: int = Field(ge=1, le=MAX_CHANNELS)
    tick_hz: int = Field(ge=1000, le=10**9)
    step_ma: float = Field(ge=1e-9, le=10)
    shapes: Shapes = "any"
    schedules_onsets: bool = True
    """False where the host triggers each waveform, so that onsets carry its jitter."""
    artifact_free: bool = False
    """True if stimulation cannot show in the samples, so that none need be bridged."""
    limits: Limits
    watchdog_ms: float = Field(ge=10, le=10_000)
    """How long the controller may be silent, and how long after its frame a waveform may start."""
    realtime: bool = True
    """False where the device's clock stands still until each frame is answered."""
    allow_unbalanced: bool = False
    end_tick: int | None = Field(default=None, ge=0)
    """When the stream will end, if that is known. No waveform may reach past it."""

    @field_validator("limits", mode="before")
    @classmethod
    def _every_limit_is_stated(cls, limits: object) -> object:
        # A default must never stand in for what a stimulator can safely do.
        if isinstance(limits, dict) and (missing := sorted(Limits.model_fields.keys() - limits)):
            raise ValueError(f"missing {', '.join(missing)}")
        return limits

    @property
    def ticks_per_sample(self) -> float:
        return self.tick_hz / self.rate_hz


class State(IntEnum):
    DISARMED = 0
    ARMED = 1
    STOPPED = 2
    FAULT = 3


class Trigger(IntEnum):
    ARM = 0
    STOP = 1
    FAULT = 2
    CLEAR = 3


# A trigger that a state does not list changes nothing. A fault clears by itself; a stop does not.
TRANSITIONS: dict[State, dict[Trigger, State]] = {
    State.DISARMED: {Trigger.STOP: State.STOPPED, Trigger.ARM: State.ARMED},
    State.ARMED: {Trigger.STOP: State.STOPPED, Trigger.FAULT: State.FAULT},
    State.FAULT: {Trigger.STOP: State.STOPPED, Trigger.CLEAR: State.ARMED},
    State.STOPPED: {Trigger.ARM: State.ARMED},
}
