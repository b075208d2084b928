"""What the tissue models share: their settings, and the model that steps a circuit."""

import math
from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from pydantic import Field

from dbs_plant.models.base import DEFAULT_RATE_HZ, Array, Drive, Model, ModelSettings
from dbs_plant.models.tissue import kernel
from dbs_protocol.errors import InputError

# Heun's method then errs in the damping by far less than the least damped model has.
_STEPS_PER_CYCLE = 200
_SETTLING_CYCLES = 100
# The unstimulated SD sizes the measurement's noise, and the spectrum's peak is the frequency.
_SURVEY_CYCLES, _SURVEY_PARTS = 1000, 20
# The stimulus can be this late, so that a schedule can change its delay.
_LONGEST_DELAY_MS = 2000.0


class Rate(NamedTuple):
    """τ x′ = F(bias + its links) − x, with F(v) = ceiling / (1 + odds × exp(−steepness × v))."""

    name: str
    time_constant_s: float
    bias: float = 0.0
    ceiling: float = 0.0
    """With none, F(v) = v."""
    odds: float = 0.0
    steepness: float = 0.0
    noise: float = 0.0
    """What multiplies dW."""
    stimulated: float = 0.0
    """Its share of `input_per_ma`."""


class Link(NamedTuple):
    target: str
    source: str
    weight: float
    delay_s: float = 0.0


class Circuit(NamedTuple):
    rates: tuple[Rate, ...]
    """The first is measured."""
    links: tuple[Link, ...]
    cycle_s: float
    """Roughly, for the size of a step."""


class TissueSettings(ModelSettings):
    input_per_ma: float
    """How fast 1 mA moves the stimulated rate, in its units a second. It may be negative."""
    delay_ms: float = Field(default=0.0, ge=0, le=_LONGEST_DELAY_MS)
    """From a pulse to its effect."""
    anodic_share: float = Field(default=1.0, ge=0, le=1)
    """How much of a positive current is felt. At 0 the tissue rectifies: clinical pulses act."""
    noise_scale: float = Field(default=1.0, ge=0, le=100)
    """Multiplies the noise that drives the rhythm."""
    measurement_noise: float = Field(default=0.0, ge=0, le=100)
    """White noise in each sample, as a share of the unstimulated signal's SD."""
    speed: float = Field(default=1.0, ge=0.05, le=20)
    """Runs the whole circuit this much faster, and so multiplies its frequency."""

    @abstractmethod
    def circuit(self) -> Circuit: ...

    def build(self, rate_hz: float | None, rng: np.random.Generator) -> "Tissue":
        return Tissue(self, rate_hz or DEFAULT_RATE_HZ, rng)


class Tissue(Model):
    tunable = ("input_per_ma", "delay_ms", "anodic_share", "noise_scale")

    def __init__(self, settings: TissueSettings, rate_hz: float, rng: np.random.Generator) -> None:
        circuit = settings.circuit()
        cycle = rate_hz * circuit.cycle_s / settings.speed
        if cycle <= 2:
            raise InputError(f"plant.rate_hz ({rate_hz:g}) must be more than twice the rhythm's.")
        self.rate_hz, self.channels = rate_hz, (circuit.rates[0].name,)
        self.truth = tuple(f"true_{rate.name}" for rate in circuit.rates)
        # The same noise comes whatever is played, so runs of one seed can be compared.
        self._driving, self._measuring = rng.spawn(2)
        self._substeps = math.ceil(_STEPS_PER_CYCLE / cycle)
        self._steps_per_s, self._step = rate_hz * self._substeps, 0
        self.retune(settings)
        longest = max(self._steps_per_s * _LONGEST_DELAY_MS / 1e3, *self._links[:, kernel.DELAY])
        self._ring = np.zeros((math.ceil(longest) + 3, len(circuit.rates) + 1))

        self._run(np.zeros(round(_SETTLING_CYCLES * cycle) * self._substeps))
        part = round(_SURVEY_CYCLES / _SURVEY_PARTS * cycle)
        parts = np.array(
            [self._run(np.zeros(part * self._substeps))[:, 0] for _ in range(_SURVEY_PARTS)]
        )
        self._noise_sd = settings.measurement_noise * float(parts.std())
        power = (np.abs(np.fft.rfft((parts - parts.mean()) * np.hanning(part))) ** 2).sum(axis=0)
        peak = power * (power > power.max() / 2)
        frequency_hz = np.fft.rfftfreq(part, 1 / rate_hz) @ peak / (peak.sum() or 1)
        self.facts = {"frequency_hz": float(frequency_hz or rate_hz / cycle)}
        self.advance(Drive.silence(1, rate_hz, 1))  # compiles the rest now

    def retune(self, settings: TissueSettings) -> None:
        circuit, step_s = settings.circuit(), settings.speed / self._steps_per_s
        names = [rate.name for rate in circuit.rates]
        self._populations = table = np.array([rate[1:] for rate in circuit.rates], float)
        table[:, kernel.TIME_CONSTANT] /= step_s
        table[:, kernel.NOISE] *= settings.noise_scale * math.sqrt(step_s)
        table[:, kernel.INPUT] *= settings.input_per_ma * step_s
        self._links = np.array(
            [
                (
                    names.index(link.target),
                    names.index(link.source),
                    link.weight,
                    link.delay_s / step_s,
                )
                for link in circuit.links
            ]
        )
        self._input_delay = settings.delay_ms / 1e3 * self._steps_per_s
        self._anodic_share = settings.anodic_share

    def advance(self, drive: Drive) -> tuple[Array, Array]:
        charges = np.zeros(drive.samples * self._substeps)
        durations = drive.durations_s * self._steps_per_s
        kernel.spread(durations, drive.currents_ma, self._anodic_share, charges)
        truth = self._run(charges)
        if not self._noise_sd:
            return truth[:, :1], truth
        return truth[:, :1] + self._measuring.normal(0, self._noise_sd, (len(truth), 1)), truth

    def _run(self, charges: Array) -> Array:
        count = len(self._populations)
        out = np.empty((len(charges) // self._substeps, count))
        normal = self._driving.standard_normal((len(charges), count))
        circuit = self._populations, self._links, self._ring
        kernel.advance(*circuit, self._step, self._input_delay, charges, normal, out)
        self._step += len(charges)
        return out
