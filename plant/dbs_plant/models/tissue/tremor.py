"""Essential tremor: Wilson-Cowan equations fitted to one patient (Duchet et al. 2020)."""

import math
from typing import Literal

from pydantic import Field

from dbs_plant.models.tissue.base import Circuit, Link, Rate, TissueSettings

_TIME_CONSTANT_S, _STEEPNESS, _NOISE = 0.0758, 1.1853, 0.0457


class Tremor(TissueSettings):
    """A weakly damped rhythm of 5 Hz that noise keeps going. The signal is the excitatory rate."""

    kind: Literal["tremor"] = "tremor"
    input_per_ma: float = 3.368
    delay_ms: float = Field(default=138.8, ge=0, le=2000)

    def circuit(self) -> Circuit:
        sigmoid = 1.0, math.exp(_STEEPNESS), _STEEPNESS  # its midpoint is at 1
        rates = (
            Rate("e", _TIME_CONSTANT_S, 1.4240, *sigmoid, _NOISE, stimulated=1.0),
            Rate("i", _TIME_CONSTANT_S, -3.2345, *sigmoid, _NOISE),
        )
        links = Link("e", "e", 6.7541), Link("e", "i", -9.4014), Link("i", "e", 9.6306)
        return Circuit(rates, links, 1 / 5.2)
