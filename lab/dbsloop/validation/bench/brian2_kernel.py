"""Times Brian2 on the same population, as a C++ program: its fastest mode on one core.

It runs in Brian2's own environment. Brian2 sums the mean field once a step and holds it through the
stages. Our kernel also sums it once, and continues it through them.
"""

import json
import sys
import tempfile

import brian2 as b2

_EQUATIONS = """
dx/dt = (x - x*x*x/3 - y + bias + 0.03*field) / ms : 1
dy/dt = 0.1 * (x - 0.8*y + 0.7) / ms : 1
bias : 1 (constant)
field : 1 (linked)
"""


def _nanoseconds(size: int, steps: int, folder: str) -> float:
    # Its default flags are -O3 -ffast-math -march=native.
    b2.set_device("cpp_standalone", build_on_run=False)
    b2.device.reinit()
    b2.device.activate(build_on_run=False)
    b2.defaultclock.dt = 0.2 * b2.ms
    units = b2.NeuronGroup(size, _EQUATIONS, method="rk4", name="units")
    mean = b2.NeuronGroup(1, "field : 1", name="mean")
    pool = b2.Synapses(units, mean, "field_post = x_pre / N_pre : 1 (summed)", name="pool")
    pool.connect()
    units.field = b2.linked_var(mean, "field")
    units.bias, units.x = "0.6 + 0.1 * randn()", "4 * rand() - 2"
    b2.Network(units, mean, pool).run(steps * b2.defaultclock.dt)
    b2.device.build(directory=folder, run=False)
    times_s = []
    for _ in range(3):
        b2.device.run(with_output=False)
        times_s.append(b2.device._last_run_time)  # the loop alone
    return round(1e9 * float(min(times_s)) / steps / size, 2)


if __name__ == "__main__":
    unit_steps, *sizes = map(int, sys.argv[1:])
    with tempfile.TemporaryDirectory() as scratch:
        print(json.dumps({size: _nanoseconds(size, unit_steps // size, scratch) for size in sizes}))
