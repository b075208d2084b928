"""The live page: empty plots, which its script fills from `/state`."""

from pathlib import Path

from dbsloop.runs.report.figure import Figure
from dbsloop.runs.report.page import document, figures
from dbsloop.runs.report.plots import AFTER, ANODIC, COLOURS, ESTIMATE, PULSE, SIGNAL, Plot
from dbsloop.watch.live import HISTORY_S, TRACE_S


def _plots() -> list[Plot]:
    recent, history = (-TRACE_S, 0), (-HISTORY_S, 0)
    signal = Figure("", "signal", 170, x_range=recent)
    signal.line("x", "y", source="signal", color=SIGNAL)
    pulses = Figure("seconds ago", "current (mA)", 140, x_range=recent)
    pulses.bars("left", "right", "top", source="pulses", color=PULSE)
    portrait = Figure("", "", 230)
    portrait.line("x", "y", source="portrait", color=ESTIMATE, alpha=0.6)
    portrait.scatter("x", "y", source="target", marker="x", size=14, line_width=2, color="black")
    phases = Figure("seconds ago", "phase (°)", 230, x_range=history, y_range=(-185, 185))
    phases.y_ticks = list(range(-180, 181, 90))
    for name, colour in (("negative", PULSE), ("positive", ANODIC)):
        phases.scatter("x", "y", source=name, size=3, color=colour, legend_label=f"{name} first")
    amplitude = Figure("seconds ago", "amplitude", 210, history, (0, None))
    amplitude.line("x", "y", source="amplitude", color=ESTIMATE, line_width=2)
    latency = Figure(
        "seconds ago", "round trip (µs)", 210, x_range=history, y_scale="log", y_range=(30, 2e4)
    )
    for name, colour in (("median", COLOURS[0]), ("worst", COLOURS[1])):
        latency.line("x", name, source="latency", color=colour, legend_label=name)
    latency.line(
        "x", "y", source="budget", color="black", line_dash="dashed", legend_label="budget"
    )
    spectrum = Figure("frequency (Hz)", "power per Hz", 210, y_scale="log")
    spectrum.line("x", "y", source="spectrum", color=SIGNAL, line_width=2)
    response = Figure("target phase (°)", "amplitude", 210, x_range=(-5, 365))
    response.x_ticks = list(range(0, 361, 90))
    response.scatter("x", "y", source="blocks", color=AFTER, legend_label="blocks")
    response.line("x", "y", source="curve", color=ESTIMATE, line_width=2, legend_label="mean")
    response.line("x", "y", source="sham", color="black", line_dash="dashed", legend_label="sham")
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
