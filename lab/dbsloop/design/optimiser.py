"""Optimal control: the piecewise-constant input that advances the phase by 2π at the least cost.

The papers use indirect shooting on the costates. This is a direct method, which optimises the
input's levels by an augmented Lagrangian around L-BFGS-B. The optimum is the same, but it needs no
first guess, survives the bang-bang limit, and meets the constraints with the very pieces that are
played.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, brentq, minimize

from dbsloop.design.model import Array
from dbsloop.design.reduced import Reduced

_ROUNDS = 30  # of the multipliers' update, after which the constraints count as out of reach
_TOLERANCE = 1e-5  # on the constraints, in units of the typical level
# The usual schedule: the penalty grows by a factor whenever the gap has not shrunk by it.
_FIRST_PENALTY, _PENALTY_FACTOR = 10.0, 4
# The final phase is checked at finer steps. A larger error means that the optimum exploited the
# discretisation.
_END_ERROR_RAD = 1e-2


@dataclass(frozen=True)
class Problem:
    """Minimise energy_weight ∫ u² dt + cost_weight × the system's own cost.

    The constraints are θ(duration) = start_phase + 2π, |u| ≤ cap, and ∫ u dt = 0 if `balanced`.
    """

    system: Reduced
    duration: float
    pieces: int
    start_phase: float
    energy_weight: float
    cost_weight: float
    cap: float
    balanced: bool
    typical_level: float
    """The scale of u. With `typical_cost`, it makes the problem dimensionless."""
    typical_cost: float


def solve(problem: Problem) -> Array | None:
    """Return the levels, of shape (pieces,), or None if the constraints could not be met."""
    system, duration, start = problem.system, problem.duration, problem.start_phase
    count, unit = problem.pieces, problem.typical_level
    width, weight = duration / count, count / problem.typical_cost
    reach = unit * np.linalg.norm(system.gradients(np.zeros(count), duration, start)[1][0])
    charge_slope = np.full(count, problem.balanced / math.sqrt(count))

    def evaluate(scaled: Array) -> tuple[float, Array, Array, Array]:
        """Return the objective, its gradient, the constraints' residuals and their Jacobian."""
        levels = unit * scaled
        (phase, cost), (phase_slope, cost_slope) = system.gradients(levels, duration, start)
        value = problem.energy_weight * width * float(levels @ levels) + problem.cost_weight * cost
        slope = 2 * problem.energy_weight * width * levels + problem.cost_weight * cost_slope
        gaps = np.array([(phase - start - math.tau) / reach, charge_slope @ scaled])
        gap_slopes = np.array([phase_slope * unit / reach, charge_slope])
        return weight * value, weight * unit * slope, gaps, gap_slopes

    def lagrangian(scaled: Array, multipliers: Array, penalty: float) -> tuple[float, Array]:
        value, slope, gaps, gap_slopes = evaluate(scaled)
        value += float((multipliers + penalty / 2 * gaps) @ gaps)
        if not math.isfinite(value):
            return 1e30, np.zeros(count)  # the line search then steps back
        return value, slope + (multipliers + penalty * gaps) @ gap_slopes

    scaled, multipliers, penalty, last_gap = np.zeros(count), np.zeros(2), _FIRST_PENALTY, math.inf
    bounds = Bounds(-problem.cap / unit, problem.cap / unit)
    options = {"ftol": 1e-13, "gtol": 1e-6, "maxiter": 500}
    for _ in range(_ROUNDS):
        with np.errstate(all="ignore"):
            found = minimize(
                lagrangian,
                scaled,
                (multipliers, penalty),
                method="L-BFGS-B",
                jac=True,
                bounds=bounds,
                options=options,
            )
        scaled, gaps = found.x, evaluate(found.x)[2]
        gap = np.abs(gaps).max()
        if gap < _TOLERANCE and found.nit < options["maxiter"]:
            return _finish(problem, unit * scaled)
        multipliers = multipliers + penalty * gaps
        if gap > max(last_gap / _PENALTY_FACTOR, _TOLERANCE):
            penalty *= _PENALTY_FACTOR
        last_gap = gap
    return None


def _finish(problem: Problem, levels: Array) -> Array | None:
    """Make the cap and the balance exact, and check the end with finer steps."""
    cap, offset, peak = problem.cap, 0.0, np.abs(levels).max()
    if problem.balanced and peak:
        offset = brentq(
            lambda by: np.clip(levels - by, -cap, cap).sum(), -peak, peak, xtol=1e-17 * peak
        )
    levels = np.clip(levels - offset, -cap, cap)
    end = problem.system.run(levels, problem.duration, problem.start_phase)[-1, 0]
    return levels if abs(end - problem.start_phase - math.tau) < _END_ERROR_RAD else None


def waveform_figures(levels: Array, duration: float) -> dict[str, float]:
    return {
        "energy": float(duration * np.mean(levels**2)),
        "net_charge": float(duration * np.mean(levels)),
        "peak": float(np.abs(levels).max()),
    }
