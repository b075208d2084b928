"""The phase-amplitude model under an input of equal pieces, with gradients for the optimiser.

θ′ = ω + (Z0 + σ Z1) u,    σ′ = μσ + (I0 + σ I1) u
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dbs_plant.compile import inlined, kernel
from dbsloop.design.cycle import periodic_spline
from dbsloop.design.model import COMPLEX_STEP, Array

_STEPS_PER_CYCLE = 384  # two Runge-Kutta steps to each piece of a desynchronizing waveform
_FINER = 4  # results are taken at finer steps than the optimiser's, whose error it could exploit


@dataclass(frozen=True, eq=False)
class Reduced:
    """The reduced model with its running cost: ∫ Z0′(θ) u dt without σ, and ∫ σ² dt with it."""

    period: float
    exponent: float
    cubics: Array
    """The splines' coefficients, of shape (phase intervals, curves, 4), highest power first."""

    @classmethod
    def from_curves(cls, period: float, curves: Array, exponent: float = 0.0) -> Self:
        """The columns are Z0 alone, or Z0, Z1, I0 and I1, at even phases."""
        cubics = periodic_spline(curves.reshape(len(curves), -1)).c.transpose(1, 2, 0)
        return cls(period, exponent, np.ascontiguousarray(cubics))

    def run(self, levels: Array, duration: float, phase: float) -> Array:
        """Return θ, σ and the cost at the start and after each piece, of shape (pieces + 1, 3)."""
        path: Array = _run(levels, float(phase), *self._constants(levels, duration, _FINER))
        return path

    def gradients(self, levels: Array, duration: float, phase: float) -> tuple[Array, Array]:
        """Return the final (θ, cost), and their gradients by the levels, of shape (2, pieces)."""
        ends, slopes = _gradients(levels, float(phase), *self._constants(levels, duration, 1))
        return ends, slopes

    def _constants(self, levels: Array, duration: float, refine: int) -> tuple[Any, ...]:
        width = duration / len(levels)
        steps = refine * math.ceil(_STEPS_PER_CYCLE * width / self.period - 1e-9)
        return (self.cubics, math.tau / self.period, self.exponent), width / steps, steps


@inlined
def _cubic(cubics: Any, interval: int, curve: int, x: Any) -> Any:
    upper = cubics[interval, curve, 0] * x + cubics[interval, curve, 1]
    return (upper * x + cubics[interval, curve, 2]) * x + cubics[interval, curve, 3]


@kernel
def _rates(phase: Any, sigma: Any, u: Any, system: Any) -> Any:
    cubics, frequency, exponent = system
    spacing = math.tau / len(cubics)
    whole = math.floor(phase.real / spacing)
    at, x = whole % len(cubics), phase - whole * spacing
    response = _cubic(cubics, at, 0, x)
    if cubics.shape[1] == 1:
        slope = (3 * cubics[at, 0, 0] * x + 2 * cubics[at, 0, 1]) * x + cubics[at, 0, 2]
        return frequency + response * u, sigma, slope * u
    response += sigma * _cubic(cubics, at, 1, x)
    push = _cubic(cubics, at, 2, x) + sigma * _cubic(cubics, at, 3, x)
    return frequency + response * u, exponent * sigma + push * u, sigma * sigma


@kernel
def _piece(phase: Any, sigma: Any, u: Any, system: Any, step: float, steps: int) -> Any:
    cost, half, sixth = 0 * u, step / 2, step / 6
    for _ in range(steps):
        a = _rates(phase, sigma, u, system)
        b = _rates(phase + half * a[0], sigma + half * a[1], u, system)
        c = _rates(phase + half * b[0], sigma + half * b[1], u, system)
        d = _rates(phase + step * c[0], sigma + step * c[1], u, system)
        phase += sixth * (a[0] + 2 * (b[0] + c[0]) + d[0])
        sigma += sixth * (a[1] + 2 * (b[1] + c[1]) + d[1])
        cost += sixth * (a[2] + 2 * (b[2] + c[2]) + d[2])
    return phase, sigma, cost


@kernel
def _run(levels: Array, phase: float, system: Any, step: float, steps: int) -> Any:
    path = np.zeros((len(levels) + 1, 3))
    path[0, 0], sigma = phase, 0.0
    for k in range(len(levels)):
        phase, sigma, cost = _piece(phase, sigma, levels[k], system, step, steps)
        path[k + 1, 0], path[k + 1, 1], path[k + 1, 2] = phase, sigma, path[k, 2] + cost
    return path


@kernel
def _gradients(levels: Array, phase: float, system: Any, step: float, steps: int) -> Any:
    """Differentiate by the discrete adjoint method, with each piece's Jacobian from complex
    steps."""
    local = np.zeros((len(levels), 3, 3))  # of (θ, σ, cost), by (θ, σ, u)
    sigma = total = 0.0
    for k in range(len(levels)):
        for by in range(3):
            if by == 1 and system[0].shape[1] == 1:
                continue
            after = _piece(
                complex(phase, COMPLEX_STEP * (by == 0)),
                complex(sigma, COMPLEX_STEP * (by == 1)),
                complex(levels[k], COMPLEX_STEP * (by == 2)),
                system,
                step,
                steps,
            )
            for of in range(3):
                local[k, of, by] = after[of].imag / COMPLEX_STEP
        phase, sigma, total = after[0].real, after[1].real, total + after[2].real

    slopes = np.empty((2, len(levels)))
    for row in range(2):
        on_phase, on_sigma, on_cost = 1.0 - row, 0.0, float(row)
        for k in range(len(levels) - 1, -1, -1):
            on_phase, on_sigma, slopes[row, k] = (
                on_phase * local[k, 0, 0] + on_sigma * local[k, 1, 0] + on_cost * local[k, 2, 0],
                on_phase * local[k, 0, 1] + on_sigma * local[k, 1, 1] + on_cost * local[k, 2, 1],
                on_phase * local[k, 0, 2] + on_sigma * local[k, 1, 2] + on_cost * local[k, 2, 2],
            )
    return np.array([phase, total]), slopes
