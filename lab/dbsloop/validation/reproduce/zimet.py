"""Zimet, Rajabi and Moehlis 2025: optimal desynchronization under a cap."""

import numpy as np

from dbsloop.design.desync import design_desync, lyapunov
from dbsloop.design.pages import desync_page
from dbsloop.design.settings import DesyncDesign
from dbsloop.runs.run import Run
from dbsloop.validation.reproduce.sheet import Case, Sheet, curves, median

# For each table: the PRC, β, and the paper's (cap, Λcalc, Λfit) as printed.
_TABLES = (
    (
        "sinusoidal",
        2,
        ((0.5, "0.126", "0.114"), (0.35, "0.102", "0.0937"), (0.2, "0.0621", "0.0583")),
    ),
    ("sniper", 2, ((0.5, "0.123", "0.122"), (0.35, "0.101", "0.103"), (0.2, "0.0618", "0.0626"))),
    ("hh", 2, ((0.4, "0.0243", "0.0239"), (0.3, "0.0222", "0.0221"), (0.2, "0.0172", "0.0163"))),
    (
        "reduced-hh",
        9,
        ((2.5, "0.227", "0.219"), (1.5, "0.172", "0.160"), (0.5, "0.0625", "0.0655")),
    ),
)
# The model's own step. The preset doubles it, for real time.
_FINE: dict[str, object] = {"plant.model.max_step": 0.01}
_IDEAL = {
    "allow_unbalanced": True,
    "design": {"balanced": False, "phases": 1},
    "controller.budget_ms": 0,
    "plant.delay_ms": 0,
    "plant.block_size": 1,
}
_NEURON_HZ = 84.415  # the reduced model's period is 11.846 ms


def reproduce(sheet: Sheet) -> None:
    _tables(sheet)
    _figure_10(sheet)
    _with_delay(sheet)


def _tables(sheet: Sheet) -> None:
    for number, (prc, beta, rows) in enumerate(_TABLES, 1):
        caps = tuple(cap for cap, _, _ in rows)
        free, balanced = (
            design_desync(DesyncDesign(prc=prc, beta=beta, u_max=caps, balanced=each, phases=1))
            for each in (False, True)
        )
        page = desync_page(free)
        sheet.plots.append(page.plots[2]._replace(caption=f"The inputs of Table {number}"))
        for (cap, calculated, fitted), found in zip(rows, page.figures["rows"], strict=True):
            case = f"Table {number}, {prc}, cap {cap}"
            sheet.digits(f"{case}: Λcalc", calculated, found["lyapunov"])
            sheet.digits(f"{case}: Λfit", fitted, found["lyapunov_fit"])
        exponents = (lyapunov(balanced.prc, row[0]) for row in balanced.table.waveforms)
        sheet.ours_only(
            f"Table {number}'s caps, balanced: Λcalc",
            ", ".join(f"{each:.4f}" for each in exponents),
        )


def _population(run: Run) -> dict[str, float]:
    """The energy is in the model's units, whose time is in ms."""
    start_s = run.stimulation_start_s or 0
    return {
        "energy": 1e3 * run.model["input_per_ma"] ** 2 * run.summary["energy_ma2_s"],
        "order": float(run.truth["true_order"][run.time_s > start_s].mean()),
        "rate_hz": run.summary["commands"]["delivered"] / (run.time_s[-1] - start_s),
    }


def _figure_10(sheet: Sheet) -> None:
    # With no estimator to wait for, the first volley is answered.
    start = {
        "controller.baseline_s": 0,
        "controller.estimator": {"kind": "off", "frequency_hz": _NEURON_HZ},
    }
    cases: dict[tuple[str, float], Case] = {
        ("", cap): (
            "prc-lookup",
            _IDEAL | _FINE | start | {"design.u_max": [cap], "duration_s": 0.36},
        )
        for cap in sheet.pick((0.5, 1.5, 2.5), (0.5, 0.75, 1.0, 1.5, 2.0, 2.5, 3.0))
    }
    line = curves(sheet.runs(cases, sheet.pick(20, 100), _population), "energy")
    sheet.lines("Fig. 10", "cap", "energy in 350 ms", line)
    found = [line[""][cap] for cap in (0.5, 1.5, 2.5)]
    ours = ", ".join(f"{np.mean(each):.0f} ± {np.std(each):.0f}" for each in found)
    rising = bool((np.diff([np.mean(each) for each in found]) > 0).all())
    what = "Fig. 10: energy at caps of 0.5, 1.5 and 2.5"
    sheet.claim(what, "rises with the cap", ours, "each mean above the last", rising)


def _with_delay(sheet: Sheet) -> None:
    top, seeds = _FINE | {"design.u_max": [2.5]}, sheet.pick(3, 10)
    cases: dict[str, Case] = {
        "unbalanced, no delay": ("prc-lookup", _IDEAL | top),
        "balanced, 1 ms late": ("prc-lookup", top),
        "the same, delay ignored": ("prc-lookup", top | {"design.phases": 1}),
        "no stimulation": ("prc-lookup", _FINE | {"controller.strategy.kind": "off"}),
    }
    results = sheet.runs(cases, seeds, _population)
    random = {
        "trigger": "random",
        "random_rate_hz": median(results["balanced, 1 ms late"], "rate_hz"),
    }
    results |= sheet.runs(
        {"at random times": ("prc-lookup", top | {"controller.strategy": random})},
        seeds,
        _population,
    )
    for name, rows in results.items():
        sheet.ours_only(f"The population's mean R: {name}", f"{median(rows, 'order'):.2f}")
