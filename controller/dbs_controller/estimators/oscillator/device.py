"""The phase-measuring device of Rosenblum 2020, Eq. 2-5: a damped oscillator and an integrator.

    u'' + α u' + ω0² u = X(t),    μ d' + d = u',    x̂ = α u',    ŷ = α ω0 μ d

It is solved exactly for a signal that runs straight from one sample to the next. Holding each
sample instead would delay the phase by half a sample.
"""

import cmath
import math
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from dbs_controller.dsp.peaks import Band, Rhythm
from dbs_controller.estimators.base import Estimator, EstimatorSettings

# An error in ŷ of this share of the amplitude bends the phase by 30°, more than a start does.
_SWAMPED = 0.5


class OscillatorParameters(EstimatorSettings):
    kind: Literal["linear-oscillator"] = "linear-oscillator"
    frequency_hz: float = Field(default=20.0, gt=0)
    """The rhythm's frequency (ω0 / 2π)."""
    relative_bandwidth: float = Field(default=0.3, ge=0.01, le=2)
    """The width of the pass band, as a share of the frequency (α / ω0)."""
    integrator_cycles: float = Field(default=15.4, ge=1)
    """The integrator's time constant, in cycles of the rhythm (μ)."""
    high_pass: float = Field(default=0.0, ge=0, lt=1)
    """The corner of a first-order high-pass against slow drift, as a share of the frequency. Try
    0.5; 0 is off."""
    high_pass_order: Literal[1, 2] = 1
    """2 puts two such filters in a row, for a drift that is many times the rhythm."""
    search_hz: Band | None = None
    """If set, the frequency is found within this band, in the first half of the baseline."""
    tracking_cycles: float | None = Field(default=None, ge=1)
    """If set, the rhythm's frequency is followed, by up to a third, with this time constant."""

    def highest_hz(self) -> float:
        return self.search_hz[1] if self.search_hz else self.frequency_hz


class Tuning(NamedTuple):
    frequency_hz: float
    weights: tuple[float, ...]
    follow: tuple[float, float]
    """How far the mean of each high-pass moves toward each sample."""
    undo: complex
    """Undoes what the high-pass does to the rhythm."""
    turn: complex


def tune(settings: OscillatorParameters, frequency_hz: float, rate_hz: float) -> Tuning:
    from scipy.linalg import expm  # so that reading a config does not load SciPy

    damping, step = settings.relative_bandwidth, math.tau * frequency_hz / rate_hz
    leak = 1 / (math.tau * settings.integrator_cycles)
    # In time ω0·t, for (ω0² u, x̂, ŷ, the input, the input's change over one sample).
    system = [
        [0, 1 / damping, 0, 0, 0],
        [-damping, -damping, 0, damping, 0],
        [0, 1, -leak, 0, 0],
        [0, 0, 0, 0, 1 / step],
        [0, 0, 0, 0, 0],
    ]
    rows = expm(step * np.array(system))[:3]
    rows[:, 3] -= rows[:, 4]  # now the weights of the last sample and of this one
    weights = (*rows[:2, [0, 1, 3, 4]].ravel().tolist(), *rows[2].tolist())
    follow, turn = -math.expm1(-settings.high_pass * step), cmath.exp(1j * step)
    order = settings.high_pass_order
    undo = (1 + follow / (turn - 1)) ** order
    return Tuning(frequency_hz, weights, (follow, follow * (order - 1)), undo, turn)


class LinearOscillator(Estimator):
    def __init__(self, settings: OscillatorParameters, rate_hz: float) -> None:
        self._damping = self.relative_bandwidth = settings.relative_bandwidth
        self._state = (0.0, 0.0, 0.0, 0.0)
        self._offset: float | None = None
        self._rest = 0.0  # the mean of what the first high-pass leaves
        self._cycle: list[complex] | None = None
        self.retune(tune(settings, settings.frequency_hz, rate_hz))

    def retune(self, tuning: Tuning) -> None:
        self.frequency_hz, self._weights, self._follow, self._undo, self._turn = tuning
        # Three time constants of the oscillator's envelope.
        self.lock_s = 3 / (math.pi * self._damping * self.frequency_hz)

    def step(self, sample: float) -> complex:
        if self._offset is None:
            # As if the signal had always stood at its first value, so an offset rings nothing.
            self._offset = sample
        new = sample - self._offset
        self._offset += self._follow[0] * new
        new -= self._rest
        self._rest += self._follow[1] * new
        uu, ux, uo, un, xu, xx, xo, xn, yu, yx, yy, yo, yn = self._weights
        u, x, y, old = self._state
        next_x = xu * u + xx * x + xo * old + xn * new
        next_y = yu * u + yx * x + yy * y + yo * old + yn * new
        self._state = (uu * u + ux * x + uo * old + un * new, next_x, next_y, new)
        if self._cycle is not None:
            self._drain(self._cycle)
        return complex(next_x, next_y) * self._undo

    def bridge(self) -> complex:
        """Feed the device its own forecast, which cancels its damping."""
        if self._offset is None:
            return 0j
        u, x, y, _ = self._state
        mean = u - y / self._damping
        return self.step(self._offset + self._rest + mean + (complex(x, y) * self._turn).real)

    def recalibrate(self, rhythm: Rhythm) -> None:
        if self._cycle is None:
            self._cycle = []

    def _drain(self, cycle: list[complex]) -> None:
        """Empty the integrator of a rail or a loose lead, which it would hold for many times μ."""
        u, x, y, old = self._state
        cycle.append(complex(x, y))
        if len(cycle) * cmath.phase(self._turn) >= math.tau:
            self._cycle, estimates = None, np.array(cycle)
            error = float(estimates.imag.mean())
            if abs(error) > _SWAMPED * estimates.std():
                self._state = (u, x, y - error, old)
