"""Stochastic Heun for copies of one oscillator, coupled through their first variable."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem

from dbs_plant.compile import kernel, use_widest_vectors
from dbs_plant.models.base import Array
from dbs_plant.models.equations.base import Equations


@cache
def heun(equations: type[Equations]) -> Callable[..., int]:
    """The kernel for these equations. It returns the number of spikes that it wrote."""
    field, variables = equations.field, len(equations.variables)
    origin = (0.0,) * variables

    def advance(
        state: tuple[Array, ...],
        parameters: tuple[float, ...],
        constants: Array,
        volleys: Array,
        noise: Array,
        durations: Array,
        inputs: Array,
        sampled: Any,
        out: Array,
        spikes: Array,
    ) -> int:
        """`constants` is (time, the longest step, coupling, the spike threshold); time moves on.

        `volleys` has a row (scale, frequency, sharpness, start) for each von Mises input. `noise`
        has the steps' increments over √step, and `out` gets every unit's state at each sample.
        """
        use_widest_vectors()
        time, max_step, coupling, threshold = constants
        first, size = state[0], state[0].size
        before = np.empty(size)
        taken = row = count = 0
        for piece in range(durations.size):
            steps = max(1, math.ceil(durations[piece] / max_step - 1e-9))
            step = durations[piece] / steps
            root = math.sqrt(step)
            for _ in range(steps):
                common = inputs[piece] + coupling * first.mean()
                for scale, frequency, sharpness, start in volleys:
                    if time >= start:
                        angle = frequency * (time + step / 2 - start)
                        common += scale * math.exp(sharpness * math.cos(angle))
                kicks = noise[taken % len(noise)]
                for unit in range(size):
                    point = trial = origin
                    for index in range(variables):
                        point = tuple_setitem(point, index, state[index][unit])
                    slope = field(point, parameters, common - coupling * point[0])
                    for index in range(variables):
                        trial = tuple_setitem(trial, index, point[index] + step * slope[index])
                    trial = tuple_setitem(trial, 0, trial[0] + root * kicks[unit])
                    later = field(trial, parameters, common - coupling * trial[0])
                    for index in range(variables):
                        change = step / 2 * (later[index] - slope[index])
                        state[index][unit] = trial[index] + change
                    before[unit] = point[0]
                time += step
                taken += 1
                for unit in range(size):
                    if before[unit] < threshold <= first[unit] and count < len(spikes):
                        spikes[count, 0], spikes[count, 1] = time, unit
                        count += 1
            if sampled[piece]:
                for index in range(variables):
                    for unit in range(size):
                        out[row, index, unit] = state[index][unit]
                row += 1
        constants[0] = time
        return count

    return kernel(advance)
