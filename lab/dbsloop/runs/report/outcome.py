"""The measured amplitude over the run, and the marks that plots over time share."""

from collections.abc import Iterator

import numpy as np

from dbsloop.runs.analysis.analysed import Analysed
from dbsloop.runs.analysis.measured import measured
from dbsloop.runs.analysis.outcome import periods
from dbsloop.runs.analysis.spans import left_out
from dbsloop.runs.report.figure import Figure
from dbsloop.runs.report.plots import AFTER, BEFORE, GREY, MARKER, Plot, thin


def unit_of(run: Analysed) -> str:
    """Return the unit of the controlled channel."""
    return run.units[run.channel] or ("model units" if run.truth else "a.u.")


def annotate(plot: Figure, run: Analysed) -> str:
    """Shade what was left out, and draw the markers. Return the words for the caption."""
    words = ""
    if spans := left_out(run):
        plot.shade(*np.array(spans).T, color=GREY, alpha=0.25)
        words += ". Shaded time was stopped or faulted"
    if markers := run.markers:
        for time_s, _ in markers:
            plot.rule(time_s, line_color=MARKER, line_width=2, line_dash="dotted")
        words += ". Dotted lines are markers"
    return words


def amplitude(run: Analysed) -> Iterator[Plot]:
    if run.summary["outcome"]["amplitude_ratio"] is None:
        return
    rhythm = measured(run)
    plot = Figure(
        "time (s)",
        f"amplitude ({unit_of(run)})",
        230,
        (run.time_s[0], run.time_s[-1]),
        (0, None),
        linked=True,
    )
    sizes = np.where(rhythm.valid, np.abs(rhythm.analytic), np.nan)
    plot.line(*thin(rhythm.time_s, sizes, 6000), color=GREY)
    labels = ("unstimulated", BEFORE), ("stimulated", AFTER)
    for spans, (label, colour) in zip(periods(run), labels, strict=True):
        parts = ((span, rhythm.amplitudes(*span)) for span in spans)
        starts_s, ends_s, means = (
            np.array([(*span, each.mean()) for span, each in parts if len(each)]).reshape(-1, 3).T
        )
        plot.segment(starts_s, means, ends_s, means, color=colour, line_width=3, legend_label=label)
    caption = f"The measured amplitude at {rhythm.frequency_hz:.3g} Hz, with the means that count"
    yield Plot(caption + annotate(plot, run), plot, wide=True, name="amplitude")
