"""A damped rhythm that noise drives, which is the usual description of bursting beta."""

import math
from typing import Literal, Self

from pydantic import Field, model_validator

from dbs_plant.models.tissue.base import Circuit, Link, Rate, TissueSettings


class BetaBursts(TissueSettings):
    """z′ = (−damping + 2πi × frequency) z + noise + input. The signal is its real part, of SD 1."""

    kind: Literal["beta-bursts"] = "beta-bursts"
    frequency_hz: float = Field(default=18.0, gt=0)
    """Of the rhythm."""
    damping_per_s: float = Field(default=4.0, gt=0)
    """How fast a burst fades."""
    input_angle_rad: float = 2.2
    """The direction in which a positive current moves z."""
    input_per_ma: float = 400.0
    delay_ms: float = Field(default=8.0, ge=0, le=2000)
    measurement_noise: float = Field(default=0.5, ge=0, le=100)

    @model_validator(mode="after")
    def _rings(self) -> Self:
        if self.damping_per_s > math.tau * self.frequency_hz:
            raise ValueError("with damping_per_s over 2π × frequency_hz there is no rhythm")
        return self

    def circuit(self) -> Circuit:
        fading_s, noise = 1 / self.damping_per_s, math.sqrt(2 * self.damping_per_s)
        turn = math.tau * self.frequency_hz * fading_s
        rates = (
            Rate("x", fading_s, noise=noise, stimulated=math.cos(self.input_angle_rad)),
            Rate("y", fading_s, noise=noise, stimulated=math.sin(self.input_angle_rad)),
        )
        return Circuit(rates, (Link("x", "y", -turn), Link("y", "x", turn)), 1 / self.frequency_hz)
