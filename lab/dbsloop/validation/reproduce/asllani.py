"""Asllani, Expert and Carletti 2018: Hamiltonian control with several electrodes."""

import math
from typing import Any

import numpy as np

from dbsloop.runs.report.plots import AFTER, BEFORE, Plot, axes, legend_above, thin
from dbsloop.runs.run import Run
from dbsloop.studies.jobs import Job
from dbsloop.validation.reproduce.full_control import order_under_full_control
from dbsloop.validation.reproduce.sheet import Case, Sheet, curves, median

_ALL = {"plant.model.graph.shape": "all-to-all"}
_FROM_START = {"plant.model.start": "random", "controller.baseline_s": 0.005}
_OFF = {"controller.strategy.kind": "off"}
# The paper's feedback reaches the electrodes' own nodes alone.
_NO_SPREAD = {"plant.model.field_decay": 50}
_ELECTRODES = "plant.model.electrodes"
_INPUT_PER_MA, _SEIZURE_S, _CALM_S = 5.0, (7.0, 11.0), (2.5, 5.0)
# 500 samples a period, as a held complex input needs.
_STUART_LANDAU = {
    "plant.model": {
        "kind": "stuart-landau",
        "electrodes": 20,
        "frequency_hz": 2,
        "start": "random",
    },
    "controller": {
        "baseline_s": 0.005,
        "estimator": {"frequency_hz": 2},
    },
}


def _rms(run: Run, start_s: float, end_s: float) -> float:
    """Of an electrode's input, in the model's units."""
    pieces = run.stimulation[
        (run.stimulation["start_s"] >= start_s) & (run.stimulation["start_s"] < end_s)
    ]
    energy = pieces["duration_s"] @ pieces["current_ma"] ** 2
    return _INPUT_PER_MA * math.sqrt(
        energy / (end_s - start_s) / run.config["plant"]["model"]["electrodes"]
    )


def _read(run: Run) -> dict[str, Any]:
    order, end_s = run.truth["true_order"], run.time_s[-1]
    during = (run.time_s >= _SEIZURE_S[0]) & (run.time_s < _SEIZURE_S[1])
    return {
        "order": float(order[-len(order) // 4 :].mean()),
        "rms": _rms(run, 0.75 * end_s, end_s),
        "energy": run.summary["energy_ma2_s"],
        "seizure": float(order[during].mean()) if during.any() else math.nan,
        "seizure_rms": _rms(run, *_SEIZURE_S),
        "calm_rms": _rms(run, *_CALM_S),
        "traces": (run.time_s[::10], order[::10], run.truth["true_x"][::10]),
    }


def _feedback(proportional: float, differential: float = 0.0) -> dict[str, Any]:
    gains = {"proportional": proportional, "differential": differential}
    strategy = {"kind": "proportional-differential"} | gains
    return {"controller.strategy": strategy, "plant.model.interface": "complex"}


def reproduce(sheet: Sheet) -> None:
    _laws(sheet)
    _scans(sheet)
    _seizures(sheet)
    jobs = {seed: Job(order_under_full_control, (seed, 100.0)) for seed in range(sheet.pick(2, 10))}
    order, rms = np.median(list(sheet.pool.gather(jobs, "Eq. 8").values()), axis=0)
    ours = f"R = {order:.2f} at an RMS of {rms:.2f}"
    sheet.claim("Eq. 8 on all nodes, offline", "desynchronizes", ours, bool(order < 0.2))


def _laws(sheet: Sheet) -> None:
    length = {"duration_s": 16.5}  # t = 2000, by when a law that does not last has failed
    cases: dict[str, Case] = {
        "No control": ("hamiltonian", _OFF | length),
        "M = 33": ("hamiltonian", length),
        "M = 33, all-to-all, from the start": ("hamiltonian", _ALL | _FROM_START | length),
        "M = 10, all-to-all": ("hamiltonian", _ALL | {_ELECTRODES: 10} | length),
        "M = 20": ("hamiltonian", {_ELECTRODES: 20} | length),
        "Proportional, M = 20, P = 1": ("hamiltonian", _feedback(1) | {_ELECTRODES: 20} | length),
        "Balanced pulses, M = 20": ("network-balanced", length),
        "Balanced pulses, M = 20, all-to-all": ("network-balanced", _ALL | length),
    }
    results = sheet.runs(cases, sheet.pick(3, 10), _read)
    for name, rows in results.items():
        order, orders = median(rows, "order"), [row["order"] for row in rows]
        ours = f"R = {order:.2f} ({min(orders):.2f}-{max(orders):.2f})"
        if median(rows, "energy"):
            energy = float(f"{median(rows, 'energy'):.2g}")
            ours += f", RMS {median(rows, 'rms'):.2g}, {energy:g} mA²·s"
        if name.startswith(("No", "M = 10")):
            sheet.claim(name, "stays locked", ours, order > 0.8)
        elif name.startswith("M"):
            sheet.claim(name, "desynchronizes", ours, max(orders) < 0.2)
        else:
            sheet.claim(name, "", ours, None)
    law, feedback = (
        median(results[name], "rms") for name in ("M = 33", "Proportional, M = 20, P = 1")
    )
    ours = f"{law / feedback:.0f} times stronger"
    sheet.claim(
        "The stimulus against proportional feedback's", "5 times weaker", ours, law < feedback
    )


def _scans(sheet: Sheet) -> None:
    common = _ALL | _FROM_START | {"duration_s": sheet.pick(1.5, 5)}
    counts, seeds = sheet.pick((10, 20, 33, 45), range(5, 51, 5)), sheet.pick(1, 5)
    for figure, settings in (
        (
            "Fig. 3",
            {f"γ/4 = {each}": {"controller.strategy.strength": each} for each in (2, 4.25, 10)},
        ),
        ("Fig. 4", {f"P = {each}": _feedback(each, 10) | _NO_SPREAD for each in (2, 10, 40)}),
    ):
        cases = {
            (label, count): ("hamiltonian", common | changes | {_ELECTRODES: count})
            for label, changes in settings.items()
            for count in counts
        }
        lines = curves(sheet.runs(cases, seeds, _read), "order")
        sheet.lines(figure, "M", "R", lines)
        least = {count: min(np.median(line[count]) for line in lines.values()) for count in counts}
        best = min(least, key=least.__getitem__)
        ours = f"R ≥ {least[10]:.2f} at M = 10; {least[best]:.2f} at best, at M = {best}"
        holds = bool(least[10] > 0.5 and least[best] < 0.2)
        sheet.claim(f"{figure}: the number of electrodes", "10 are too few", ours, holds)


def _seizures(sheet: Sheet) -> None:
    landau = _STUART_LANDAU | {"duration_s": 16, "plant.schedule": {}}
    cases: dict[tuple[str, str], Case] = {
        ("Fig. 5", "control"): ("hamiltonian-seizure", {}),
        ("Fig. 5", "none"): ("hamiltonian-seizure", _OFF),
        ("Fig. 6", "control"): ("hamiltonian", landau | {"controller.strategy.strength": 0.25}),
        ("Fig. 6", "none"): ("hamiltonian", landau | _OFF),
    }
    results = sheet.runs(cases, sheet.pick(1, 10), _read)
    for figure, label, column in (("Fig. 5", "R", 1), ("Fig. 6", "mean of Re z", 2)):
        plot = axes("time (s)", label)
        for name, colour in (("none", BEFORE), ("control", AFTER)):
            traces = results[figure, name][0]["traces"]
            plot.line(*thin(traces[0], traces[column]), color=colour, legend_label=name)
        legend_above(plot)
        sheet.plots.append(Plot(figure, plot))
    on, off = (median(results["Fig. 5", name], "seizure") for name in ("control", "none"))
    ours = f"R = {on:.2f}; {off:.2f} without"
    sheet.claim("Fig. 5: the seizure, with M = 33", "is held off", ours, on < 0.2)
    ratio = median(results["Fig. 5", "control"], "seizure_rms") / median(
        results["Fig. 5", "control"], "calm_rms"
    )
    sheet.claim(
        "Fig. 5: the stimulus outside it", "negligible", f"{ratio:.0f} times weaker", ratio > 5
    )
    on, off = (median(results["Fig. 6", name], "order") for name in ("control", "none"))
    ours = f"R = {on:.3f}; {off:.2f} without"
    sheet.claim("Fig. 6: Stuart-Landau, from the start, γ/4 = 0.25", "is held off", ours, on < 0.05)
