"""Classical Runge-Kutta for units that are coupled through the mean X of their first variable.

A step is one vectorised pass over the units. X within the step is not summed at each stage, which
would take four passes, but continued from its value, slope and curvature at the step's start. That
error is of third order in the step, and is scaled by the coupling.

A model's kernel inlines `integrate` around its own vector field. Each variable is an array of its
own, because the compiler does not vectorise over the rows of a matrix.
"""

import math
from collections.abc import Callable
from typing import Any

from dbs_plant.compile import inlined, use_widest_vectors
from dbs_plant.models.base import Array

Variables = tuple[Array, ...]
Vector = tuple[float, float, float]
VectorField = Callable[[Vector, float, float, float], Vector]
"""((x, y, z), the unit's parameter, input to x, input to y) -> derivatives. z may be unused."""


@inlined
def _mean(values: Array) -> float:
    total = 0.0
    for unit in range(values.size):
        total += values[unit]
    return total / values.size


@inlined
def _moved(point: Vector, step: float, slope: Vector) -> Vector:
    return point[0] + step * slope[0], point[1] + step * slope[1], point[2] + step * slope[2]


@inlined
def integrate(
    field: VectorField,
    state: Variables,
    parameter: Array,
    trend: Array,
    coupling: float,
    max_step: float,
    durations: Array,
    inputs: Array,
    sampled: Any,
    out: Array,
) -> None:
    """Advance `state` through pieces of constant input to (x, y). No step crosses a piece's edge.

    `trend` carries X, its slope without the input, and its curvature from call to call. A row of
    `out` gets the means of x and y, then the x of as many single units as fit.
    """
    use_widest_vectors()
    xs, ys, zs, size, has_z = state[0], state[1], state[-1], parameter.size, len(state) > 2
    mean, drift, bend = trend[0], trend[1], trend[2]
    row = 0
    for piece in range(durations.size):
        steps = max(1, math.ceil(durations[piece] / max_step))
        step = durations[piece] / steps
        to_x, to_y = inputs[piece, 0], inputs[piece, 1]
        for _ in range(steps):
            start = to_x + coupling * mean
            middle = start + coupling * step / 2 * (drift + to_x + step / 4 * bend)
            end = start + coupling * step * (drift + to_x + step / 2 * bend)
            sum_x = sum_first = sum_last = 0.0
            for unit in range(size):
                point, own = (xs[unit], ys[unit], zs[unit] if has_z else 0.0), parameter[unit]
                first = field(point, own, start, to_y)
                second = field(_moved(point, step / 2, first), own, middle, to_y)
                third = field(_moved(point, step / 2, second), own, middle, to_y)
                last = field(_moved(point, step, third), own, end, to_y)
                inner, outer = _moved(second, 1.0, third), _moved(first, 1.0, last)
                x, y, z = _moved(_moved(point, step / 3, inner), step / 6, outer)
                xs[unit], ys[unit] = x, y
                if has_z:
                    zs[unit] = z
                sum_x += x
                sum_first += first[0]
                sum_last += last[0]
            mean, drift = sum_x / size, sum_last / size - to_x
            if step > 1e-9:  # below that, the difference is rounding error
                bend = (sum_last - sum_first) / size / step
        if sampled[piece]:
            out[row, 0], out[row, 1] = mean, _mean(ys)
            for unit in range(out.shape[1] - 2):
                out[row, 2 + unit] = xs[unit]
            row += 1
    trend[0], trend[1], trend[2] = mean, drift, bend
