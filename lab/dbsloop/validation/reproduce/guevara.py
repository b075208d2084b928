"""Guevara et al. 2026: the centroid as a target."""

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import spearmanr

from dbsloop.runs.recording.data import Array
from dbsloop.validation.reproduce.sheet import Case, Sheet, median
from dbsloop.validation.return_times import chart, closed_form
from dbsloop.validation.return_times.simulated import experiment

_SIZE = 1000
_GRID = 0.1  # the spacing of the paper's Fig. 2: the finest at which it places a point
_ON_GRID = f"{_GRID}, its grid's step"
_FEWEST_RIDGE_TRIALS = 20  # times on the ridge scatter most


def reproduce(sheet: Sheet) -> None:
    trials, spacing = sheet.pick((8, _GRID), (100, _GRID / 2))
    maps = {
        coupling: chart.compute(coupling, _SIZE, 0, trials, spacing, sheet.pool)
        for coupling in (0.1, 0.2, 0.3, 0.4)
    }
    for coupling, found in maps.items():
        simulated, formula = chart.plots(found)
        sheet.plots.append(simulated._replace(caption=f"Fig. 2, ε = {coupling}: return times"))
        if coupling == 0.3:
            sheet.plots.append(formula._replace(caption="Fig. 3c, ε = 0.3: Eq. 9"))

    def times(point: str) -> list[float]:
        return [found.figures[point]["return_time"] for found in maps.values()]

    def listed(values: list[float]) -> str:
        return ", ".join(f"{value:.3g}" for value in values)

    centroids = np.array([found.experiment.centroid for found in maps.values()])
    moved = float(np.hypot(*np.ptp(centroids, axis=0)))
    ours = f"it moves by {moved:.2f}"
    what = "The centroid, for ε = 0.1 to 0.4"
    sheet.claim(what, "barely moves", ours, f"less than {_ON_GRID}", moved < _GRID)
    offsets = np.concatenate([_ridge_offsets(found) for found in maps.values()])
    _judge_rows(sheet, "Fig. 2: the longest return at each Y", "near the x-nullcline", offsets)
    found = maps[0.3]
    apart = np.abs(_longest(found, found.simulated)[0] - _longest(found, found.closed_form)[0])
    _judge_rows(sheet, "Fig. 3: Eq. 9's longest return at each Y", "as simulated", apart)
    both = np.isfinite(found.simulated) & np.isfinite(found.closed_form)
    likeness = float(spearmanr(found.simulated[both], found.closed_form[both]).statistic)
    sheet.ours_only("Fig. 3: Eq. 9 against the whole map", f"rank correlation {likeness:.2f}")
    centroid, unstable = times("centroid"), times("unstable_point")
    sheet.claim(
        "Return times, centroid against unstable point, ε = 0.1 to 0.4",
        "longer",
        f"{listed(centroid)} against {listed(unstable)}",
        "longer at every ε",
        all(np.greater(centroid, unstable)),
    )
    _ours(sheet, trials)


def _judge_rows(sheet: Sheet, what: str, paper: str, distances: Array) -> None:
    near = distances.round(9) <= _GRID  # neighbours on the grid are a step apart, but for rounding
    ours = (
        f"{near.sum()} of {len(near)} rows; {np.median(distances):.2f} away in the median, "
        f"{distances.max():.2f} at worst"
    )
    sheet.claim(what, paper, ours, f"every row within {_ON_GRID}", bool(near.all()))


def _longest(found: chart.ReturnMap, times: Array) -> tuple[Array, Array]:
    """X and Y of the longest time in each row that the x-nullcline's middle branch crosses."""
    low, high = _middle_branch(found.experiment.coupling)[[0, -1], 1]
    rows = (low < found.ys) & (found.ys < high) & np.isfinite(times).any(axis=1)
    return found.xs[np.nanargmax(times[rows], axis=1)], found.ys[rows]


def _middle_branch(coupling: float) -> Array:
    """Close points on the x-nullcline, from knee to knee."""
    xs = np.sqrt(1 + coupling) * np.linspace(-1, 1, 1000)
    return np.column_stack([xs, closed_form.x_nullcline(xs, coupling)])


def _ridge_offsets(found: chart.ReturnMap) -> Array:
    """The distance in the plane from each row's longest return to the middle branch."""
    branch = KDTree(_middle_branch(found.experiment.coupling))
    return np.asarray(branch.query(np.column_stack(_longest(found, found.simulated)))[0])


def _ours(sheet: Sheet, trials: int) -> None:
    couplings = (0.2, 0.3, 0.4)
    ridges: dict[float, Case] = {
        each: ("centroid-ridge", {"plant.model.coupling": each}) for each in couplings
    }
    ratios = []
    for coupling, rows in sheet.runs(ridges, 1).items():
        setup = experiment(coupling, _SIZE, 0, max(_FEWEST_RIDGE_TRIALS, trials))
        target = rows[0]["strategy.target_x"], rows[0]["strategy.target_y"]
        ratios.append(f"{setup.return_time(target) / setup.return_time(setup.centroid):.1f}×")
    ours = f"{', '.join(ratios)} the centroid's"
    sheet.ours_only("Return time from the learnt ridge, ε = 0.2 to 0.4", ours)
    held: dict[float, Case] = {
        each: ("centroid", {"plant.model.coupling": each, "controller.strategy.gain": gain})
        for each, gain in ((0.03, 0.3), (0.08, 0.48), (0.1, 0.48), (0.12, 0.48))
    }
    for coupling, rows in sheet.runs(held, 5).items():
        worst = min(row["suppression"] for row in rows)
        ours = f"S = {median(rows, 'suppression'):.0f}, and {worst:.0f} on the worst seed"
        sheet.ours_only(f"Balanced kicks at ε = {coupling}", ours)
