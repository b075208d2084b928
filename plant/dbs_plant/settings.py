"""The `[plant]` table of a config."""

from typing import Annotated

from pydantic import BeforeValidator, Field, SerializeAsAny

from dbs_plant.drivers import SOURCES, STIMULATORS
from dbs_plant.drivers.base import SourceSettings, StimulatorSettings
from dbs_plant.faults import Fault
from dbs_plant.front_end import FrontEndSettings
from dbs_plant.models import MODELS
from dbs_plant.models.base import ModelSettings
from dbs_plant.schedule import Points
from dbs_protocol.device import MAX_BLOCK_SIZE, MAX_RATE_HZ
from dbs_protocol.settings import Settings


class PlantSettings(Settings):
    rate_hz: float | None = Field(default=None, ge=1, le=MAX_RATE_HZ)
    """By default 1000 for a simulation, and a recording's own rate."""
    block_size: int | None = Field(default=None, ge=1, le=MAX_BLOCK_SIZE)
    """Samples in a frame. By default, as many as make about a millisecond."""
    delay_ms: float = Field(default=0.2, ge=0)
    """From a frame's last sample to its answer, on the `lockstep` and `inline` clocks."""
    model: Annotated[SerializeAsAny[ModelSettings], BeforeValidator(MODELS.parse)] = Field(
        default_factory=lambda: MODELS.parse({})
    )
    schedule: dict[str, Points] = Field(default_factory=dict)
    """For a key of the model, [time_s, value] points that are joined by straight lines. Before the
    first, the key has its own value; after the last, that one's."""
    front_end: FrontEndSettings = FrontEndSettings()
    source: Annotated[SerializeAsAny[SourceSettings] | None, BeforeValidator(SOURCES.parse)] = None
    """A real board, in place of the model and the front end."""
    stimulator: Annotated[
        SerializeAsAny[StimulatorSettings], BeforeValidator(STIMULATORS.parse)
    ] = Field(default_factory=lambda: STIMULATORS.parse({}))
    faults: tuple[Fault, ...] = ()
    """To inject into the emulated implant."""

    @property
    def emulated(self) -> bool:
        return self.source is None and self.stimulator.kind == "emulated"
