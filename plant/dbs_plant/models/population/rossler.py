"""Globally coupled chaotic Rössler oscillators (Rosenblum 2020, Eq. 10)."""

import math
from typing import Any, Literal

import numpy as np
from pydantic import Field

from dbs_plant.compile import inlined, kernel
from dbs_plant.models.base import Array
from dbs_plant.models.population.base import PopulationSettings
from dbs_plant.models.population.integrator import Vector, integrate


@inlined
def field(point: Vector, omega: float, to_x: float, to_y: float) -> Vector:
    x, y, z = point
    return -omega * y - z + to_x, omega * x + 0.15 * y + to_y, 0.4 + z * (x - 8.5)


@kernel
def _advance(*arguments: Any) -> None:
    state, omega, trend, coupling, step, durations, inputs, sampled, out = arguments
    integrate(field, state, omega, trend, coupling, step, durations, inputs, sampled, out)


class Rossler(PopulationSettings):
    kind: Literal["rossler"] = "rossler"
    size: int = Field(default=5000, ge=1, le=10_000_000)
    coupling: float = 0.1
    psi: float = math.pi / 4
    input_per_ma: float = Field(default=2.0, gt=0)

    nominal_period = 6.1
    max_step = 0.065
    settling_periods = 150
    advance = _advance

    def draw(self, rng: np.random.Generator) -> tuple[Array, Array]:
        omega = rng.normal(1.0, 0.02, self.size)
        return omega, rng.uniform([[-8.0], [-8.0], [0.0]], [[8.0], [8.0], [0.1]], (3, self.size))
