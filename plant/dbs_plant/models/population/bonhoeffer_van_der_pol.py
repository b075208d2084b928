"""Globally coupled Bonhoeffer-van der Pol oscillators (Rosenblum 2020, Eq. 1)."""

import math
from typing import Any, Literal

import numpy as np
from pydantic import Field

from dbs_plant.compile import inlined, kernel
from dbs_plant.models.base import Array
from dbs_plant.models.population.base import PopulationSettings
from dbs_plant.models.population.integrator import Vector, integrate


@inlined
def field(point: Vector, bias: float, to_x: float, to_y: float) -> Vector:
    x, y, _ = point
    return x * (1 - x * x / 3) + (bias + to_x - y), 0.1 * x - 0.08 * y + (0.07 + to_y), 0.0


@kernel
def _advance(*arguments: Any) -> None:
    state, bias, trend, coupling, step, durations, inputs, sampled, out = arguments
    integrate(field, state, bias, trend, coupling, step, durations, inputs, sampled, out)


class BonhoefferVanDerPol(PopulationSettings):
    kind: Literal["bonhoeffer-van-der-pol"] = "bonhoeffer-van-der-pol"
    size: int = Field(default=1000, ge=1, le=10_000_000)
    coupling: float = 0.03
    psi: float = -math.pi / 4
    input_per_ma: float = Field(default=0.2, gt=0)

    nominal_period = 32.45
    max_step = 0.25
    settling_periods = 100
    advance = _advance

    def draw(self, rng: np.random.Generator) -> tuple[Array, Array]:
        bias = rng.normal(0.6, 0.1, self.size)
        return bias, rng.uniform([[-2.0], [-0.3]], [[2.0], [1.4]], (2, self.size))
