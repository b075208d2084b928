"""Classical Runge-Kutta for Kuramoto and Stuart-Landau nodes on a graph.

A node's state is a row: (φ, unused) for Kuramoto and (Re z, Im z) for Stuart-Landau. Its input is
a pair too, a push in the plane; under DIRECT_PHASE its first part adds to φ′.
"""

import math
from typing import Any

from dbs_plant.compile import inlined, kernel, use_widest_vectors
from dbs_plant.models.base import Array

DIRECT_PHASE, PHASE_RESPONSE, STUART_LANDAU = range(3)
SCRATCH_STATES = 6
# A strong input turns a node quickly. One of this size halves the step.
_STRONG_PUSH = 4.0


@inlined
def _points(law: int, state: Array, out: Array) -> None:
    for node in range(state.shape[1]):
        if law == STUART_LANDAU:
            out[0, node], out[1, node] = state[0, node], state[1, node]
        else:
            out[0, node], out[1, node] = math.cos(state[0, node]), math.sin(state[0, node])


@inlined
def _slopes(
    law: int, state: Array, weights: Array, omega: Array, push: Array, points: Array, out: Array
) -> None:
    """`weights` already holds K / N."""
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
    scratch: Array,
    durations: Array,
    pushes: Array,
    sampled: Any,
    out: Array,
) -> None:
    """`out` gets each node's point in the plane, as (sample, 2, node).

    `scratch` has room for `SCRATCH_STATES` states: the four slopes, a trial state and its points.
    """
    use_widest_vectors()
    trial, points, size, row = scratch[4], scratch[5], omega.size, 0
    for piece in range(durations.size):
        push, strongest = pushes[piece], 0.0
        for part in range(2):
            for node in range(size):
                if abs(push[part, node]) > strongest:
                    strongest = abs(push[part, node])
        steps = max(1, math.ceil(durations[piece] * (1 + strongest / _STRONG_PUSH) / max_step))
        step = durations[piece] / steps
        for _ in range(steps):
            for stage in range(4):
                _slopes(
                    law, trial if stage else state, weights, omega, push, points, scratch[stage]
                )
                if stage < 3:
                    reach = step if stage == 2 else step / 2
                    for part in range(2):
                        for node in range(size):
                            trial[part, node] = (
                                state[part, node] + reach * scratch[stage, part, node]
                            )
            for part in range(2):
                for node in range(size):
                    inner = scratch[1, part, node] + scratch[2, part, node]
                    outer = scratch[0, part, node] + scratch[3, part, node]
                    state[part, node] += step / 6 * (outer + 2 * inner)
        if sampled[piece]:
            _points(law, state, out[row])
            row += 1
