"""Proportional-differential feedback (Pyragas, Popovych and Tass 2007), the paper's baseline.

F = P Z + D Z′, with Z the mean of the nodes that have no electrode. A site's input is −F.
"""

from typing import Literal

import numpy as np
from pydantic import Field

from dbs_controller.dsp import TINY, Array
from dbs_controller.strategies.base import Context, Observation
from dbs_controller.strategies.network.held import HeldLaw, HeldSettings, Points
from dbs_protocol.errors import MismatchError


class ProportionalDifferentialSettings(HeldSettings):
    kind: Literal["proportional-differential"] = "proportional-differential"
    proportional: float = 1.0
    """The gain on the mean field (P)."""
    differential: float = 0.0
    """The gain on the mean field's rate of change (D)."""
    size: int = Field(default=100, ge=2)
    """The number of nodes in the network (N), needed to take the electrodes' own nodes out of the
    population's mean."""

    def build(self, context: Context) -> "ProportionalDifferential":
        return ProportionalDifferential(self, context)


class ProportionalDifferential(HeldLaw):
    def __init__(self, settings: ProportionalDifferentialSettings, context: Context) -> None:
        super().__init__(settings, context)
        if self.electrodes >= settings.size:
            raise MismatchError("the strategy's size must be above the number of electrodes")
        self._settings = settings
        self._last = (-1.0, 0j)  # long before the start, so that the first change is about 0

    def law(self, now: Observation, population: complex, sites: Points) -> Array:
        settings = self._settings
        rest = (settings.size * population - complex(sites.sum())) / (settings.size - len(sites))
        (last_s, last), self._last = self._last, (now.time_s, rest)
        change = (rest - last) / ((now.time_s - last_s) * self.time_scale)
        feedback = settings.proportional * rest + settings.differential * change
        if self.complex_input:
            return np.full(len(sites), -feedback).view(np.float64)
        inputs: Array = -(feedback * sites.conj()).imag / (np.abs(sites) + TINY)
        return inputs
