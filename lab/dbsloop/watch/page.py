"""The live page: empty plots, which its script fills from `/state`."""

from pathlib import Path
from typing import Any

from bokeh.models import ColumnDataSource, Range1d

from dbsloop.runs.report.page import document, figures
from dbsloop.runs.report.plots import AFTER, BEFORE, OTHER, PULSE, Plot, axes, legend_above
from dbsloop.watch.live import HISTORY_S, TRACE_S, Live


def _plots() -> list[Plot]:
    empty = Live().snapshot()["sources"]
    source: dict[str, Any] = {
        name: ColumnDataSource({key: [] for key in columns}, name=name)
        for name, columns in empty.items()
    }
    recent, history = Range1d(start=-TRACE_S, end=0), Range1d(start=-HISTORY_S, end=0)
    signal = axes("", "signal", 170, x_range=recent)
    signal.line("x", "y", source=source["signal"], color=BEFORE)
    pulses = axes("seconds ago", "current (mA)", 140, x_range=recent)
    pulses.quad("left", "right", "top", 0, source=source["pulses"], color=PULSE)
    portrait = axes("", "", 230)
    portrait.line("x", "y", source=source["portrait"], color=BEFORE, alpha=0.6)
    portrait.scatter(
        "x", "y", source=source["target"], marker="x", size=14, line_width=2, color="black"
    )
    phases = axes("seconds ago", "phase (°)", 230, x_range=history, y_range=(-185, 185))
    phases.yaxis.ticker = list(range(-180, 181, 90))
    for name, colour in (("negative", PULSE), ("positive", OTHER)):
        phases.scatter(
            "x", "y", source=source[name], size=3, color=colour, legend_label=f"{name} first"
        )
    amplitude = axes("seconds ago", "amplitude", 210, x_range=history)
    amplitude.line("x", "y", source=source["amplitude"], color=BEFORE, line_width=2)
    amplitude.y_range.start = 0
    latency = axes("seconds ago", "µs", 210, x_range=history, y_axis_type="log", y_range=(30, 2e4))
    for name, colour in (("median", AFTER), ("worst", PULSE)):
        latency.line("x", name, source=source["latency"], color=colour, legend_label=name)
    latency.line(
        "x", "y", source=source["budget"], color="black", line_dash="dashed", legend_label="budget"
    )
    spectrum = axes("frequency (Hz)", "power per Hz", 210, y_axis_type="log")
    spectrum.line("x", "y", source=source["spectrum"], color=BEFORE, line_width=2)
    response = axes("target phase (°)", "amplitude", 210, x_range=(-5, 365))
    response.xaxis.ticker = list(range(0, 361, 90))
    response.scatter("x", "y", source=source["blocks"], color=PULSE, legend_label="blocks")
    response.line("x", "y", source=source["curve"], color=BEFORE, line_width=2, legend_label="mean")
    response.line(
        "x", "y", source=source["sham"], color="black", line_dash="dashed", legend_label="sham"
    )
    for plot in (phases, latency, response):
        legend_above(plot)
    return [
        Plot("Signal", signal, wide=True),
        Plot("Pulses", pulses, wide=True),
        Plot("Spectrum", spectrum),
        Plot("An experiment's response curve, so far", response),
        Plot("Phase portrait, with the target", portrait),
        Plot("Estimated phase at each pulse", phases),
        Plot("Amplitude", amplitude),
        Plot("Round trip", latency),
    ]


def render(token: str) -> str:
    template = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    return document(
        "dbsloop", template.replace("{token}", token).replace("{figures}", figures(_plots()))
    )
