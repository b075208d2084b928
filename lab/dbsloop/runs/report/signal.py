"""Plots of the signal and of the pulses."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dbsloop.runs.analysis.analysed import Analysed
from dbsloop.runs.analysis.rhythm import controlled_signal, mean_field, rhythm_hz, spectrum
from dbsloop.runs.analysis.summary import stretches
from dbsloop.runs.recording.data import Array, Table
from dbsloop.runs.report.figure import Figure, Range
from dbsloop.runs.report.outcome import annotate, unit_of
from dbsloop.runs.report.plots import AFTER, BEFORE, COLOURS, GREY, PULSE, SIGNAL, Plot, thin

_CYCLES_SHOWN = 8


def current_trace(pieces: Table) -> tuple[Array, Array]:
    """The corners of one channel's current."""
    start, zero = pieces["start_s"], np.zeros(len(pieces))
    end, current = start + pieces["duration_s"], pieces["current_ma"]
    # No dip to zero between two pieces that touch.
    after = np.where(np.abs(np.append(start[1:], np.inf) - end) < 1e-9, current, zero)
    before = np.append(0.0, after[:-1])[: len(pieces)]
    times = np.column_stack([start, start, end, end]).ravel()
    return times, np.column_stack([before, current, current, after]).ravel()


def current_envelope(pieces: Table, bins: int) -> tuple[Array, Array]:
    """Too many pieces to draw: a stroke from the lowest to the highest in each stretch of time."""
    start, current = pieces["start_s"], pieces["current_ma"]
    edges = np.linspace(start[0], start[-1], bins, endpoint=False)
    first = np.unique(np.searchsorted(start, edges))
    low, high = np.minimum.reduceat(current, first), np.maximum.reduceat(current, first)
    zero = np.zeros(len(first))
    return np.repeat(start[first], 4), np.column_stack([zero, low, high, zero]).ravel()


def _label(run: Analysed) -> str:
    return f"signal ({unit_of(run)})"


def overview(run: Analysed) -> Iterator[Plot]:
    whole = run.time_s[0], run.time_s[-1] + 1 / run.rate_hz
    plot = Figure("time (s)", _label(run), 230, whole, linked=True)
    measured, true = controlled_signal(run), mean_field(run)
    if not np.array_equal(measured, true, equal_nan=True):
        plot.line(*thin(run.time_s, measured), color=GREY, legend_label="measured")
        plot.line(
            *thin(run.time_s, true), color=SIGNAL, legend_label="true" if run.truth else "cleaned"
        )
    else:
        plot.line(*thin(run.time_s, measured), color=SIGNAL)
    plot.rule(run.stimulation_start_s)
    caption = "The signal. The baseline ends at the dashed line"
    yield Plot(caption + annotate(plot, run), plot, wide=True, name="signal")

    if len(run.stimulation) and run.device["stimulation_channels"] > 2:
        yield Plot(
            "Each electrode's RMS current (mA)", _electrodes(run, whole), wide=True, name="pulses"
        )
    elif len(run.stimulation):
        plot = Figure("time (s)", "current (mA)", 170, whole, linked=True)
        _draw_currents(plot, run.stimulation)
        annotate(plot, run)
        yield Plot("The pulses delivered", plot, wide=True, name="pulses")


def _electrodes(run: Analysed, whole: Range) -> Figure:
    pieces, channels, bins = run.stimulation, run.device["stimulation_channels"], 400
    start_s, length_s = run.time_s[0], run.time_s[-1] + 1 / run.rate_hz - run.time_s[0]
    energy, _, _ = np.histogram2d(
        pieces["channel"],
        pieces["start_s"],
        (channels, bins),
        ((0, channels), (start_s, start_s + length_s)),
        weights=pieces["duration_s"] * pieces["current_ma"] ** 2,
    )
    plot = Figure("time (s)", "electrode (number)", 260, whole, (-0.5, channels - 0.5), linked=True)
    rms_ma = np.sqrt(energy * bins / length_s)
    box = start_s, -0.5, length_s, channels
    plot.image(rms_ma, box, palette="Inferno", low=0, high=rms_ma.max())
    return plot


def before_and_after(run: Analysed) -> Iterator[Plot]:
    both = stretches(run)
    if both is None:
        return
    field, size = mean_field(run), round(_CYCLES_SHOWN * run.rate_hz / rhythm_hz(run))
    windows = [slice(max(part.start, part.stop - size), part.stop) for part in both]
    seen = np.concatenate([field[window] for window in windows])
    seen = seen[np.isfinite(seen)]
    room = 0.05 * np.ptp(seen) if len(seen) else 0
    shared = (seen.min() - room, seen.max() + room) if room else (None, None)
    captions = ("The end of the baseline", "The end of the stimulation, to the same scale")
    styles = (BEFORE, "before"), (AFTER, "after")
    for window, caption, (colour, name) in zip(windows, captions, styles, strict=True):
        time_s, values = run.time_s[window], field[window]
        plot = Figure("time (s)", _label(run), 230, y_range=shared)
        plot.line(*thin(time_s, values, 4000), color=colour, line_width=2)
        starts = run.stimulation["start_s"]
        pieces = run.stimulation[(starts >= time_s[0]) & (starts <= time_s[-1])]
        if len(pieces):
            peak = 1.1 * np.abs(pieces["current_ma"]).max()
            plot.right = "current (mA)", (-peak, peak)
            _draw_currents(plot, pieces, right=True)
        yield Plot(caption, plot, name=name)


def stimulus(run: Analysed) -> Iterator[Plot]:
    pulses = run.stimulation
    if not len(pulses):
        return
    command = pulses["command"][np.argmax(np.abs(pulses["current_ma"]))]
    pieces = pulses[pulses["command"] == command]
    pieces["start_s"] = 1e3 * (pieces["start_s"] - pieces["start_s"].min())
    pieces["duration_s"] *= 1e3
    plot = Figure("time from onset (ms)", "current (mA)")
    _draw_currents(plot, pieces, line_width=2)
    yield Plot("The strongest stimulus", plot, name="stimulus")


def spectra(run: Analysed) -> Iterator[Plot]:
    both, frequency_hz, field = stretches(run), rhythm_hz(run), mean_field(run)
    if both is None:
        return
    plot = Figure("frequency (Hz)", f"power (({unit_of(run)})² / Hz)", y_scale="log")
    for part, label, colour in zip(both, ("baseline", "last third"), (BEFORE, AFTER), strict=True):
        frequencies, power = spectrum(field[part], run.rate_hz, frequency_hz / 20)
        shown = (frequencies <= 5 * frequency_hz) & (power > 0)
        plot.line(frequencies[shown], power[shown], color=colour, line_width=2, legend_label=label)
    yield Plot("The spectrum without stimulation, and with it", plot, name="spectrum")


def _draw_currents(plot: Figure, pieces: Table, **style: Any) -> None:
    channels = np.unique(pieces["channel"])[:2]  # more would only hide each other
    colours = PULSE, COLOURS[0]
    for index, channel in enumerate(channels):
        named = (
            {"legend_label": f"channel {channel}"}
            if len(channels) > 1 and "right" not in style
            else {}
        )
        own, points = pieces[pieces["channel"] == channel], 20_000 // len(channels)
        trace = current_trace(own) if 4 * len(own) <= points else current_envelope(own, points // 3)
        plot.line(*trace, color=colours[index % len(colours)], alpha=0.8, **style | named)
