"""A model's limit cycle, its Floquet multipliers and its phase response."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import expm
from scipy.optimize import root

from dbs_protocol.errors import DbsloopError
from dbsloop.design.model import Array, Model, load_model

POINTS = 4096
PHASES = np.linspace(0, math.tau, POINTS, endpoint=False)
SMALLEST_RESOLVED = 1e-12
"""A Floquet multiplier under this is rounding error."""

_TRIVIAL_ERROR = 1e-2  # one multiplier is exactly 1, so its error shows that of the steps
_LEAST_CONTRACTION = 1e-5  # in one cycle; with less, the orbit is as good as neutral
# A model's time scale is not known, so the runs double in length until the peaks repeat.
_SETTLING_SPANS = 25.0 * 2 ** np.arange(11)
_MOST_PEAKS = 300  # in one such run: with more and no repeat, it is taken for chaos
_REPEAT = 1e-4  # of each variable's range: near enough for Newton's method to close the orbit
_STILL = 1e-6  # of the state's size: a movement or a gap under this is none


@dataclass(frozen=True, eq=False)
class Cycle:
    """A stable limit cycle. `states`, `steps` and `phase_gradient` have a row for each of
    `PHASES`."""

    model: Model
    period: float
    states: Array
    steps: Array
    """The state-transition matrices from each phase to the next: (POINTS, variables, variables)."""
    monodromy: Array
    multipliers: Any
    """The Floquet multipliers without the trivial one, largest first."""
    phase_gradient: Array
    """The infinitesimal phase response curve ∇θ, in radians for each unit of each variable (Orieux
    et al. 2023, Eq. 21)."""

    def along_input(self, gradient: Array) -> Array:
        return dot(gradient, self.model.input_direction(self.states))


def dot(left: Array, right: Array) -> Array:
    product: Array = (left * right).sum(axis=-1)
    return product


def periodic_spline(samples: Array) -> Any:
    """Return the periodic cubic spline through samples at evenly spaced phases, on the first
    axis."""
    knots = np.linspace(0, math.tau, len(samples) + 1)
    return CubicSpline(knots, np.concatenate([samples, samples[:1]]), bc_type="periodic")


def eigenvector(matrix: Array, value: float) -> Array:
    values, vectors = np.linalg.eig(matrix)
    return np.array(vectors[:, np.abs(values - value).argmin()].real)


def sweep_back(steps: Array, end: Array, forcing: Array | None = None) -> Array:
    """Solve an adjoint equation backwards over one cycle, the direction in which it is stable.

        y[k] = steps[k]ᵀ y[k + 1] + forcing[k],    y[len(steps)] = end

    The result has the shape (len(steps), variables).
    """
    rows = np.zeros((len(steps), len(end))) if forcing is None else forcing.copy()
    for index in reversed(range(len(steps))):
        rows[index] += end @ steps[index]
        end = rows[index]
    return rows


def load_cycle(source: str) -> Cycle:
    return find_cycle(load_model(source))


@cache
def find_cycle(model: Model) -> Cycle:
    """Find the limit cycle by shooting, and its phase response curve by the adjoint method."""
    start, period = _refine(model, *_settle(model))
    orbit = model.solve(start, period, dense_output=True).sol
    times, step = PHASES / math.tau * period, period / POINTS
    states = orbit(times).T

    # The fourth-order Magnus method, which stays stable however stiff the spike is.
    nodes = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6
    early, late = (step * model.jacobian(orbit(times + node * step).T) for node in nodes)
    steps = expm((early + late) / 2 + math.sqrt(3) / 12 * (late @ early - early @ late))
    monodromy = np.eye(len(start))
    for matrix in steps:
        monodromy = matrix @ monodromy

    values = np.linalg.eigvals(monodromy)
    trivial = np.abs(values - 1).argmin()
    multipliers = np.array(sorted(np.delete(values, trivial), key=abs, reverse=True))
    if abs(values[trivial] - 1) > _TRIVIAL_ERROR or abs(multipliers[0]) > 1 - _LEAST_CONTRACTION:
        raise _no_cycle(model, "its orbit does not attract, or is too stiff to resolve")
    gradient = sweep_back(steps, eigenvector(monodromy.T, 1))
    gradient *= math.tau / period / np.median(dot(gradient, model.field(states)))
    return Cycle(model, period, states, steps, monodromy, multipliers, gradient)


def _settle(model: Model) -> tuple[Array, float]:
    """Integrate until a peak of the first variable repeats. Return that state and the period."""

    def peak(time: float, state: Array) -> Any:
        return model.field(state)[0]

    peak.direction = -1  # type: ignore[attr-defined]
    state = np.array(model.equations.start, float)
    for span in _SETTLING_SPANS:
        run = model.solve(state, span, events=peak, rtol=1e-8)
        state, times, peaks = run.y[:, -1], run.t_events[0], run.y_events[0]
        ranges = np.ptp(run.y[:, run.t >= run.t[run.t < span / 2][-1]], axis=1)
        if (ranges < _STILL * (1e-3 + np.abs(state))).all():
            raise _no_cycle(model, "it comes to rest")
        if len(times) > 1:
            (repeats,) = np.nonzero(
                (np.abs(peaks[:-1] - peaks[-1]) <= _REPEAT * ranges + 1e-12).all(1)
            )
            if len(repeats):
                last_cycle = peaks[repeats[-1] + 1 :]
                return last_cycle[last_cycle[:, 0].argmax()], times[-1] - times[repeats[-1]]
        if len(times) > _MOST_PEAKS:
            break
    raise _no_cycle(model, "its peaks do not repeat")


def _refine(model: Model, start: Array, period: float) -> tuple[Array, float]:
    """Close the orbit by single shooting: solve x(T) = x(0), with x(0) at a peak."""

    def gap(guess: Array) -> Array:
        state = guess[:-1]
        return np.append(model.flow(state, guess[-1]) - state, model.field(state)[0])

    found = root(gap, np.append(start, period), tol=1e-10)
    if np.abs(found.fun).max() > _STILL * np.abs(start).max():
        raise _no_cycle(model, "its orbit does not close")
    return found.x[:-1], float(found.x[-1])


def _no_cycle(model: Model, reason: str) -> DbsloopError:
    return DbsloopError(
        f"No limit cycle was found for the model '{model.equations.kind}': {reason}. "
        "Check its parameters and its `start`."
    )
