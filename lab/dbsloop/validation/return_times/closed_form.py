"""Return times with Y held still and all units alike: the paper's Eq. 3-9."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from dbs_controller.strategies.centroid.tracker import Point
from dbsloop.runs.recording.data import Array
from dbsloop.validation.return_times.simulated import NEAR

_MEAN_BIAS = 0.6  # μ of Eq. 1


def x_nullcline(x: Array | float, coupling: float) -> Array:
    """The Y at which X' is 0. X' itself is this less Y (Eq. 3)."""
    return np.asarray((1 + coupling) * x - x**3 / 3 + _MEAN_BIAS)


def y_nullcline(x: Array | float) -> Array:
    return np.asarray((x + 0.7) / 0.8)


def unstable_point(coupling: float) -> Point:
    x = brentq(lambda x: x_nullcline(x, coupling) - y_nullcline(x), -3, 3)
    return x, float(y_nullcline(x))


def _roots(y: float, coupling: float) -> NDArray[np.inexact[Any]]:
    """The X at which X' is 0 (Eq. 6). Two of them may be complex."""
    return np.roots([-1 / 3, 0, 1 + coupling, _MEAN_BIAS - y])


def travel_time(start_x: float, end_x: float, y: float, coupling: float) -> float:
    """Eq. 9. With complex roots it holds too, in the real part."""
    roots = _roots(y, coupling).astype(complex)
    slopes = 1 + coupling - roots**2
    return float(np.sum(np.log((end_x - roots) / (start_x - roots)) / slopes).real)


def return_time(point: Point, cycle: Array, coupling: float) -> float:
    """From a point inside the cycle, sideways to within `NEAR` of it.

    The cycle's sides hug the outer roots, which take for ever to reach. Where a side lies beyond
    its root, the path ends `NEAR` short of the root instead.
    """
    x, y = point
    speed = float(x_nullcline(x, coupling)) - y
    if speed == 0:
        return math.inf
    side = math.copysign(1, speed)
    roots = _roots(y, coupling)
    stops = np.append(crossings(cycle, y), roots[np.isreal(roots)].real)
    distance = min(ahead for ahead in side * (stops - x) if ahead >= 0)
    return travel_time(x, x + side * max(0.0, distance - NEAR), y, coupling)


def crossings(cycle: Array, y: float) -> Array:
    """The X at which the cycle passes this Y."""
    start, end = cycle, np.roll(cycle, -1, axis=0)
    passes = (start[:, 1] <= y) != (end[:, 1] <= y)
    (x0, y0), (x1, y1) = start[passes].T, end[passes].T
    return np.asarray(x0 + (y - y0) / (y1 - y0) * (x1 - x0))
