"""Stochastic Heun for copies of one oscillator, coupled through their first variable."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

from numba.cpython.unsafe.tuple import tuple_setitem

from dbs_plant.compile import kernel, use_widest_vectors
from dbs_plant.models.base import Array
from dbs_plant.models.equations.base import Equations

# In steps. A piece that is a whole number of them but for rounding gets no further one.
STEP_SLACK = 1e-9


@cache
def heun(equations: type[Equations]) -> Callable[..., int]:
    """The kernel for these equations. It returns the number of spikes that it wrote."""
    field, variables = equations.field, len(equations.variables)
    origin = (0.0,) * variables

    def advance(
        state: tuple[Array, ...],
        parameters: tuple[float, ...],
        constants: Array,
        before: Array,
        volleys: Array,
        noise: Array,
        durations: Array,
        inputs: Array,
        sampled: Any,
        out: Array,
        spikes: Array,
    ) -> int:
        """`constants` is (time, the longest step, coupling, the spike threshold); time moves on.

        `before` is room for the first variable as it was a step ago.
        `volleys` has a row (scale, frequency, sharpness, start) for each von Mises input. `noise`
        has the steps' increments over √step, and `out` gets every unit's state at each sample.
        """
        use_widest_vectors()
        time, max_step, coupling, threshold = constants[0], constants[1], constants[2], constants[3]
        first, size = state[0], state[0].size
        taken = row = count = 0
        for piece in range(durations.size):
            steps = max(1, math.ceil(durations[piece] / max_step - STEP_SLACK))
            step = durations[piece] / steps
            root = math.sqrt(step)
            for _ in range(steps):
                total = 0.0
                for unit in range(size):
                    total += first[unit]
                common = inputs[piece] + coupling * (total / size)
                for volley in range(len(volleys)):
                    scale, frequency = volleys[volley, 0], volleys[volley, 1]
                    sharpness, start = volleys[volley, 2], volleys[volley, 3]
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
