"""Plots of the state and of what the strategy made of it."""

import re
from collections.abc import Iterator

import numpy as np

from dbsloop.runs.analysis import terms
from dbsloop.runs.analysis.analysed import Analysed
from dbsloop.runs.analysis.rhythm import first_pieces, phase_errors, pulse_phases, rhythm_hz
from dbsloop.runs.analysis.summary import stretches
from dbsloop.runs.report.figure import Figure
from dbsloop.runs.report.outcome import unit_of
from dbsloop.runs.report.plots import (
    AFTER,
    ANODIC,
    BEFORE,
    COLOURS,
    ESTIMATE,
    GREY,
    INK,
    MAX_POINTS,
    PULSE,
    SIGNAL,
    Plot,
    every,
    thin,
)
from dbsloop.runs.report.polar import on_circle, polar

_POLARITIES = ((-1, "cathodic first", PULSE), (1, "anodic first", ANODIC))
_WEDGES = 24


def portrait(run: Analysed) -> Iterator[Plot]:
    both = stretches(run)
    if both is None:
        return
    if "true_y" in run.truth:
        x, y, labels = (
            run.truth["true_x"],
            run.truth["true_y"],
            ("X (model units)", "Y (model units)"),
        )
        caption = "Phase portrait of the mean field, with the pulses"
    else:
        x, y = run.amplitude * np.cos(run.phase_rad), run.amplitude * np.sin(run.phase_rad)
        labels = f"in phase ({unit_of(run)})", f"in quadrature ({unit_of(run)})"
        caption = "Phase portrait of the estimate, with the pulses"
    plot = Figure(*labels, 360)
    baseline, final = both
    shown = MAX_POINTS // 2
    for part, label, colour, alpha in (
        (slice(baseline.stop, min(final.start, baseline.stop + shown)), "between", GREY, 0.35),
        (slice(max(0, baseline.stop - shown), baseline.stop), "baseline", BEFORE, 0.8),
        (slice(max(final.start, final.stop - shown), final.stop), "last third", AFTER, 0.7),
    ):
        plot.line(x[part], y[part], color=colour, alpha=alpha, legend_label=label)
    first = first_pieces(run)
    for sign, _, colour in _POLARITIES:
        at = first["start_s"][np.sign(first["current_ma"]) == sign]
        at = at[every(len(at), 1000)]
        dots = (np.interp(at, run.time_s, each) for each in (x, y))
        plot.scatter(*dots, color=colour, size=4, alpha=0.7)
    if "target_x" in run.strategy:
        target = run.strategy["target_x"], run.strategy["target_y"]
        plot.line(*target, color=ESTIMATE, legend_label="target")
        plot.scatter(target[0][-1:], target[1][-1:], marker="x", size=12, color=INK)
    yield Plot(caption, plot, name="portrait")


def pulse_phase(run: Analysed) -> Iterator[Plot]:
    onsets_s, currents_ma, phases = pulse_phases(run)
    if not len(phases):
        return
    plot = Figure("time (s)", "phase (°), 0 at the peak", 360, y_range=(-185, 185))
    plot.y_ticks = list(range(-180, 181, 90))
    for sign, label, colour in _POLARITIES:
        (chosen,) = np.nonzero(np.sign(currents_ma) == sign)
        if len(chosen := chosen[every(len(chosen))]):
            degrees = np.degrees(phases[chosen])
            plot.scatter(onsets_s[chosen], degrees, color=colour, size=4, legend_label=label)
    yield Plot("True phase at each onset, from a zero-phase filter", plot, name="pulse-phase")
    edges_deg = (np.arange(_WEDGES + 1) - 0.5) * 360 / _WEDGES
    wrapped = (np.degrees(phases) - edges_deg[0]) % 360 + edges_deg[0]
    counts = [
        np.histogram(wrapped[np.sign(currents_ma) == sign], edges_deg)[0]
        for sign, *_ in _POLARITIES
    ]
    plot = polar(most := np.max(counts), most)
    for each, (_, label, colour) in zip(counts, _POLARITIES, strict=True):
        if each.any():
            corners = np.repeat(edges_deg, 2)[1:-1], np.repeat(each, 2)
            on_circle(plot.patch, *corners, color=colour, alpha=0.75, legend_label=label)
    caption = f"The pulses by phase, with 0° at the peak. The dashed circle is {most} pulses"
    yield Plot(caption, plot, name="phase-histogram")


def phase_error(run: Analysed) -> Iterator[Plot]:
    if run.truth:
        return
    _, errors = phase_errors(run)
    if not len(errors):
        return
    counts, edges = np.histogram(np.degrees(errors), np.linspace(-180, 180, 73))
    plot = Figure("error (°)", "samples", x_range=(-180, 180))
    plot.x_ticks = list(range(-180, 181, 90))
    plot.bars(edges[:-1], edges[1:], counts, color=ESTIMATE)
    yield Plot("The estimated phase against a zero-phase filter's", plot, name="phase-error")


def units(run: Analysed) -> Iterator[Plot]:
    names = [name for name in run.truth if name.startswith("true_unit")]
    if not names:
        return
    window = slice(-round(8 * run.rate_hz / rhythm_hz(run)), None)
    plot = Figure("time (s)", "x (model units)")
    for name, colour in zip(names, COLOURS, strict=False):
        plot.line(*thin(run.time_s[window], run.truth[name][window], 2000), color=colour, alpha=0.7)
    mean = thin(run.time_s[window], run.truth["true_x"][window], 2000)
    plot.line(*mean, color=SIGNAL, line_width=3, legend_label="mean field")
    yield Plot("Single units at the end of the run", plot, name="units")


def raster(run: Analysed) -> Iterator[Plot]:
    if not run.spikes or np.nanmax(run.spikes["unit"]) == 0:
        return
    cycle_s, time_s = 1 / rhythm_hz(run), run.spikes["time_s"]
    start_s = max(0.0, min(run.stimulation_start_s or 0.0, run.time_s[-1]) - 8 * cycle_s)
    (shown,) = np.nonzero((time_s >= start_s) & (time_s < start_s + 50 * cycle_s))
    shown = shown[every(len(shown), 10_000)]
    plot = Figure("time (s)", "neuron (number)")
    plot.scatter(time_s[shown], run.spikes["unit"][shown], size=2, color=SIGNAL)
    plot.rule(run.stimulation_start_s)
    yield Plot("Spikes around the switch-on", plot, wide=True, name="spikes")


def synchrony(run: Analysed) -> Iterator[Plot]:
    if "true_order" in run.truth:
        plot = Figure("time (s)", "synchrony (R, from 0 to 1)", 230, y_range=(0, 1.03))
        plot.line(*thin(run.time_s, run.truth["true_order"]), color=SIGNAL)
        plot.rule(run.stimulation_start_s)
        yield Plot(
            "How closely the units keep in step: the Kuramoto order parameter",
            plot,
            wide=True,
            name="synchrony",
        )


def response(run: Analysed) -> Iterator[Plot]:
    if not run.response:
        return
    time_ms, mean, low, high = (run.response[key] for key in ("time_ms", "mean", "low", "high"))
    plot = Figure("time after the pulse (ms)", f"change for 1 µC ({unit_of(run)})")
    plot.band(time_ms, low, high, color=ESTIMATE, alpha=0.25, legend_label="95% interval")
    plot.line(time_ms, mean, color=ESTIMATE, line_width=2, legend_label="mean")
    caption = "The response to a cathodic pulse, as the controller learnt it. "
    if len(delays_ms := run.response["delay_ms"]):
        plot.rule(delays_ms[0])
        caption += "It begins after {:.0f} ms ({:.0f}-{:.0f})".format(*delays_ms)
    else:
        caption += "It cannot be told from none"
    yield Plot(caption, plot, wide=True, name="response")


def learning(run: Analysed) -> Iterator[Plot]:
    for name, trace in run.strategy.items():
        if name.endswith("_s") or len(np.unique(trace[np.isfinite(trace)])) < 3:
            continue
        words, unit = terms.words_and_unit(name)
        plot = Figure("time (s)", "degrees" if unit == "°" else unit or words, 180)
        shown = thin(run.strategy["time_s"], terms.scale(name) * trace, 2000)
        plot.line(*shown, color=ESTIMATE, line_width=2)
        plot.rule(run.stimulation_start_s)
        yield Plot(
            f"As the controller went on: {words}", plot, name="learnt-" + re.sub(r"\W|_", "-", name)
        )
