"""The map of return times over the inside of the cycle, and its picture."""

from typing import Any, NamedTuple

import numpy as np

from dbsloop.runs.recording.data import Array
from dbsloop.runs.report.figure import Figure
from dbsloop.runs.report.plots import COLOURS, GREY, Plot
from dbsloop.studies.jobs import Job, Pool
from dbsloop.validation.return_times import closed_form
from dbsloop.validation.return_times.simulated import Experiment, experiment, row_times


class ReturnMap(NamedTuple):
    experiment: Experiment
    xs: Array
    ys: Array
    simulated: Array
    """A row for each Y. NaN outside the cycle."""
    closed_form: Array
    figures: dict[str, Any]


def compute(
    coupling: float, size: int, seed: int, trials: int, spacing: float, pool: Pool
) -> ReturnMap:
    arguments = (coupling, size, seed, trials)
    setup = experiment(*arguments)
    low, high = np.floor(setup.cycle.min(axis=0) / spacing), setup.cycle.max(axis=0) / spacing
    xs, ys = (spacing * np.arange(low[axis], high[axis] + 1) for axis in (0, 1))
    simulated, formula = np.full((2, len(ys), len(xs)), np.nan)
    inside = [
        np.searchsorted(np.sort(closed_form.crossings(setup.cycle, y)), xs) % 2 == 1 for y in ys
    ]
    jobs = {
        row: Job(row_times, (arguments, xs[inside[row]].tolist(), y)) for row, y in enumerate(ys)
    }
    for row, times in pool.gather(jobs, "return times").items():
        simulated[row, inside[row]] = times
        formula[row, inside[row]] = [
            closed_form.return_time((x, ys[row]), setup.cycle, coupling) for x in xs[inside[row]]
        ]
    return ReturnMap(setup, xs, ys, simulated, formula, landmarks(setup))


def landmarks(setup: Experiment) -> dict[str, Any]:
    """The points that the paper compares, and the best X at the centroid's Y."""
    x, y = setup.centroid
    for reach in (0.4, 0.04):  # a coarse search and then a fine one, as the ridge is narrow
        x = max(np.linspace(x - reach, x + reach, 17), key=lambda x: setup.return_time((x, y)))
    points = {
        "centroid": setup.centroid,
        "time_average": setup.time_average,
        "unstable_point": closed_form.unstable_point(setup.coupling),
        "ridge": (float(x), y),
    }
    return {"coupling": setup.coupling, "period": setup.period} | {
        name: {"x": point[0], "y": point[1], "return_time": setup.return_time(point)}
        for name, point in points.items()
    }


def plots(found: ReturnMap) -> list[Plot]:
    return [
        Plot("Simulated mean return time, in model time", _heat(found, found.simulated), wide=True),
        Plot("The closed form of Eq. 9", _heat(found, found.closed_form), wide=True),
    ]


def _heat(found: ReturnMap, times: Array) -> Any:
    xs, ys, setup = found.xs, found.ys, found.experiment
    step = xs[1] - xs[0]
    left, bottom, width, height = xs[0] - step / 2, ys[0] - step / 2, step * len(xs), step * len(ys)
    plot = Figure(
        "X (model units)",
        "Y (model units)",
        480,
        x_range=(left, left + width),
        y_range=(bottom, bottom + height),
    )
    top = max(2.0, float(np.nanmax(found.simulated)))
    box = left, bottom, width, height
    plot.image(times.clip(1, top), box, palette="Viridis", low=1, high=top, log=True)
    plot.line(*setup.cycle.T, color=GREY, line_width=3, legend_label="cycle")
    x = np.linspace(left, left + width, 200)
    for y in (closed_form.x_nullcline(x, setup.coupling), closed_form.y_nullcline(x)):
        plot.line(x, y, color=COLOURS[1], line_width=1.5, legend_label="nullclines")
    for name, marker, colour in (
        ("centroid", "circle", "white"),
        ("time_average", "square", "#ffb000"),
        ("unstable_point", "triangle", "#e7298a"),
        ("ridge", "star", "#66e0ff"),
    ):
        point, label = found.figures[name], name.replace("_", " ")
        style = {"marker": marker, "size": 13, "fill_color": colour, "line_color": "black"}
        plot.scatter([point["x"]], [point["y"]], legend_label=label, **style)
    return plot
