"""An experiment's part of a page: its curves, its conditions and its blocks."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from dbsloop.runs.analysis.experiment import statistics
from dbsloop.runs.analysis.experiment.answer import p_text
from dbsloop.runs.analysis.experiment.blocks import Row
from dbsloop.runs.analysis.experiment.statistics import aimed, is_no_stimulation
from dbsloop.runs.report.figure import Figure
from dbsloop.runs.report.page import figures, grid, heading
from dbsloop.runs.report.plots import AFTER, ESTIMATE, PULSE, Plot
from dbsloop.runs.report.polar import PHASES_DEG, on_circle, polar

_PHASE = "phase of the pulses (°), 0 at the peak"
_HEIGHT = 330
_BLOCKS = {
    "run": "run",
    "block": "block",
    "repeat": "repeat",
    "condition": "condition",
    "start_s": "start (s)",
    "pulses": "pulses",
    "phase_deg": "phase (°)",
    "locking": "locking",
    "amplitude": "amplitude",
    "shift_deg": "shift (° a cycle)",
    "oxford_change": "Oxford change",
    "cut": "cut by",
}


def plots(rows: Sequence[Row], found: dict[str, Any]) -> list[Plot]:
    return list((_scan if statistics.is_scan(rows) else _conditions)(rows, found))


def section(rows: Sequence[Row], found: dict[str, Any]) -> str:
    text = figures(plots(rows, found))
    if found["conditions"]:
        text += heading("Each condition against the sham, corrected for their number")
        text += grid([_condition(name, each) for name, each in found["conditions"].items()])
    if rows:
        shown = {key: name for key, name in _BLOCKS.items() if key in rows[0]}
        lines = [{name: _rounded(key, row[key]) for key, name in shown.items()} for row in rows]
        text += heading("The blocks") + grid(lines)
    return text


def _rounded(key: str, value: Any) -> Any:
    if not isinstance(value, float) or key == "amplitude":
        return value
    return f"{value:.{0 if key == 'phase_deg' else 1 if key.endswith(('_s', '_deg')) else 2}f}"


def _condition(name: str, each: dict[str, Any]) -> dict[str, Any]:
    known = each["low"] is not None and each["high"] is not None
    return {
        "condition": name,
        "blocks": each["blocks"],
        "amplitude ÷ the sham's": _rounded("", each["amplitude_ratio"]),
        "95% interval": f"{each['low']:.2f} to {each['high']:.2f}" if known else None,
        "p": None if each["p"] is None else p_text(each["p"]).removeprefix("p ").lstrip("= "),
    }


def _scan(rows: Sequence[Row], found: dict[str, Any]) -> Iterator[Plot]:
    base = "the sham's" if any(map(is_no_stimulation, statistics.whole(rows))) else "the mean"
    phases_deg, logs, fitted = _points(rows, "amplitude")
    ratios, band = np.exp(logs), np.exp(fitted)
    plot = _curve(f"amplitude ÷ {base}", phases_deg, ratios, band, 1)
    plot.rule(found["best_phase_deg"])
    yield Plot(
        "Amplitude response: each block, and a cosine with its 95% interval",
        plot,
        name="amplitude-response",
    )
    plot = _curve(f"degrees gained a cycle, less {base}", *_points(rows, "shift_deg"), 0)
    yield Plot("Phase response", plot, name="phase-response")

    plot = polar(float(max(ratios.max(), band[:, 0].max(), 1)), 1)
    on_circle(plot.scatter, phases_deg, ratios, color=AFTER, size=6, alpha=0.7)
    on_circle(plot.line, PHASES_DEG, band[:, 0], color=ESTIMATE, line_width=2)
    yield Plot(
        f"The amplitude around the cycle. The dashed circle is {base}", plot, name="amplitude-polar"
    )
    plot, locking = polar(1, 1), [row["locking"] for row in aimed(rows)]
    on_circle(plot.scatter, phases_deg, locking, color=PULSE, size=6, alpha=0.7)
    yield Plot(
        "Where each block's pulses fell. On the circle, all fell at one phase",
        plot,
        name="block-phases",
    )
    yield from _oxford(rows, found["oxford"])


def _points(rows: Sequence[Row], key: str) -> tuple[Any, Any, Any]:
    """The blocks' phases and values, and the curve with the ends of its interval."""
    values, used = statistics.relative(rows, key), set(map(id, aimed(rows)))
    points = [
        (row["phase_deg"], values[index]) for index, row in enumerate(rows) if id(row) in used
    ]
    phases_deg, seen = np.array(points).T
    return phases_deg, seen, np.array(statistics.curve(rows, key, PHASES_DEG))[:, :3]


def _phase_axes(label: str) -> Any:
    plot = Figure(_PHASE, label, _HEIGHT, x_range=(-5, 365))
    plot.x_ticks = list(range(0, 361, 90))
    return plot


def _curve(label: str, phases_deg: Any, values: Any, band: Any, level: float) -> Any:
    plot = _phase_axes(label)
    plot.band(PHASES_DEG, band[:, 1], band[:, 2], color=ESTIMATE, alpha=0.2)
    plot.line(PHASES_DEG, band[:, 0], color=ESTIMATE, line_width=2)
    plot.scatter(phases_deg, values, color=AFTER, size=6, alpha=0.7)
    plot.rule(y=level)
    return plot


def _oxford(rows: Sequence[Row], found: dict[str, Any]) -> Iterator[Plot]:
    used = [row for row in aimed(rows) if row["oxford_change"] is not None]
    if found["p_phase"] is None:
        return
    phases_deg = np.array([row["phase_deg"] for row in used])
    # Twelfths of a cycle, as in those studies.
    bins = np.round(phases_deg / 30) % 12
    verdict = f"{p_text(found['p_phase'])}, lowest at {found['best_phase_deg']:.0f}°"
    for key, label, caption in (
        (
            "oxford_change",
            "change in amplitude",
            f"last second against the one before the block ({verdict})",
        ),
        ("oxford_shift_deg", "phase gained (°)", "phase at the block's end, less that foreseen"),
    ):
        plot, values = _phase_axes(label), np.array([row[key] for row in used])
        plot.scatter(phases_deg, values, color=AFTER, size=6, alpha=0.7, legend_label="blocks")
        medians = [np.median(values[bins == each]) for each in np.unique(bins)]
        plot.line(
            30 * np.unique(bins), medians, color=ESTIMATE, line_width=2, legend_label="median"
        )
        plot.rule(y=0)
        plot.y_percent = key == "oxford_change"
        yield Plot(
            f"The Oxford measure: {caption}", plot, name=key.removesuffix("_deg").replace("_", "-")
        )


def _conditions(rows: Sequence[Row], found: dict[str, Any]) -> Iterator[Plot]:
    if not (conditions := found["conditions"]):
        return
    values = statistics.relative(rows, "amplitude")
    names = [rows[index]["condition"] for index in values]
    shown = list(dict.fromkeys([*conditions, *names]))
    plot = Figure("", "amplitude ÷ the sham's", _HEIGHT, x_names=shown)
    plot.scatter(
        [shown.index(name) - 0.1 for name in names],
        np.exp(list(values.values())),
        color=AFTER,
        size=6,
        alpha=0.7,
    )
    ratio, low, high = (
        [math.nan if each[key] is None else each[key] for each in conditions.values()]
        for key in ("amplitude_ratio", "low", "high")
    )
    places = np.arange(len(conditions)) + 0.1
    plot.segment(places, low, places, high, color=ESTIMATE, line_width=2)
    plot.scatter(places, ratio, color=ESTIMATE, size=10)
    plot.rule(y=1)
    yield Plot(
        "Each block, and each condition with its 95% interval", plot, wide=True, name="conditions"
    )
