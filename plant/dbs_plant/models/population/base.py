"""A population of oscillators with mean-field coupling, and its mapping to seconds and mA."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from dbs_plant.models.base import DEFAULT_RATE_HZ, Array, Drive, Model, ModelSettings
from dbs_plant.models.population.integrator import Variables
from dbs_protocol.errors import DbsloopError, InputError

_RECORDED_UNITS = 3
_CACHE_LINE_BYTES, _FLOAT_BYTES = 64, 8
# In model time: too short to move anything, but long enough to give a slope and a curvature.
_INSTANT = 1e-6
# The period is measured over so many periods, at so many points in each, in at most so many units.
_MEASURED_PERIODS, _POINTS, _MEASURED_UNITS = 20, 32, 200
# A unit whose x has a smaller SD is at rest, and has no period. One that oscillates has 1 or more.
_RESTING_SD = 0.1


class PopulationSettings(ModelSettings):
    size: int = Field(ge=1, le=10_000_000)
    """The number of units (N)."""
    coupling: float
    """How strongly the mean field X pulls on each unit's x (ε)."""
    psi: float
    """The direction in which current pushes a unit, in radians (ψ): x gets cos ψ of it, and y gets
    sin ψ."""
    input_per_ma: float = Field(gt=0)
    """The model's input P for a current of 1 mA."""
    anodic_share: float = Field(default=1.0, ge=0, le=1)
    """How much of a positive current is felt. Below 1 the tissue rectifies, as real tissue does, so
    that a clinical pulse with its recharge at once has an effect."""
    frequency_hz: float = Field(default=20.0, gt=0)
    """The rhythm's frequency. Model time is scaled so that the unstimulated population has it."""
    output: Literal["scalar", "bivariate"] = "scalar"
    """Whether the device measures X alone, or X and Y."""
    stimulation_channels: Literal[1, 2] = 1
    """How many stimulation channels. `psi` and `input_per_ma` belong to the first."""
    second_psi: float | None = None
    """The second channel's direction. By default ψ + π/2."""
    second_input_per_ma: float | None = Field(default=None, gt=0)
    """The second channel's input for 1 mA. By default the same as the first's."""

    nominal_period: ClassVar[float]
    """In model time, at the default settings. The real one is measured."""
    max_step: ClassVar[float]
    """The integrator's longest step, in model time."""
    settling_periods: ClassVar[int]
    """How long the units take from their random start to the attractor."""
    advance: ClassVar[Callable[..., None]]

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Each unit's parameter, and a starting state with a row for each variable."""

    def inputs_per_ma(self) -> Array:
        """A row for each stimulation channel: what 1 mA adds to x' and to y'."""
        second_psi = self.psi + math.pi / 2 if self.second_psi is None else self.second_psi
        angles = np.array([self.psi, second_psi])
        gains = np.array([self.input_per_ma, self.second_input_per_ma or self.input_per_ma])
        inputs: Array = np.column_stack([gains * np.cos(angles), gains * np.sin(angles)])
        return inputs[: self.stimulation_channels]

    def build(self, rate_hz: float | None, rng: np.random.Generator) -> "Population":
        return Population(self, rate_hz or DEFAULT_RATE_HZ, rng)


def _aligned(rows: Array) -> Variables:
    """Copies that start on a cache line. A vector load that straddles two lines costs double."""
    copies = []
    for row in rows:
        buffer = np.empty(row.size + _CACHE_LINE_BYTES // _FLOAT_BYTES)
        start = -buffer.ctypes.data % _CACHE_LINE_BYTES // _FLOAT_BYTES
        copies.append(buffer[start : start + row.size])
        copies[-1][:] = row
    return tuple(copies)


class Population(Model):
    tunable = (
        "coupling",
        "psi",
        "input_per_ma",
        "frequency_hz",
        "second_psi",
        "second_input_per_ma",
        "anodic_share",
    )

    def __init__(self, settings: PopulationSettings, rate_hz: float, rng: np.random.Generator):
        if rate_hz <= 2 * settings.frequency_hz:
            raise InputError(
                f"plant.rate_hz ({rate_hz:g}) must be more than twice "
                f"plant.model.frequency_hz ({settings.frequency_hz:g})."
            )
        self.rate_hz = rate_hz
        self.channels = ("x",) if settings.output == "scalar" else ("x", "y")
        units = min(_RECORDED_UNITS, settings.size)
        self.truth = ("true_x", "true_y", *(f"true_unit_{unit}_x" for unit in range(units)))
        parameter, state = settings.draw(rng)
        self.state = _aligned(state)
        self._advance = type(settings).advance
        self._arrays = self.state, _aligned(parameter[None])[0], np.array([state[0].mean(), 0, 0])
        self.stimulation_channels = settings.stimulation_channels
        self.period = settings.nominal_period
        """The rhythm's period in model time."""
        self.retune(settings)
        self.period = self._settle(settings)
        self.retune(settings)
        self.facts = {"frequency_hz": settings.frequency_hz, "period": self.period}

    def retune(self, settings: PopulationSettings) -> None:
        self._arguments = (*self._arrays, settings.coupling, settings.max_step)
        self._input_per_ma = settings.inputs_per_ma()
        self._anodic_share = settings.anodic_share
        self._drive: Drive | None = None
        self._time_scale = self.period * settings.frequency_hz

    def advance(self, drive: Drive) -> tuple[Array, Array]:
        truth = np.empty((drive.samples, len(self.truth)))
        if drive is not self._drive:  # most blocks get the same silence
            felt_ma = drive.currents_ma
            if self._anodic_share != 1:
                felt_ma = np.where(felt_ma > 0, self._anodic_share * felt_ma, felt_ma)
            pieces = drive.durations_s * self._time_scale, felt_ma.dot(self._input_per_ma)
            self._drive, self._call = drive, (*self._arguments, *pieces, drive.sampled)
        self._advance(*self._call, truth)
        if not math.isfinite(truth.item(-1, 0)):
            raise DbsloopError(
                "The model's state diverged. Lower the stimulus, plant.model.input_per_ma "
                "or plant.model.coupling."
            )
        return truth[:, : len(self.channels)], truth

    def place(self, state: Array) -> None:
        """Put the units into a state, with a row for each variable."""
        for variable, values in zip(self.state, state, strict=True):
            variable[:] = values
        self.free_run(_INSTANT, 2)  # renews the mean field's slope and curvature

    def free_run(self, step: float, steps: int, units: int = 0) -> Array:
        """Run with no input, in model time. A row a step: X, Y, and the x of the first units."""
        out = np.empty((steps, 2 + units))
        pieces = (np.full(steps, step), np.zeros((steps, 2)), np.ones(steps, dtype=np.bool_))
        self._advance(*self._arguments, *pieces, out)
        return out

    def _settle(self, settings: PopulationSettings) -> float:
        """Run on to the attractor, and measure the period over the last stretch.

        It is the median period of single units. That is the rhythm's where they are locked, and it
        still exists where they are not.
        """
        step, units = settings.nominal_period / _POINTS, min(settings.size, _MEASURED_UNITS)
        self.free_run(settings.nominal_period, settings.settling_periods - _MEASURED_PERIODS)
        traces = self.free_run(step, _POINTS * _MEASURED_PERIODS, units)[:, 2:]
        if not np.isfinite(traces).all():
            raise InputError(f"The model diverges at plant.model.coupling = {settings.coupling:g}.")
        periods = []
        for trace in (traces - traces.mean(axis=0)).T:
            (before,) = np.nonzero((trace[:-1] < 0) & (trace[1:] >= 0))
            if len(before) > 2 and trace.std() > _RESTING_SD:
                crossings = before - trace[before] / (trace[before + 1] - trace[before])
                periods.append(step * np.diff(crossings).mean())
        return float(np.median(periods)) if periods else settings.nominal_period
