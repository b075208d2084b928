"""Checks a design on the equations themselves, with no reduction."""

import math

import numpy as np
from scipy.spatial import KDTree

from dbs_protocol.errors import DbsloopError
from dbsloop.design.amplitude import find_amplitude, obstacle
from dbsloop.design.cycle import PHASES, Cycle, dot, periodic_spline
from dbsloop.design.model import Array


def play(cycle: Cycle, states: Array, levels: Array, duration: float) -> Array:
    """The states at the start and after each piece."""
    path = [states]
    for level in levels:
        path.append(cycle.model.flow(path[-1], duration / len(levels), level))
    return np.array(path)


def coordinates(cycle: Cycle, states: Array) -> tuple[Array, Array | None]:
    """Each state's asymptotic phase, and its σ if the cycle has one.

    The states run free for whole periods, which keeps θ and shrinks σ by a known factor, until they
    are so near the cycle that the gradients on it are exact.
    """
    leading = max(abs(cycle.multipliers[0]), 1e-12)
    turns = min(math.ceil(math.log(1e-4) / math.log(leading)), 200)
    ends = cycle.model.flow(states, turns * cycle.period)
    ranges = np.ptp(cycle.states, axis=0) + 1e-9
    distances, nearest = KDTree(cycle.states / ranges).query(ends / ranges)
    if distances.max() > 0.1:
        raise DbsloopError("The full model does not return to its cycle after this stimulus.")
    orbit, gradient = periodic_spline(cycle.states), periodic_spline(cycle.phase_gradient)
    phases = PHASES[nearest]
    for _ in range(4):
        phases = phases + dot(gradient(phases), ends - orbit(phases))
    if obstacle(cycle):
        return phases, None
    sigma = dot(periodic_spline(find_amplitude(cycle).gradient)(phases), ends - orbit(phases))
    return phases, sigma / leading**turns


def wrap(angle: float) -> float:
    return math.remainder(angle, math.tau)


def divergence(cycle: Cycle, levels: Array) -> dict[str, float]:
    """What one period of input does to a close pair that starts at phase 0."""
    gap = 1e-3
    pair = periodic_spline(cycle.states)([-gap / 2, gap / 2])
    behind, ahead = coordinates(cycle, play(cycle, pair, levels, cycle.period)[-1])[0]
    return {
        "lyapunov": math.log(abs(wrap(ahead - behind)) / gap) / cycle.period,
        "shift_cycles": wrap(behind + wrap(ahead - behind) / 2) / math.tau,
    }
