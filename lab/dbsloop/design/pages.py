"""How each design is shown: lines for the terminal and the page, and the page's plots."""

import math
from itertools import cycle as repeat
from typing import Any, NamedTuple

import numpy as np

from dbsloop.design.controllability import MAX_VARIABLES
from dbsloop.design.cycle import PHASES, SMALLEST_RESOLVED, periodic_spline
from dbsloop.design.desync import Desync, pair_gaps
from dbsloop.design.model import Array
from dbsloop.design.reduction import STRIDE, Reduction
from dbsloop.design.shift import Shift
from dbsloop.runs.report.figure import Figure
from dbsloop.runs.report.plots import COLOURS, Plot

_PHASE, _TIME = "Phase (rad)", "Model time"
_NOTABLE_MISS_CYCLES = 0.05  # a quarter of the shifts that Orieux et al. 2023 design
_CAPTIONS = {
    "Z0": "Phase response",
    "Z1": "Phase response: the first-order term in σ",
    "I0": "Amplitude response",
    "I1": "Amplitude response: the first-order term in σ",
}


class Page(NamedTuple):
    title: str
    figures: dict[str, Any]
    lines: list[tuple[str, str]]
    plots: list[Plot]


def reduction_page(found: Reduction) -> Page:
    figures, cycle = found.figures(), found.cycle
    multipliers = (
        f"under {SMALLEST_RESOLVED:g}"
        if abs(value) < SMALLEST_RESOLVED
        else f"{value if value.imag else value.real:.4g}"
        for value in cycle.multipliers
    )
    sigma = "none: {no_sigma}" if figures["no_sigma"] else "μ = {floquet_exponent:.5g}"
    control = {
        True: "yes: rank {rank} over {full_rank_share:.0%} of the cycle",
        False: "not shown: rank {rank} of {variables}",
        None: f"not tested: it takes up to {MAX_VARIABLES} variables, arithmetic and exp",
    }[figures["controllable"]]
    response = (
        "from {prc_min:.3g} at {prc_min_phase:.2f} rad to {prc_max:.3g} at {prc_max_phase:.2f} rad"
    )
    lines = [
        ("Period", f"{cycle.period:.6g}"),
        ("Multipliers", ", ".join(multipliers)),
        ("Amplitude σ", sigma.format(**figures)),
        ("PRC", response.format(**figures)),
        ("Controllable", control.format(**figures)),
    ]
    phases, states = PHASES[::STRIDE], cycle.states[::STRIDE]
    plots = [
        _lines("The cycle", _PHASE, "First variable", {"": (phases, states[:, 0])}),
        _lines("Its first two variables", "First", "Second", {"": (states[:, 0], states[:, 1])}),
        *(
            _lines(_CAPTIONS[name], _PHASE, name, {"": (phases, curve[::STRIDE])})
            for name, curve in found.curves.items()
        ),
    ]
    return Page("Phase-amplitude reduction", figures, lines, plots)


def desync_page(found: Desync) -> Page:
    figures, table, prc = found.figures(), found.table, found.prc
    kind = "balanced" if table.balanced else "unbalanced"
    lines = [
        ("Period", f"{prc.period:.6g}"),
        ("Table", f"{kind}, {found.settings.phases} starting phases. From phase 0:"),
    ]
    waveforms, gaps = {}, {}
    for row, entries in zip(figures["rows"], table.waveforms, strict=True):
        label = f"Cap {row['u_max']:.4g}"
        text = "Λ {lyapunov:.4g}, fitted {lyapunov_fit:.4g}, ".format(**row)
        if "full_model" in row:
            text += f"on the full model {row['full_model']['lyapunov']:.4g}, "
        lines.append((label, text + _waveform(row)))
        waveforms[label] = _staircase(entries[0], table.duration)
        gap = pair_gaps(prc, entries[0])
        gaps[label] = (prc.period * np.arange(len(gap)), gap)
    phases = PHASES[::STRIDE]
    plots = [
        _lines("Phase response", _PHASE, "Z", {"": (phases, prc(phases))}),
        _lines("Its slope", _PHASE, "Z′", {"": (phases, prc(phases, 1))}),
        _lines("The input from phase 0", _TIME, "u", waveforms),
        _lines("A close pair, cycle by cycle", _TIME, "Gap (rad)", gaps, y_scale="log"),
    ]
    return Page("Optimal desynchronization", figures, lines, plots)


def shift_page(found: Shift) -> Page:
    figures, response, cycle = found.figures(), found.response, found.cycle
    shift = "{shift_cycles:+.4f} cycles on the full model, for {target_shift_cycles:+.4f}"
    lines = [
        ("Duration", "{duration:.6g}, for a period of {period:.6g}".format(**figures)),
        ("Input", _waveform(figures)),
        ("Shift", shift.format(**figures)),
    ]
    times = np.linspace(0, found.table.duration, len(response.states))
    free = periodic_spline(cycle.states[:, 0])(math.tau * times / cycle.period)
    traces = {"Free": (times, free), "Controlled": (times, response.states[:, 0])}
    orbits = {"Free": cycle.states[::STRIDE].T[:2], "Controlled": response.states.T[:2]}
    plots = [
        _lines("The input", _TIME, "u", {"": _staircase(found.levels, found.table.duration)}),
        _lines("The full model", _TIME, "First variable", traces),
        _lines("Its first two variables", "First", "Second", orbits),
    ]
    if response.sigma is not None:
        lines.append(("σ", "peak {sigma_peak:.4g}, RMS {sigma_rms:.4g}".format(**figures)))
        plots.append(_lines("Its amplitude", _TIME, "σ", {"": (times, response.sigma)}))
    if abs(response.shift_cycles - figures["target_shift_cycles"]) > _NOTABLE_MISS_CYCLES:
        lines.append(("Note", "The input is too strong for the reduced model to predict well."))
    return Page("Minimum-energy phase shift", figures, lines, plots)


def _waveform(figures: dict[str, Any]) -> str:
    charge = round(figures["net_charge"], 10) + 0.0  # no rounding error, and no negative zero
    return f"energy {figures['energy']:.4g}, peak {figures['peak']:.4g}, net charge {charge:.3g}"


def _staircase(levels: Any, duration: float) -> tuple[Array, Array]:
    return np.repeat(np.linspace(0, duration, len(levels) + 1), 2)[1:-1], np.repeat(levels, 2)


def _lines(
    caption: str, x_label: str, y_label: str, series: dict[str, Any], **options: Any
) -> Plot:
    plot = Figure(x_label, y_label, **options)
    for (label, (x, y)), colour in zip(series.items(), repeat(COLOURS)):
        plot.line(x, y, color=colour, line_width=1.5, **({"legend_label": label} if label else {}))
    return Plot(caption, plot)
