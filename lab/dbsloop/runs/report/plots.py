"""The colours of every plot, and the thinning that keeps a long run's page small."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dbsloop.runs.recording.data import Array
from dbsloop.runs.report.figure import Figure

# Each has one meaning, on every page.
SIGNAL = "#33475b"  # the signal over a whole run
BEFORE, AFTER = "#2a6fbb", "#1b9e77"  # without stimulation, and with it
PULSE, ANODIC = "#d95f02", "#f2b134"  # current, which begins cathodic unless it is the second
ESTIMATE = "#7570b3"  # what was estimated, learnt or fitted
MARKER = "#e7298a"
GREY, INK = "#8a94a0", "#1c2530"  # the background to those; and guides
COLOURS = ("#008b9a", "#b2182b", "#8c6d31", "#6a9a1f", "#7b2d8e", "#f4879b", "#5ac8fa", "#444444")
"""The colours of series that are told apart only by their legend."""
MAX_POINTS = 20_000
ROUND_TICKS = [step * 10**power for power in range(8) for step in (1, 2, 5)]
"""The ticks of a logarithmic axis."""


class Plot(NamedTuple):
    caption: str
    figure: Figure
    wide: bool = False
    name: str = ""
    """The name that `Run.plot` takes, and that the plot's file gets."""


def thin(x: Array, y: Array, points: int = MAX_POINTS) -> tuple[Array, Any]:
    """A line's points. A long one keeps each stretch's lowest and highest, so no peak is lost."""
    if len(y) > points:
        starts = np.linspace(0, len(y), points // 2, endpoint=False).astype(int)
        x = np.repeat(x[starts], 2)
        y = np.column_stack([np.fmin.reduceat(y, starts), np.fmax.reduceat(y, starts)]).ravel()
    return x, y


def every(count: int, points: int = MAX_POINTS // 4) -> Any:
    """Indices of an even sample. Drawn at random, as a stride could pick one polarity only."""
    if count <= points:
        return slice(None)
    return np.sort(np.random.default_rng(0).choice(count, points, replace=False))


Spread = dict[Any, list[float]]
"""For each x, the values of the several runs there."""


def spread_lines(
    x_label: str, y_label: str, lines: Mapping[str, Spread], centre: Any = np.median, **options: Any
) -> Figure:
    """The centre of each line, with a bar over its range. An x that is text is a category."""
    xs = list(dict.fromkeys(x for line in lines.values() for x in line))
    named = any(isinstance(x, str) for x in xs)
    plot = Figure(x_label, y_label, 300, x_names=list(map(str, xs)) if named else (), **options)
    for index, (label, line) in enumerate(lines.items()):
        style = {"color": COLOURS[index % len(COLOURS)]} | (
            {"legend_label": label} if label else {}
        )
        # Categories stand side by side, or one line's would hide another's.
        beside = (index - (len(lines) - 1) / 2) / (len(lines) + 2)
        x = [xs.index(each) + beside if named else float(each) for each in line]
        middle = [float(centre(values)) for values in line.values()]
        plot.segment(x, list(map(min, line.values())), x, list(map(max, line.values())), **style)
        plot.scatter(x, middle, size=6, **style)
        if not named:
            plot.line(x, middle, line_width=2, **style)
    return plot
