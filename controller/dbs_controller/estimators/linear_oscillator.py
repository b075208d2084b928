"""The phase-measuring device of Rosenblum 2020, Eq. 2-5: a damped oscillator and an integrator.

    u'' + α u' + ω0² u = X(t),    μ d' + d = u',    x̂ = α u',    ŷ = α ω0 μ d

It is solved exactly for a signal that runs straight from one sample to the next. Holding each
sample instead would delay the phase by half a sample.
"""

import cmath
import math
from typing import Literal

import numpy as np
from pydantic import Field
from scipy.linalg import expm

from dbs_controller.estimators.base import Estimator, EstimatorSettings
from dbs_protocol.errors import MismatchError


class LinearOscillatorSettings(EstimatorSettings):
    kind: Literal["linear-oscillator"] = "linear-oscillator"
    frequency_hz: float = Field(default=20.0, gt=0)
    """ω0 / 2π: the rhythm's frequency."""
    relative_bandwidth: float = Field(default=0.3, ge=0.01, le=2)
    """α / ω0: the width of the pass band, as a share of the frequency."""
    integrator_cycles: float = Field(default=15.4, ge=1)
    """μ, in periods."""

    def build(self, rate_hz: float) -> "LinearOscillator":
        if rate_hz < 4 * self.frequency_hz:
            raise MismatchError(
                f"a rhythm of {self.frequency_hz:g} Hz needs at least "
                f"{4 * self.frequency_hz:g} samples a second, and the device gives {rate_hz:g}"
            )
        return LinearOscillator(self, rate_hz)


class LinearOscillator(Estimator):
    def __init__(self, settings: LinearOscillatorSettings, rate_hz: float) -> None:
        self.frequency_hz = settings.frequency_hz
        self._damping = damping = settings.relative_bandwidth
        # Three time constants of the oscillator's envelope.
        self.lock_s = 3 / (math.pi * damping * self.frequency_hz)
        step = 2 * math.pi * self.frequency_hz / rate_hz
        leak = 1 / (2 * math.pi * settings.integrator_cycles)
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
        self._weights = (*rows[:2, [0, 1, 3, 4]].ravel().tolist(), *rows[2].tolist())
        self._turn = cmath.exp(1j * step)
        self._state = (0.0, 0.0, 0.0, 0.0)
        self._offset: float | None = None

    def step(self, sample: float) -> complex:
        if self._offset is None:
            # As if the signal had always stood at its first value, so an offset rings nothing.
            self._offset = sample
        new = sample - self._offset
        uu, ux, uo, un, xu, xx, xo, xn, yu, yx, yy, yo, yn = self._weights
        u, x, y, old = self._state
        next_x = xu * u + xx * x + xo * old + xn * new
        next_y = yu * u + yx * x + yy * y + yo * old + yn * new
        self._state = (uu * u + ux * x + uo * old + un * new, next_x, next_y, new)
        return complex(next_x, next_y)

    def bridge(self) -> complex:
        """Feed the device its own forecast, which cancels its damping."""
        if self._offset is None:
            return 0j
        u, x, y, _ = self._state
        mean = u - y / self._damping
        return self.step(self._offset + mean + (complex(x, y) * self._turn).real)
