"""The keys of `[plant]` that both kinds of rig have."""

from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field, SerializeAsAny

from dbs_plant.drivers import STIMULATORS
from dbs_plant.drivers.base import StimulatorSettings
from dbs_plant.models import MODELS
from dbs_plant.models.base import Model, ModelSettings
from dbs_plant.models.playback import Playback, PlaybackSettings
from dbs_plant.montage import Derivation, Montage
from dbs_protocol.settings import Settings
from dbs_protocol.wire.device import MAX_BLOCK_SIZE, MAX_RATE_HZ

# As long as a replay's calibration.
_RECORDED_AXIS_S = 10.0


class RigSettings(Settings):
    rate_hz: float | None = Field(default=None, ge=1, le=MAX_RATE_HZ)
    """By default 1000 for a simulation, and a recording's own rate."""
    block_size: int | None = Field(default=None, ge=1, le=MAX_BLOCK_SIZE)
    """Samples in a frame. By default, as many as make about a millisecond."""
    model: Annotated[SerializeAsAny[ModelSettings], BeforeValidator(MODELS.parse)] = Field(
        default_factory=lambda: MODELS.parse({})
    )
    montage: dict[str, Derivation] = Field(default_factory=dict)
    """Derived channels, by name. They come first, so the first is the controller's by default."""
    stimulator: Annotated[
        SerializeAsAny[StimulatorSettings], BeforeValidator(STIMULATORS.parse)
    ] = Field(default_factory=lambda: STIMULATORS.parse({}))

    def build_model(self, rng: np.random.Generator) -> Model:
        """A recording is read for the channels that the montage needs."""
        model = self.model
        if self.montage and isinstance(model, PlaybackSettings) and not model.channels:
            wanted = dict.fromkeys(name for each in self.montage.values() for name in each.inputs)
            model = model.model_copy(update={"channels": tuple(wanted)})
        return model.build(self.rate_hz, rng)

    def montage_of(self, model: Model) -> Montage:
        derivations, start = self.montage, np.empty((0, len(model.channels)))
        if isinstance(model, Playback):
            start = model.ahead(round(_RECORDED_AXIS_S * model.rate_hz))
            derivations = {name: each.renamed(model.asked) for name, each in derivations.items()}
        return Montage(derivations, model.channels, model.units, start, model.rate_hz)
