"""Asllani, Expert and Carletti 2018: Hamiltonian control with several electrodes."""

import math
from typing import Any

import numpy as np

from dbsloop.runs.report.figure import Figure
from dbsloop.runs.report.plots import AFTER, BEFORE, COLOURS, Plot, thin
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
_SEIZURE_S, _CALM_S = (7.0, 11.0), (2.5, 5.0)  # in the schedule of `hamiltonian-seizure`
# The contours that the paper draws in Fig. 3, which are its only numbers for R.
_LOCKED, _PARTLY, _DESYNCHRONIZED = 0.8, 0.4, 0.1
_IS_LOCKED = f"R ≥ {_LOCKED}, its top contour"
_IS_DESYNCHRONIZED = f"R ≤ {_DESYNCHRONIZED}, its lowest contour"
_TOO_FEW, _ENOUGH = 10, 33  # electrodes, in its text on Fig. 3
_CRITICAL_COUPLING = 0.4
_WEAKER = 5  # its gains against those of proportional-differential feedback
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
    model = run.config["plant"]["model"]
    return float(
        model["input_per_ma"] * math.sqrt(energy / (end_s - start_s) / model["electrodes"])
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
    _desynchronizes(sheet, "Eq. 8 on all nodes, offline", ours, float(order))


def _desynchronizes(sheet: Sheet, what: str, ours: str, order: float) -> None:
    sheet.claim(what, "R ≈ 0", ours, _IS_DESYNCHRONIZED, order <= _DESYNCHRONIZED)


def _stays_locked(sheet: Sheet, what: str, ours: str, order: float) -> None:
    sheet.claim(what, "stays locked", ours, _IS_LOCKED, order >= _LOCKED)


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
        ours = f"R = {order:.3f} ({min(orders):.2f}-{max(orders):.2f})"
        if median(rows, "energy"):
            energy = float(f"{median(rows, 'energy'):.2g}")
            ours += f", RMS {median(rows, 'rms'):.2g}, {energy:g} mA²·s"
        if name.startswith(("No", "M = 10")):
            _stays_locked(sheet, name, ours, order)
        elif name.startswith("M"):
            _desynchronizes(sheet, name, ours, order)
        else:
            sheet.ours_only(name, ours)
    law, feedback = (
        median(results[name], "rms") for name in ("M = 33", "Proportional, M = 20, P = 1")
    )
    sheet.claim(
        "The stimulus against proportional feedback's",
        f"{_WEAKER} times weaker",
        f"{law / feedback:.3g} times its RMS",
        f"at most 1/{_WEAKER} of its RMS",
        law <= feedback / _WEAKER,
    )


def _scan(sheet: Sheet, figure: str, gains: dict[str, dict[str, Any]]) -> dict[int, list[float]]:
    """For each number of electrodes, R at each gain."""
    common = _ALL | _FROM_START | {"duration_s": sheet.pick(1.5, 5)}
    counts = sheet.pick((10, 20, 33, 45), range(5, 51, 5))
    cases = {
        (label, count): ("hamiltonian", common | changes | {_ELECTRODES: count})
        for label, changes in gains.items()
        for count in counts
    }
    lines = curves(sheet.runs(cases, sheet.pick(1, 5), _read), "order")
    sheet.lines(figure, "M", "R", lines)
    return {count: [float(np.median(line[count])) for line in lines.values()] for count in counts}


def _scans(sheet: Sheet) -> None:
    gains = {f"γ/4 = {each}": {"controller.strategy.strength": each} for each in (2, 4.25, 10)}
    orders = _scan(sheet, "Fig. 3", gains)
    few = [order for count in orders if count <= _TOO_FEW for order in orders[count]]
    many = [order for count in orders if count >= _ENOUGH for order in orders[count]]
    ours = f"R = {min(few):.2f} to {max(few):.2f}"
    _stays_locked(sheet, f"Fig. 3: M ≤ {_TOO_FEW}, at every γ", ours, min(few))
    ours = f"R = {min(many):.2f} to {max(many):.2f}"
    _desynchronizes(sheet, f"Fig. 3: M ≥ {_ENOUGH}, at every γ", ours, max(many))

    gains = {f"P = {each}": _feedback(each, 10) | _NO_SPREAD for each in (2, 10, 40)}
    least = {count: min(each) for count, each in _scan(sheet, "Fig. 4", gains).items()}
    fewest, best = min(least), min(least, key=least.__getitem__)
    sheet.claim(
        "Fig. 4: proportional-differential feedback",
        "needs enough electrodes",
        f"at best R = {least[fewest]:.2f} at M = {fewest}, and {least[best]:.2f} at {best}",
        f"R crosses {_PARTLY}, its middle contour",
        least[fewest] > _PARTLY >= least[best],
    )


def _seizures(sheet: Sheet) -> None:
    landau = _STUART_LANDAU | {"duration_s": 16, "plant.schedule": {}}
    cases: dict[tuple[str, str], Case] = {
        ("Fig. 5", "control"): ("hamiltonian-seizure", {_ELECTRODES: 20}),
        ("Fig. 5", "M = 33"): ("hamiltonian-seizure", {}),
        ("Fig. 5", "none"): ("hamiltonian-seizure", _OFF),
        ("Fig. 6", "control"): ("hamiltonian", landau | {"controller.strategy.strength": 4.25}),
        ("Fig. 6", "γ/4 = 0.25"): ("hamiltonian", landau | {"controller.strategy.strength": 0.25}),
        ("Fig. 6", "none"): ("hamiltonian", landau | _OFF),
    }
    results = sheet.runs(cases, sheet.pick(1, 10), _read)
    for figure, label, column, variant in (
        ("Fig. 5", "R", 1, "M = 33"),
        ("Fig. 6", "mean of Re z", 2, "γ/4 = 0.25"),
    ):
        plot = Figure("time (s)", label)
        for name, colour in (("none", BEFORE), ("control", AFTER), (variant, COLOURS[1])):
            traces = results[figure, name][0]["traces"]
            plot.line(*thin(traces[0], traces[column]), color=colour, legend_label=name)
        sheet.plots.append(Plot(figure, plot))

    on, off, more = (
        median(results["Fig. 5", name], "seizure") for name in ("control", "none", "M = 33")
    )
    _desynchronizes(sheet, "Fig. 5: the seizure, M = 20", f"R = {on:.3f}; {off:.2f} without", on)
    sheet.ours_only("The same with M = 33", f"R = {more:.3f}")
    calm, during = (
        median(results["Fig. 5", "control"], key) for key in ("calm_rms", "seizure_rms")
    )
    sheet.claim(
        "Fig. 5: the stimulus before the seizure",
        f"≪ Kc = {_CRITICAL_COUPLING}",
        f"RMS {calm:.2g}; {during:.2g} during it",
        "RMS ≤ Kc / 10",
        calm <= _CRITICAL_COUPLING / 10,
    )
    on, off, weak = (
        median(results["Fig. 6", name], "order") for name in ("control", "none", "γ/4 = 0.25")
    )
    what = "Fig. 6: Stuart-Landau, from the start, γ/4 = 4.25"
    _desynchronizes(sheet, what, f"R = {on:.3f}; {off:.2f} without", on)
    sheet.ours_only("The same with γ/4 = 0.25", f"R = {weak:.3f}")
