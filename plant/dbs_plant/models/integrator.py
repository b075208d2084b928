"""Classical Runge-Kutta for units that are coupled through the mean of their first variable.

A model's kernel inlines `integrate` around its own vector field, so each stage is one vectorised
pass over the units. Each variable is an array of its own: the compiler does not vectorise over the
rows of a matrix.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numba

from dbs_plant.models.base import Array

Variables = tuple[Array, ...]
VectorField = Callable[[Variables, Array, int, float, float], tuple[float, ...]]
"""(variables, each unit's parameter, unit, input to x, input to y) -> the unit's derivatives."""

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile, and keep the result on disk. Sums may be reordered; NaN keeps its meaning."""
    options = {"fastmath": {"reassoc", "contract", "arcp", "nsz"}, "error_model": "numpy"}
    compiled: _Function = numba.njit(cache=True, **options)(function)
    return compiled


def inlined(function: _Function) -> _Function:
    compiled: _Function = numba.njit(inline="always")(function)
    return compiled


@inlined
def _mean(values: Array) -> float:
    total = 0.0
    for unit in range(values.size):
        total += values[unit]
    return total / values.size


@inlined
def integrate(
    field: VectorField,
    state: Variables,
    trial: Variables,
    total: Variables,
    parameter: Array,
    coupling: float,
    max_step: float,
    durations: Array,
    inputs: Array,
    sampled: Any,
    out: Array,
) -> None:
    """Advance `state` through pieces of constant input to (x, y). No step crosses a piece's edge.

    A row of `out` gets the means of x and y, then the x of as many single units as fit.
    """
    size, variables = parameter.size, len(state)
    row = 0
    for piece in range(durations.size):
        steps = max(1, math.ceil(durations[piece] / max_step))
        step = durations[piece] / steps
        to_x, to_y = inputs[piece, 0], inputs[piece, 1]
        mean = _mean(state[0])
        for _ in range(steps):
            push, added = to_x + coupling * mean, 0.0
            for unit in range(size):
                slope = field(state, parameter, unit, push, to_y)
                for index in range(variables):
                    value = state[index][unit]
                    total[index][unit] = value + step / 6 * slope[index]
                    trial[index][unit] = value + step / 2 * slope[index]
                added += trial[0][unit]
            for reach in (step / 2, step):
                push, added = to_x + coupling * added / size, 0.0
                for unit in range(size):
                    slope = field(trial, parameter, unit, push, to_y)
                    for index in range(variables):
                        total[index][unit] += step / 3 * slope[index]
                        trial[index][unit] = state[index][unit] + reach * slope[index]
                    added += trial[0][unit]
            push, added = to_x + coupling * added / size, 0.0
            for unit in range(size):
                slope = field(trial, parameter, unit, push, to_y)
                for index in range(variables):
                    state[index][unit] = total[index][unit] + step / 6 * slope[index]
                added += state[0][unit]
            mean = added / size
        if sampled[piece]:
            out[row, 0] = mean
            out[row, 1] = _mean(state[1])
            for unit in range(out.shape[1] - 2):
                out[row, 2 + unit] = state[0][unit]
            row += 1
