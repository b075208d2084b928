"""Times Brian2's Cython target on the same population. It runs in Brian2's own environment.

Brian2 can update the mean field only once a step, not at each stage, which is less work than ours.
"""

import json
import sys

import brian2 as b2

_EQUATIONS = """
dx/dt = (x - x*x*x/3 - y + bias + 0.03*field) / ms : 1
dy/dt = 0.1 * (x - 0.8*y + 0.7) / ms : 1
bias : 1 (constant)
field : 1 (linked)
"""


def _nanoseconds(size: int, steps: int) -> float:
    b2.prefs.codegen.target = "cython"
    b2.defaultclock.dt = 0.2 * b2.ms
    units = b2.NeuronGroup(size, _EQUATIONS, method="rk4", name="units")
    mean = b2.NeuronGroup(1, "field : 1", name="mean")
    pool = b2.Synapses(units, mean, "field_post = x_pre / N_pre : 1 (summed)", name="pool")
    pool.connect()
    units.field = b2.linked_var(mean, "field")
    units.bias, units.x = "0.6 + 0.1 * randn()", "4 * rand() - 2"
    network, times_s = b2.Network(units, mean, pool), []
    for _ in range(3):
        network.run(steps * b2.defaultclock.dt)
        times_s.append(b2.get_device()._last_run_time)  # the loop alone, without code generation
    return round(1e9 * float(min(times_s)) / steps / size, 2)


if __name__ == "__main__":
    unit_steps, *sizes = map(int, sys.argv[1:])
    print(json.dumps({size: _nanoseconds(size, unit_steps // size) for size in sizes}))
