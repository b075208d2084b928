"""Checks a design on the equations themselves, with no reduction."""

import math

import numpy as np
from scipy.spatial import KDTree

from dbs_protocol.errors import DbsloopError
from dbsloop.design.amplitude import find_amplitude, why_no_amplitude
from dbsloop.design.cycle import PHASES, SMALLEST_RESOLVED, Cycle, dot, periodic_spline
from dbsloop.design.model import Array

PAIR_GAP_RAD = 1e-3
"""Two phases this close diverge at the linearised rate, and still far exceed the solver's error."""
_SHRINK = 1e-4  # of the distance from the cycle, after which the gradients on it are good
_MOST_TURNS = 200  # bounds the time that a barely stable cycle takes
_ASTRAY = 0.1  # of the variables' ranges: a state still this far away has left the basin
_NEWTON_STEPS = 4  # from the nearest stored phase, these reach rounding error


def play(cycle: Cycle, states: Array, levels: Array, duration: float) -> Array:
    """Integrate under a piecewise-constant input. Return the states at the start and after each
    piece."""
    path = [states]
    for level in levels:
        path.append(cycle.model.flow(path[-1], duration / len(levels), level))
    return np.array(path)


def coordinates(cycle: Cycle, states: Array) -> tuple[Array, Array | None]:
    """Each state's asymptotic phase, and its σ if the cycle has one.

    The states run free for whole periods, which keeps θ and shrinks σ by a known factor, until they
    are so near the cycle that the gradients on it are exact.
    """
    leading = max(abs(cycle.multipliers[0]), SMALLEST_RESOLVED)
    turns = min(math.ceil(math.log(_SHRINK) / math.log(leading)), _MOST_TURNS)
    ends = cycle.model.flow(states, turns * cycle.period)
    ranges = np.ptp(cycle.states, axis=0) + 1e-9
    distances, nearest = KDTree(cycle.states / ranges).query(ends / ranges)
    if distances.max() > _ASTRAY:
        raise DbsloopError("The full model does not return to its cycle after this stimulus.")
    orbit, gradient = periodic_spline(cycle.states), periodic_spline(cycle.phase_gradient)
    phases = PHASES[nearest]
    for _ in range(_NEWTON_STEPS):
        phases = phases + dot(gradient(phases), ends - orbit(phases))
    if why_no_amplitude(cycle):
        return phases, None
    sigma = dot(periodic_spline(find_amplitude(cycle).gradient)(phases), ends - orbit(phases))
    return phases, sigma / leading**turns


def divergence(cycle: Cycle, levels: Array) -> dict[str, float]:
    """Return the Lyapunov exponent and the phase shift of a close pair, over one period of
    input."""
    pair = periodic_spline(cycle.states)([-PAIR_GAP_RAD / 2, PAIR_GAP_RAD / 2])
    behind, ahead = coordinates(cycle, play(cycle, pair, levels, cycle.period)[-1])[0]
    gap = math.remainder(ahead - behind, math.tau)
    return {
        "lyapunov": math.log(abs(gap) / PAIR_GAP_RAD) / cycle.period,
        "shift_cycles": math.remainder(behind + gap / 2, math.tau) / math.tau,
    }
