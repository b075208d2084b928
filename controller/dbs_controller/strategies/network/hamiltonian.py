"""Hamiltonian control (Asllani, Expert and Carletti 2018, Eq. 11-14).

    h_k = −(γ/4) K² R R̂_k cos(Ψ − φ_k),    R̂_k = |Σ_{j≠k} exp(iφ_j) / (ω_j − ω_k)| / M

For Stuart-Landau nodes the input is −i (γ/4) K² R̂_k × the mean of z, which phasors the phase alike.
"""

from typing import Literal

import numpy as np
from pydantic import Field

from dbs_controller.dsp import TINY, Array
from dbs_controller.strategies.base import Context, Observation
from dbs_controller.strategies.network.held import HeldLaw, HeldSettings, Points
from dbs_controller.strategies.network.identification import Identification


class HamiltonianSettings(HeldSettings):
    kind: Literal["hamiltonian"] = "hamiltonian"
    strength: float = Field(default=4.25, ge=0)
    """The control's gain (γ/4)."""
    coupling: float | Literal["estimate"] = 0.5
    """The network's coupling (K). With `estimate` it is followed through the run, which needs an
    unlocked baseline."""
    memory_cycles: float = Field(default=10.0, gt=0)
    """The time constant with which that estimate forgets."""
    least_detuning: float = Field(default=1e-3, gt=0)
    """The law divides by differences of natural frequency, and takes none for less than this share
    of the frequency."""

    def build(self, context: Context) -> "Hamiltonian":
        return Hamiltonian(self, context)


class Hamiltonian(HeldLaw):
    def __init__(self, settings: HamiltonianSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._settings = settings
        known = None if settings.coupling == "estimate" else settings.coupling
        self._identification = Identification(self.electrodes, known, settings.memory_cycles)
        self._resonance: Points | None = None

    def law(self, now: Observation, population: complex, sites: Points) -> Array | None:
        phasors = sites / (np.abs(sites) + TINY)
        identified = self._identification
        if self._resonance is None or self._settings.coupling == "estimate":
            turning = self.given
            if self.complex_input:
                turning = (self.given.view(np.complex128) / (sites + TINY)).imag
            identified.observe(now.time_s * self.time_scale, population, sites, turning)
        if self._resonance is None:
            if now.baseline or not identified.end_baseline():
                return None
            detuning = identified.frequencies[None, :] - identified.frequencies[:, None]
            floored = np.copysign(
                np.maximum(np.abs(detuning), self._settings.least_detuning), detuning
            )
            self._resonance = ((1 - np.eye(self.electrodes)) / floored / self.electrodes).astype(
                complex
            )
        gains: Array = (
            self._settings.strength * identified.coupling**2 * np.abs(self._resonance.dot(phasors))
        )
        if self.complex_input:
            return (-1j * population * gains).view(np.float64)
        return -gains * (population * phasors.conj()).real

    def state(self) -> dict[str, float]:
        return {"coupling": self._identification.coupling}
