"""The amplitude σ along a cycle's slowest direction (Orieux, Guillamon and Huguet 2023, §4)."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from dbs_protocol.errors import DbsloopError
from dbsloop.design.cycle import POINTS, Cycle, dot, eigenvector, sweep_back
from dbsloop.design.model import Array

# The adjoint sweeps magnify their errors by the inverse of the Floquet multiplier.
_SMALLEST_MULTIPLIER = 1e-6
_DIFFERENCE_STEP = (
    1e-5  # of the cycle's size: the cube root of rounding error suits a central difference
)


@dataclass(frozen=True, eq=False)
class Amplitude:
    exponent: float
    """The leading Floquet exponent μ. With no input, σ′ = μσ."""
    direction: Array
    """The Floquet vector ∂x/∂σ, of shape (POINTS, variables). Its longest row has length 1."""
    gradient: Array
    """The gradient ∇σ on the cycle, of shape (POINTS, variables)."""
    curves: Array
    """Z0, Z1, I0 and I1 of Eq. 25-26, along the input, of shape (POINTS, 4). Phase is in
    radians."""


def why_no_amplitude(cycle: Cycle) -> str | None:
    """Return the reason why the cycle has no amplitude coordinate σ, or None if it has one."""
    leading = cycle.multipliers[0]
    if abs(leading) < _SMALLEST_MULTIPLIER:
        return f"the leading Floquet multiplier is under {_SMALLEST_MULTIPLIER:g}"
    if leading.imag or leading.real < 0:
        return f"the leading Floquet multiplier, {leading:.3g}, is not real and positive"
    return None


@cache
def find_amplitude(cycle: Cycle) -> Amplitude:
    """Compute the phase-amplitude reduction to first order in σ, by the adjoint method.

    θ′ = ω + (Z0 + σ Z1) u,    σ′ = μσ + (I0 + σ I1) u
    """
    model, states, steps = cycle.model, cycle.states, cycle.steps
    if reason := why_no_amplitude(cycle):
        raise DbsloopError(
            f"The model '{model.equations.kind}' has no amplitude σ: {reason}. "
            "Design with alpha 0 and order 0, which need none."
        )
    multiplier = float(cycle.multipliers[0].real)
    exponent, step = math.log(multiplier) / cycle.period, cycle.period / POINTS
    decay = math.exp(exponent * step)

    direction = np.empty_like(states)
    direction[0] = eigenvector(cycle.monodromy, multiplier)
    for index in range(POINTS - 1):
        direction[index + 1] = steps[index] @ direction[index] / decay
    direction /= math.copysign(np.linalg.norm(direction, axis=1).max(), direction[0, 0])
    gradient = sweep_back(steps / decay, eigenvector(cycle.monodromy.T, multiplier))
    gradient /= gradient[0] @ direction[0]

    delta = _DIFFERENCE_STEP * np.ptp(states, axis=0).max()
    outside, inside = states + delta * direction, states - delta * direction
    jacobian_slope = (model.jacobian(outside) - model.jacobian(inside)) / (2 * delta)
    input_slope = (model.input_direction(outside) - model.input_direction(inside)) / (2 * delta)

    def forced(matrices: Array, zeroth: Array, whole: Array) -> Array:
        """Return the periodic solution y of −y′ = Aᵀ y + jacobian_slopeᵀ zeroth.

        `matrices` are the transition matrices of x′ = A x over each step, and `whole` is their
        product over one period.
        """
        source = np.einsum("ki,kij->kj", zeroth, jacobian_slope)
        ahead = np.einsum("ki,kij->kj", np.roll(source, -1, axis=0), matrices)
        forcing = step / 2 * (source + ahead)
        gained = sweep_back(matrices, np.zeros(len(whole)), forcing)[0]
        # The flow's own direction is bordered in, as I1 is free along Z0 until it is normalised.
        system = np.eye(len(whole)) - whole.T
        if matrices is steps:
            system = system + np.outer(cycle.phase_gradient[0], velocity)
        return sweep_back(matrices, np.linalg.solve(system, gained), forcing)

    velocity = model.field(states[0])
    phase_slope = forced(steps * decay, cycle.phase_gradient, multiplier * cycle.monodromy)
    slope = forced(steps, gradient, cycle.monodromy)
    # ∇σ · F = μσ, to first order in σ.
    wanted = exponent - gradient[0] @ model.jacobian(states[0]) @ direction[0]
    slope += (wanted - slope[0] @ velocity) * cycle.period / math.tau * cycle.phase_gradient

    curves = [
        cycle.along_input(cycle.phase_gradient),
        cycle.along_input(phase_slope) + dot(cycle.phase_gradient, input_slope),
        cycle.along_input(gradient),
        cycle.along_input(slope) + dot(gradient, input_slope),
    ]
    return Amplitude(exponent, direction, gradient, np.column_stack(curves))
