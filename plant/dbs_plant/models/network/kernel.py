"""Classical Runge-Kutta for Kuramoto and Stuart-Landau nodes on a graph.

A node's state is a row: (φ, unused) for Kuramoto and (Re z, Im z) for Stuart-Landau. Its input is
a pair too, a push in the plane; under DIRECT_PHASE its first part adds to φ′.
"""

import math
from typing import Any

import numpy as np

from dbs_plant.compile import kernel, use_widest_vectors
from dbs_plant.models.base import Array

DIRECT_PHASE, PHASE_RESPONSE, STUART_LANDAU = range(3)


@kernel
def _points(law: int, state: Array, out: Array) -> None:
    for node in range(state.shape[1]):
        if law == STUART_LANDAU:
            out[0, node], out[1, node] = state[0, node], state[1, node]
        else:
            out[0, node], out[1, node] = math.cos(state[0, node]), math.sin(state[0, node])


@kernel
def _slopes(
    law: int, state: Array, weights: Array, omega: Array, push: Array, points: Array, out: Array
) -> None:
    """`weights` already holds K / N."""
    use_widest_vectors()
    _points(law, state, points)
    xs, ys = points[0], points[1]
    for node in range(omega.size):
        row, sum_x, sum_y = weights[node], 0.0, 0.0
        for other in range(omega.size):
            sum_x += row[other] * xs[other]
            sum_y += row[other] * ys[other]
        x, y = xs[node], ys[node]
        if law == STUART_LANDAU:
            gain = 1 - x * x - y * y
            out[0, node] = gain * x - omega[node] * y + sum_x + push[0, node]
            out[1, node] = gain * y + omega[node] * x + sum_y + push[1, node]
        else:
            turn = push[0, node] if law == DIRECT_PHASE else x * push[1, node] - y * push[0, node]
            out[0, node] = omega[node] + x * sum_y - y * sum_x + turn
            out[1, node] = 0.0


@kernel
def advance(
    law: int,
    state: Array,
    weights: Array,
    omega: Array,
    max_step: float,
    durations: Array,
    pushes: Array,
    sampled: Any,
    out: Array,
) -> None:
    """`out` gets each node's point in the plane, as (sample, 2, node)."""
    points, slopes, row = np.empty_like(state), np.empty((4, *state.shape)), 0
    for piece in range(durations.size):
        push = pushes[piece]
        # A strong input turns a node quickly, and needs shorter steps.
        steps = max(1, math.ceil(durations[piece] * (1 + np.abs(push).max() / 4) / max_step))
        step = durations[piece] / steps
        for _ in range(steps):
            _slopes(law, state, weights, omega, push, points, slopes[0])
            for stage, reach in enumerate((step / 2, step / 2, step)):
                trial = state + reach * slopes[stage]
                _slopes(law, trial, weights, omega, push, points, slopes[stage + 1])
            state += step / 6 * (slopes[0] + 2 * (slopes[1] + slopes[2]) + slopes[3])
        if sampled[piece]:
            _points(law, state, out[row])
            row += 1
