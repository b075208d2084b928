"""Noisy, coupled copies of one of the oscillators in `dbs_plant.models.equations`."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field, SerializeAsAny

from dbs_plant.models.base import Array, Drive, Model, ModelSettings
from dbs_plant.models.equations import EQUATIONS
from dbs_plant.models.equations.base import Equations
from dbs_plant.models.neural.ensemble import Ensemble, Isochrons, find_cycle
from dbs_protocol.errors import DbsloopError
from dbs_protocol.settings import Settings

# A spike lasts about a millisecond, which the usual rate would not resolve.
_DEFAULT_RATE_HZ = 10_000.0
# Settling is done in parts, because the noise for all the steps of a part is held in memory.
_SETTLING_PERIODS, _SETTLING_PARTS = 5, 50


class Volley(Settings):
    """A periodic von Mises input (Orieux, Guillamon and Huguet 2023, Eq. 33)."""

    mean: float
    """The input's average, in the model's units of input (A)."""
    period_cycles: float = Field(default=1.0, gt=0)
    """The time between volleys, in periods of the oscillator."""
    sharpness: float = Field(default=12.0, ge=0, le=500)
    """How brief each volley is (κ). At 0 the input is steady."""
    start_s: float = Field(default=0.0, ge=0)
    """When the volleys begin, with a peak."""


class Neural(ModelSettings):
    """The device measures the mean of the first variable, such as the voltage."""

    kind: Literal["neural"] = "neural"
    size: int = Field(default=100, ge=1, le=100_000)
    """The number of copies. A mean-field model needs one."""
    coupling: float = 0.04
    """How strongly each copy's first variable is pulled toward the mean of all (α)."""
    noise: float = Field(default=0.7, ge=0)
    """The strength of the noise (D): the first variable gains a variance of 2D per unit of model
    time."""
    input_per_ma: float = Field(default=5.0, gt=0)
    """The model's input u for a current of 1 mA."""
    frequency_hz: float | None = Field(default=None, gt=0)
    """Scales time so that one free copy has this frequency. By default the model's time is ms."""
    max_step: float = Field(default=0.01, ge=1e-4)
    """The integrator's longest step, in model time."""
    volleys: tuple[Volley, ...] = ()
    """Inputs from elsewhere in the brain. The first is the primary one."""
    equations: Annotated[SerializeAsAny[Equations], BeforeValidator(EQUATIONS.parse)] = Field(
        default_factory=lambda: EQUATIONS.parse({})
    )

    def build(self, rate_hz: float | None, rng: np.random.Generator) -> "NeuralPopulation":
        return NeuralPopulation(self, rate_hz or _DEFAULT_RATE_HZ, rng)


class NeuralPopulation(Model):
    def __init__(self, settings: Neural, rate_hz: float, rng: np.random.Generator) -> None:
        equations = settings.equations
        self.rate_hz = rate_hz
        self.channels = equations.variables[:1]
        self._input_per_ma = settings.input_per_ma
        cycle = find_cycle(equations, settings.max_step)
        self._time_scale = cycle.period * settings.frequency_hz if settings.frequency_hz else 1e3
        self.facts = {
            "frequency_hz": self._time_scale / cycle.period,
            "period": cycle.period,
            "input_per_ma": settings.input_per_ma,
        }
        # A grid of phases is affordable only in the plane.
        planar = len(equations.variables) == 2 and settings.size > 1
        self._isochrons = Isochrons(equations, cycle, settings.max_step) if planar else None
        others = (f"true_{name}" for name in equations.variables[2:])
        self.truth = ("true_x", "true_y", *(("true_order",) if planar else others))
        self._ensemble = Ensemble(
            equations,
            np.repeat(cycle.states[0][:, None], settings.size, axis=1),
            settings.max_step,
            coupling=settings.coupling,
            noise=(math.sqrt(2 * settings.noise), rng),
            threshold=cycle.threshold,
        )
        self._ensemble.volleys = np.array(
            [
                (
                    volley.mean / np.i0(volley.sharpness),
                    math.tau / (volley.period_cycles * cycle.period),
                    volley.sharpness,
                    volley.start_s * self._time_scale,
                )
                for volley in settings.volleys
            ]
        ).reshape(-1, 4)
        # From one point of the cycle to the balance of noise and coupling, ending at a peak again.
        settling = _SETTLING_PERIODS * cycle.period
        self._ensemble.time = -settling - self._time_scale / rate_hz
        for _ in range(_SETTLING_PARTS):
            self._ensemble.free_run(settling / _SETTLING_PARTS, 1)
        self._spikes: list[Array] = []
        own = (f"equations.{name}" for name in type(equations).model_fields if name != "kind")
        self.tunable = ("coupling", "noise", "input_per_ma", *own)

    def retune(self, settings: Neural) -> None:
        self._input_per_ma = settings.input_per_ma
        self._ensemble.retune(settings.equations, settings.coupling, math.sqrt(2 * settings.noise))

    def advance(self, drive: Drive) -> tuple[Array, Array]:
        durations = drive.durations_s * self._time_scale
        inputs = drive.currents_ma[:, 0] * self._input_per_ma
        states, spikes = self._ensemble.advance(durations, inputs, drive.sampled, drive.samples)
        if len(spikes):
            self._spikes.append(spikes)
        truth = np.empty((drive.samples, len(self.truth)))
        truth[:, : states.shape[1]] = states.sum(axis=2) / states.shape[2]
        if not math.isfinite(truth[-1, 0]):
            raise DbsloopError("The model diverged. Lower plant.model.max_step or the stimulus.")
        if self._isochrons:
            truth[:, 2] = self._isochrons.order(states)
        return truth[:, :1], truth

    def take_spikes(self) -> Array:
        spikes, self._spikes = np.concatenate([np.empty((0, 2)), *self._spikes]), []
        return spikes / (self._time_scale, 1)
