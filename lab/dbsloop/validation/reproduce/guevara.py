"""Guevara et al. 2026: the centroid as a target."""

import numpy as np
from scipy.stats import spearmanr

from dbsloop.validation.reproduce.sheet import Case, Sheet, median
from dbsloop.validation.return_times import chart, closed_form
from dbsloop.validation.return_times.simulated import experiment


def reproduce(sheet: Sheet) -> None:
    trials, spacing = sheet.pick((8, 0.1), (100, 0.05))
    maps = {
        coupling: chart.compute(coupling, 1000, 0, trials, spacing, sheet.pool)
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
    sheet.claim("The centroid, for ε = 0.1 to 0.4", "barely moves", ours, moved < 0.1)
    off = max(_ridge_offset(found) for found in maps.values())
    ours = f"within {off:.2f} in Y"
    sheet.claim(
        "Fig. 2: the longest returns", "lie on the x-nullcline", ours, off < 2 * spacing + 0.05
    )
    found = maps[0.3]
    both = np.isfinite(found.simulated) & np.isfinite(found.closed_form)
    likeness = float(spearmanr(found.simulated[both], found.closed_form[both]).statistic)
    ours = f"rank correlation {likeness:.2f}"
    sheet.claim("Fig. 3: Eq. 9 against the simulation", "good agreement", ours, likeness > 0.8)
    centroid, unstable = times("centroid"), times("unstable_point")
    ours = f"{listed(centroid)} against {listed(unstable)}"
    longer = all(np.greater(centroid, unstable))
    sheet.claim(
        "Return times, centroid against unstable point, ε = 0.1 to 0.4", "longer", ours, longer
    )
    _ours(sheet, trials)


def _ridge_offset(found: chart.ReturnMap) -> float:
    rows = np.flatnonzero((found.ys > 0.2) & (found.ys < 1.0))
    xs = found.xs[np.nanargmax(found.simulated[rows], axis=1)]
    on_nullcline = closed_form.x_nullcline(xs, found.experiment.coupling)
    return float(np.median(np.abs(on_nullcline - found.ys[rows])))


def _ours(sheet: Sheet, trials: int) -> None:
    couplings = (0.2, 0.3, 0.4)
    ridges: dict[float, Case] = {
        each: ("centroid-ridge", {"plant.model.coupling": each}) for each in couplings
    }
    ratios = []
    for coupling, rows in sheet.runs(ridges, 1).items():
        setup = experiment(coupling, 1000, 0, max(20, trials))
        target = rows[0]["strategy.target_x"], rows[0]["strategy.target_y"]
        ratios.append(f"{setup.return_time(target) / setup.return_time(setup.centroid):.1f}×")
    ours = f"{', '.join(ratios)} the centroid's"
    sheet.claim("Return time from the learnt ridge, ε = 0.2 to 0.4", "", ours, None)
    held: dict[float, Case] = {
        each: ("centroid", {"plant.model.coupling": each, "controller.strategy.gain": gain})
        for each, gain in ((0.03, 0.3), (0.08, 0.48), (0.1, 0.48), (0.12, 0.48))
    }
    for coupling, rows in sheet.runs(held, 5).items():
        worst = min(row["suppression"] for row in rows)
        ours = f"S = {median(rows, 'suppression'):.0f}, and {worst:.0f} on the worst seed"
        sheet.claim(f"Balanced kicks at ε = {coupling}", "", ours, None)
