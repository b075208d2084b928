"""A stimulator, as far as the gate needs to know it."""

from typing import Literal

from pydantic import Field

from dbs_protocol.safety.limits import Limits
from dbs_protocol.settings import Settings

MAX_CHANNELS = 256

Shapes = Literal["any", "biphasic"]


class Output(Settings):
    stimulation_channels: int = Field(ge=1, le=MAX_CHANNELS)
    tick_hz: int = Field(ge=1000, le=10**9)
    step_ma: float = Field(ge=1e-9, le=10)
    shapes: Shapes = "any"
    only_waveform: tuple[tuple[int, int], ...] | None = None
    """The ticks and steps of the one waveform that it plays, if it can play no other."""
    limits: Limits
    allow_unbalanced: bool = False
    end_tick: int | None = Field(default=None, ge=0)
    """When the stream will end, if that is known. No waveform may reach past it."""
