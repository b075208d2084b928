"""Oscillators on a graph, with several electrodes (Asllani, Expert and Carletti 2018)."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from dbs_plant.models.base import DEFAULT_RATE_HZ, Array, Drive, Model, ModelSettings
from dbs_plant.models.network import kernel as network_kernel
from dbs_plant.models.network.graph import Graph, field
from dbs_protocol.errors import DbsloopError
from dbs_protocol.safety.output import MAX_CHANNELS

# In model time, about 24 cycles: how long random phases are given to reach the attractor.
_SETTLING = 150.0
# Each site takes two sensing channels, and the population's mean is a site too.
_MOST_ELECTRODES = MAX_CHANNELS // 2 - 1


class Kuramoto(ModelSettings):
    """The first channels are the whole population's mean, and the rest are the electrodes'."""

    kind: Literal["kuramoto"] = "kuramoto"
    size: int = Field(default=100, ge=2, le=5000)
    """The number of nodes (N)."""
    coupling: float = 0.5
    """How strongly linked nodes pull on each other (K)."""
    frequency_hz: float = Field(default=20.0, gt=0)
    """The nodes' mean natural frequency, which is ω = 1 in model time."""
    frequency_spread: float = Field(default=0.1, ge=0)
    """The SD of the natural frequencies, as a share of their mean."""
    electrodes: int = Field(default=33, ge=1, le=_MOST_ELECTRODES)
    """The number of electrodes (M). They sense and stimulate at the first M nodes."""
    field_decay: float = Field(default=2.0, ge=0)
    """An electrode reaches a node r links away with exp(−field_decay × r)."""
    interface: Literal["ideal", "complex", "real"] = "ideal"
    """`ideal` is the paper's: each site gives its cosine and sine, and the input adds to φ′. With
    `complex`, as always for Stuart-Landau, two channels a site push z in the plane. `real` gives
    the cosine alone, and current pushes along the real axis, so through −sin φ."""
    input_per_ma: float = Field(default=5.0, gt=0)
    """The input at an electrode's own node for 1 mA."""
    start: Literal["settled", "random"] = "settled"
    """Whether the run starts on the attractor, or from random phases."""
    max_step: float = Field(default=0.13, ge=1e-4)
    """The integrator's longest step, in model time."""
    graph: Graph = Graph()

    @model_validator(mode="after")
    def _enough_nodes(self) -> Self:
        if self.electrodes > self.size:
            raise ValueError("there are more electrodes than nodes")
        return self

    def build(self, rate_hz: float | None, rng: np.random.Generator) -> "Network":
        return Network(self, rate_hz or DEFAULT_RATE_HZ, rng)


class StuartLandau(Kuramoto):
    kind: Literal["stuart-landau"] = "stuart-landau"  # type: ignore[assignment]


class Network(Model):
    tunable = ("coupling", "frequency_hz", "input_per_ma")
    truth = ("true_x", "true_y", "true_order")

    def __init__(self, settings: Kuramoto, rate_hz: float, rng: np.random.Generator) -> None:
        self.rate_hz = rate_hz
        self.facts = {"frequency_hz": settings.frequency_hz, "period": math.tau}
        self.omega = rng.normal(1.0, settings.frequency_spread, settings.size)
        phases = rng.uniform(0, math.tau, settings.size)
        self.graph = settings.graph.weights(settings.size, rng)
        self._electrodes, self._planar = settings.electrodes, settings.interface != "real"
        if isinstance(settings, StuartLandau):
            self._law = network_kernel.STUART_LANDAU
            self.state = np.array([np.cos(phases), np.sin(phases)])
        else:
            direct = settings.interface == "ideal"
            self._law = network_kernel.DIRECT_PHASE if direct else network_kernel.PHASE_RESPONSE
            self.state = np.array([phases, np.zeros(settings.size)])
        self._scratch = np.empty((network_kernel.SCRATCH_STATES, *self.state.shape))
        sites = ("population", *(f"electrode_{index}" for index in range(settings.electrodes)))
        parts = ("_x", "_y") if self._planar else ("",)
        self.channels = tuple(site + part for site in sites for part in parts)
        # Each stimulation channel's row: its input to each node's two variables.
        reach = field(self.graph, settings.electrodes, settings.field_decay)
        both = self._planar and self._law != network_kernel.DIRECT_PHASE
        self._reach = np.kron(reach[:, None], np.eye(2)[: 1 + both, :, None]).reshape(
            -1, 2 * settings.size
        )
        self.stimulation_channels = len(self._reach)
        self.retune(settings)
        duration = _SETTLING if settings.start == "settled" else 0.0
        self._run(
            np.array([duration]), np.zeros((1, self.stimulation_channels)), np.array([True]), 1
        )

    def retune(self, settings: Kuramoto) -> None:
        self._weights = settings.coupling / settings.size * self.graph
        self._settings, self._time_scale = settings, math.tau * settings.frequency_hz

    def advance(self, drive: Drive) -> tuple[Array, Array]:
        inputs = drive.currents_ma * self._settings.input_per_ma
        points = self._run(
            drive.durations_s * self._time_scale, inputs, drive.sampled, drive.samples
        )
        nodes = points[:, 0] + 1j * points[:, 1]
        sites = np.empty((drive.samples, 1 + self._electrodes), complex)
        sites[:, 0], sites[:, 1:] = nodes.sum(axis=1) / nodes.shape[1], nodes[:, : self._electrodes]
        truth = np.empty((drive.samples, 3))
        truth[:, 0], truth[:, 1] = sites[:, 0].real, sites[:, 0].imag
        truth[:, 2] = np.abs((nodes / np.abs(nodes)).sum(axis=1)) / nodes.shape[1]
        if not math.isfinite(truth[-1, 2]):
            raise DbsloopError("The model diverged. Lower plant.model.max_step or the stimulus.")
        return sites.view(np.float64) if self._planar else sites.real, truth

    def _run(self, durations: Array, inputs: Array, sampled: np.ndarray, samples: int) -> Array:
        pushes = inputs.dot(self._reach).reshape(len(durations), 2, -1)
        points = np.empty((samples, *self.state.shape))
        network = self._law, self.state, self._weights, self.omega, self._settings.max_step
        network_kernel.advance(*network, self._scratch, durations, pushes, sampled, points)
        return points
