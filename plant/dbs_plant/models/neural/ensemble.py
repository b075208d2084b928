"""Copies of an oscillator in model time: running them, their limit cycle, and their isochrons."""

import math
from typing import Any, NamedTuple

import numpy as np

from dbs_plant.compile import kernel
from dbs_plant.models.base import Array
from dbs_plant.models.equations.base import Equations
from dbs_protocol.errors import InputError

# In model time: how long a single copy runs to reach its cycle, and how long it is then watched.
_APPROACH, _WATCHED = 1000.0, 500.0
# A last swing below this share of the largest one is that of an oscillation that dies away.
_SUSTAINED = 0.9
# The grid of phases: its points on a side, and how far it reaches beyond the cycle, as a share.
_GRID, _MARGIN = 96, 0.05
# A point outside it is moved to here, so that it still has a neighbour on each side.
_LAST_CELL = _GRID - 1.001
# Keeps 0 / 0 away from the centre, where all phases meet and cancel.
_LEAST_LENGTH = 1e-12


class Ensemble:
    def __init__(
        self,
        equations: Equations,
        state: Array,
        max_step: float,
        coupling: float = 0.0,
        noise: tuple[float, np.random.Generator] | None = None,
        threshold: float = math.inf,
    ) -> None:
        """`state` has a row a variable and a column a copy. `noise` is its size and its source."""
        from dbs_plant.models.neural.kernel import STEP_SLACK, heun  # it imports numba

        self.volleys = np.empty((0, 4))
        self._slack, self._before = STEP_SLACK, np.empty(state.shape[1])
        self._kernel = heun(type(equations))
        self._state = tuple(np.array(row, dtype=float) for row in state)
        self._parameters = equations.parameters
        self._constants = np.array([0.0, max_step, coupling, threshold])
        self._noise = noise
        self._silence = np.zeros((1, state.shape[1]), dtype=np.float32)

    def retune(self, equations: Equations, coupling: float, noise: float) -> None:
        self._parameters, self._constants[2] = equations.parameters, coupling
        self._noise = self._noise and (noise, self._noise[1])

    @property
    def time(self) -> float:
        return float(self._constants[0])

    @time.setter
    def time(self, value: float) -> None:
        self._constants[0] = value

    def advance(
        self, durations: Array, inputs: Array, sampled: Any, samples: int
    ) -> tuple[Array, Array]:
        """The sampled states, as (sample, variable, copy), and the (time, copy) of spikes."""
        size, noise = self._silence.shape[1], self._silence
        if self._noise and self._noise[0]:
            steps = int(np.maximum(1, np.ceil(durations / self._constants[1] - self._slack)).sum())
            noise = self._noise[1].standard_normal((steps, size), dtype=np.float32)
            noise *= self._noise[0]
        states, spikes = np.empty((samples, len(self._state), size)), np.empty((samples * size, 2))
        arguments = (self._state, self._parameters, self._constants, self._before, self.volleys)
        count = self._kernel(*arguments, noise, durations, inputs, sampled, states, spikes)
        return states, spikes[:count].copy()

    def free_run(self, step: float, steps: int) -> Array:
        pieces = np.full(steps, step), np.zeros(steps), np.ones(steps, dtype=np.bool_)
        return self.advance(*pieces, steps)[0]


class Cycle(NamedTuple):
    period: float
    states: Array
    """A row for each step of one period, from the first variable's peak."""
    threshold: float
    """The first variable's mid-range, which it passes upward once a period."""


def find_cycle(equations: Equations, step: float) -> Cycle:
    single = Ensemble(equations, np.array(equations.start)[:, None], step)
    single.free_run(_APPROACH, 1)
    path = single.free_run(step, round(_WATCHED / step))[:, :, 0]
    first = path[:, 0]
    threshold = (first.min() + first.max()) / 2
    (before,) = np.nonzero((first[:-1] < threshold) & (first[1:] >= threshold))
    if len(before) < 3 or np.ptp(first[before[-2] :]) < _SUSTAINED * np.ptp(first):
        raise InputError(f"With these settings, '{equations.kind}' has no limit cycle.")
    crossings = before + (threshold - first[before]) / (first[before + 1] - first[before])
    peak = before[0] + first[before[0] : before[1]].argmax()
    steps = float(np.diff(crossings).mean())
    return Cycle(step * steps, path[peak : peak + round(steps)], float(threshold))


def asymptotic_phases(
    equations: Equations, cycle: Cycle, states: Array, step: float, periods: int
) -> Array:
    """Return the asymptotic phase, in radians, of each column of `states` (variables, copies).

    Each state runs freely for whole periods, and takes the phase of the cycle's nearest point.
    """
    from scipy.spatial import KDTree

    span = np.ptp(cycle.states, axis=0)
    settled = Ensemble(equations, states, step).free_run(periods * cycle.period, 1)[0].T
    _, nearest = KDTree(cycle.states / span).query(np.nan_to_num(settled / span))
    return np.asarray(math.tau * nearest / len(cycle.states))


@kernel
def _order(turns: Any, low: Array, cell: Array, states: Array, out: Array) -> None:
    for row in range(len(states)):
        real = imaginary = 0.0
        for unit in range(states.shape[2]):
            x = min(max((states[row, 0, unit] - low[0]) / cell[0], 0.0), _LAST_CELL)
            y = min(max((states[row, 1, unit] - low[1]) / cell[1], 0.0), _LAST_CELL)
            i, j = int(x), int(y)
            x, y = x - i, y - j
            left = (1 - y) * turns[i, j] + y * turns[i, j + 1]
            turn = (1 - x) * left + x * ((1 - y) * turns[i + 1, j] + y * turns[i + 1, j + 1])
            length = math.sqrt(turn.real * turn.real + turn.imag * turn.imag) + _LEAST_LENGTH
            # Part by part, as a complex quotient is slow to compile.
            real, imaginary = real + turn.real / length, imaginary + turn.imag / length
        out[row] = math.hypot(real, imaginary) / states.shape[2]


class Isochrons:
    """The asymptotic phase of points in the plane, from a grid that is run on to the cycle."""

    def __init__(self, equations: Equations, cycle: Cycle, step: float) -> None:
        span = np.ptp(cycle.states, axis=0)
        self._low = cycle.states.min(axis=0) - _MARGIN * span
        self._cell = (1 + 2 * _MARGIN) * span / (_GRID - 1)
        grid = self._low[:, None] + self._cell[:, None] * np.indices((_GRID, _GRID)).reshape(2, -1)
        phases = asymptotic_phases(equations, cycle, grid, step, periods=2)
        self._turns = np.exp(1j * phases).reshape(_GRID, _GRID)
        self.order(np.zeros((1, 2, 1)))  # compile before the clock runs

    def order(self, states: Array) -> Array:
        """Return the Kuramoto order parameter |mean exp(iθ)| of states (samples, 2, copies)."""
        out = np.empty(len(states))
        _order(self._turns, self._low, self._cell, states, out)
        return out
