"""The keys of `[plant]` that both kinds of rig have."""

from typing import Annotated

from pydantic import BeforeValidator, Field, SerializeAsAny

from dbs_plant.drivers import STIMULATORS
from dbs_plant.drivers.base import StimulatorSettings
from dbs_plant.models import MODELS
from dbs_plant.models.base import ModelSettings
from dbs_protocol.settings import Settings
from dbs_protocol.wire.device import MAX_BLOCK_SIZE, MAX_RATE_HZ


class RigSettings(Settings):
    rate_hz: float | None = Field(default=None, ge=1, le=MAX_RATE_HZ)
    """By default 1000 for a simulation, and a recording's own rate."""
    block_size: int | None = Field(default=None, ge=1, le=MAX_BLOCK_SIZE)
    """Samples in a frame. By default, as many as make about a millisecond."""
    model: Annotated[SerializeAsAny[ModelSettings], BeforeValidator(MODELS.parse)] = Field(
        default_factory=lambda: MODELS.parse({})
    )
    stimulator: Annotated[
        SerializeAsAny[StimulatorSettings], BeforeValidator(STIMULATORS.parse)
    ] = Field(default_factory=lambda: STIMULATORS.parse({}))
