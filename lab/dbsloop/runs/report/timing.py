"""Plots of latency."""

from collections.abc import Iterator, Mapping

import numpy as np

from dbsloop.runs.analysis.analysed import Analysed
from dbsloop.runs.analysis.timing import answer_delays_us
from dbsloop.runs.recording.data import Array
from dbsloop.runs.report.figure import Figure
from dbsloop.runs.report.plots import COLOURS, ROUND_TICKS, Plot


def latency(run: Analysed) -> Iterator[Plot]:
    if not run.frames:
        return
    series = {"round trip": run.frames["round_trip_us"]}
    if run.device["realtime"]:
        series["lateness in sending"] = run.frames["send_lateness_us"]
        series["both"] = answer_delays_us(run)
    yield from distribution(series, 1e3 * run.config["controller"]["budget_ms"])


def distribution(series_us: Mapping[str, Array], budget_us: float) -> Iterator[Plot]:
    """The first series' histogram, and the tail of each."""
    known = {label: np.sort(values[values > 0]) for label, values in series_us.items()}
    label, first = next(iter(known.items()))
    if not len(first):
        return
    low, high = 0.8 * first[0], 1.3 * max(first[-1], budget_us)
    counts, edges = np.histogram(first, np.geomspace(low, high, 100))
    plot = Figure(
        f"{label} (µs)", "frames", x_scale="log", x_ticks=ROUND_TICKS, x_range=(low, high)
    )
    plot.bars(edges[:-1], edges[1:], counts, color=COLOURS[0])
    plot.rule(budget_us or None)
    yield Plot(f"{label.capitalize()}. The dashed line is the budget", plot, name="latency")

    low = min(low, *(np.median(values) / 2 for values in known.values() if len(values)))
    plot = Figure(
        "time (µs)", "share that took longer", x_ticks=ROUND_TICKS, x_scale="log", y_scale="log"
    )
    for (label, values), colour in zip(known.items(), COLOURS, strict=False):
        if len(values):
            slower = np.unique(np.geomspace(1, len(values), 400).astype(int))
            share = slower / len(values)
            plot.line(values[-slower], share, color=colour, line_width=2, legend_label=label)
            high = max(high, 1.3 * values[-1])
    plot.x_range = low, high
    plot.rule(budget_us or None)
    yield Plot("The slowest answers", plot, name="latency-tail")
