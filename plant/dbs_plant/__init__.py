"""The tissue's side: population models, the emulated implant, board drivers, and the server."""

from dbs_plant.compile import exp, shared
from dbs_plant.drivers.base import Samples, Source, SourceSettings, Stimulator, StimulatorSettings
from dbs_plant.models.base import Drive, Model, ModelSettings
from dbs_plant.models.equations.base import Equations

__all__ = [
    "Drive",
    "Equations",
    "Model",
    "ModelSettings",
    "Samples",
    "Source",
    "SourceSettings",
    "Stimulator",
    "StimulatorSettings",
    "exp",
    "shared",
]
