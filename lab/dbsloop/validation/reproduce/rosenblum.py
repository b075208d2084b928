"""Rosenblum 2020: pulses at the vulnerable phase."""

import math
from typing import Any

import numpy as np

from dbsloop.runs.analysis.summary import stretches
from dbsloop.runs.run import Run
from dbsloop.validation.reproduce.sheet import Case, Sheet, curves, median

_UNIPOLAR, _BALANCED = "vulnerable-phase-unipolar", "vulnerable-phase"
_PHASE = "strategy.target_phase_rad"
# The presets' units: the Rössler model's unit of time and its ω0 = 1, and the current for an input
# of 1 in that model and in the Bonhoeffer-van der Pol one.
_ROSSLER_US, _ROSSLER_HZ, _ROSSLER_MA, _MA = 8350, 19.1, 0.5, 5.0
_ROSSLER_RHYTHM = 1.05  # the mean field's frequency, on the scale of ω0
_PERIOD = 32.45  # of the Bonhoeffer-van der Pol mean field, in model time

# The paper's own measures. Θ_tol is how far from θ0 it lets a pulse fall.
_TOLERANCE_RAD, _ROSSLER_TOLERANCE_RAD = 0.08 * math.pi, 0.04 * math.pi
_SUPPRESSED = 5  # its rule stops searching at a_stop, a fifth of the free amplitude
_GOOD, _GOOD_TUNING = 25, 0.15  # Fig. 8a: S, for ω0 within this share of the rhythm
_ENHANCED_SD = 2 / math.sqrt(2)  # of a sine at A_sat = 2, where its rule stops searching
_IS_SUPPRESSED = f"S ≥ {_SUPPRESSED}, its a_stop"


def _case(preset: str, strategy: dict[str, Any], **others: Any) -> Case:
    return preset, {"controller.strategy": strategy} | others


def reproduce(sheet: Sheet) -> None:
    _headlines(sheet)
    _figure_5(sheet)
    _figure_8(sheet)
    _figure_10(sheet)
    _figure_11(sheet)


def _reaches(sheet: Sheet, what: str, paper: float, rows: list[dict[str, Any]]) -> None:
    """The paper's S is of one random population, with no error: it is a mark to reach."""
    each, middle = [row["suppression"] for row in rows], median(rows, "suppression")
    ours = f"{middle:.1f} ({min(each):.1f}-{max(each):.1f})"
    sheet.claim(f"{what}: S", f"{paper:g}", ours, f"median ≥ {paper:g}", middle >= paper)


def _headlines(sheet: Sheet) -> None:
    cases: dict[tuple[str, float, float, float], Case] = {
        ("Fig. 6, ψ = −π/4", 52.6, 5.03, _TOLERANCE_RAD): (_UNIPOLAR, {}),
        ("ψ = π/4", 37.7, 1.56, _TOLERANCE_RAD): (_UNIPOLAR, {"plant.model.psi": math.pi / 4}),
        ("Fig. 7, Rössler", 33.5, 0.47, _ROSSLER_TOLERANCE_RAD): ("rossler", {}),
    }
    for (name, suppression, phase, tolerance), rows in sheet.runs(cases, 5).items():
        _reaches(sheet, name, suppression, rows)
        sheet.angle(f"{name}: θ0", phase, [row[_PHASE] for row in rows], tolerance, "its Θ_tol")
    fixed = {
        gain: _case(_UNIPOLAR, {"adapt": "off", "gain_ma": _MA * gain}, plant={"model": {"psi": 0}})
        for gain in (-0.05, -0.5)
    }
    weak, strong = (median(rows, "suppression") for rows in sheet.runs(fixed, 3).values())
    ours = f"S = {weak:.1f}; {strong:.0f} at −0.5"
    sheet.claim(
        "Fig. 4: a fixed gain of −0.05", "suppresses", ours, _IS_SUPPRESSED, weak >= _SUPPRESSED
    )


def _figure_5(sheet: Sheet) -> None:
    phases = np.linspace(0, math.tau, sheet.pick(12, 32), endpoint=False).tolist()
    for name, psi, found in (("π/4", math.pi / 4, 1.56), ("−π/4", -math.pi / 4, 5.03)):
        cases = {
            (f"gain {gain}", phase): _case(
                _UNIPOLAR,
                {"adapt": "off", "gain_ma": _MA * gain, "target_phase_rad": phase},
                plant={"model": {"psi": psi}},
                duration_s=10,
            )
            for gain in (-0.05, -0.15, -0.3)
            for phase in phases
        }
        lines = curves(sheet.runs(cases, sheet.pick(1, 3)), "suppression")
        sheet.lines(f"Fig. 5, ψ = {name}", "θ0", "S", lines)
        scores = [(np.median(each), x) for line in lines.values() for x, each in line.items()]
        sheet.angle(
            f"Fig. 5, ψ = {name}: the scan's best θ0",
            found,
            [max(scores)[1]],
            _TOLERANCE_RAD + math.pi / len(phases),
            "its Θ_tol and half a step of the scan",
        )


def _figure_8(sheet: Sheet) -> None:
    seeds = sheet.pick(1, 5)
    tunings: dict[tuple[str, float], Case] = {
        ("", omega): ("rossler", {"controller.estimator.frequency_hz": omega * _ROSSLER_HZ})
        for omega in sheet.pick((0.8, 0.9, 1.0, 1.1, 1.2, 1.3), np.arange(14, 29) / 20)
    }
    line = curves(sheet.runs(tunings, seeds), "suppression")
    sheet.lines("Fig. 8a", "ω0", "S", line)
    near = [
        np.median(values)
        for omega, values in line[""].items()
        if abs(omega / _ROSSLER_RHYTHM - 1) <= _GOOD_TUNING
    ]
    ours = f"S = {min(near):.0f} to {max(near):.0f}"
    what = f"Fig. 8a: ω0 within {_GOOD_TUNING:.0%} of the rhythm"
    sheet.claim(what, f"S ≳ {_GOOD}", ours, f"S ≥ {_GOOD} at each", bool(min(near) >= _GOOD))

    # A pulse of the paper's height and δ = 0.4 is past the default limit on charge density.
    wide = {"contact_area_cm2": 0.5, "max_phase_charge_nc": 1e4, "max_window_charge_nc": 1e6}
    limits = {"plant.stimulator.limits": wide, "controller.limits": wide}
    widths = {
        (f"k4 = {k4}", width): _case(
            "rossler",
            {"gain_saturation": k4 / _ROSSLER_MA, "burst": {"width_us": width * _ROSSLER_US}},
            **limits,
        )
        for k4 in (5, 0.5)
        for width in sheet.pick((0.1, 0.2, 0.4), (0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.6, 0.8))
    }
    lines = curves(sheet.runs(widths, seeds), "suppression")
    sheet.lines("Fig. 8b", "δ", "S", lines)
    narrow, usual = (float(np.median(lines["k4 = 5"][width])) for width in (0.1, 0.2))
    ours = f"S = {narrow:.0f} at δ = 0.1, {usual:.0f} at 0.2"
    sheet.claim("Fig. 8b: wider pulses", "suppress more", ours, "S rises", usual > narrow)


def _figure_10(sheet: Sheet) -> None:
    def balanced(pulses: int, gap: float, **strategy: Any) -> Case:
        burst = {"pulses": pulses, "recharge_gap_cycles": gap / _PERIOD}
        return _case(_BALANCED, {"burst": burst} | strategy)

    cases = {
        f"unipolar × {pulses}": _case(_UNIPOLAR, {"burst": {"pulses": pulses}})
        for pulses in (3, 2, 1)
    } | {
        "gap 0": balanced(1, 0),
        "gap 2": balanced(1, 2),
        "gap 6": balanced(1, 6),
        "gap 6 × 2": balanced(2, 6),
        "gap 6 × 3": balanced(3, 6),
        "× 3, once": balanced(3, 6, bursts_per_cycle=1),
        "gap 0 × 3": balanced(3, 0),
    }
    results = sheet.runs({("", name): case for name, case in cases.items()}, 5)
    sheet.lines("Fig. 10", "pulses", "S", curves(results, "suppression"))
    sheet.plots[-1] = sheet.plots[-1]._replace(wide=True)
    found = {name: median(rows, "suppression") for (_, name), rows in results.items()}
    for name in ("gap 0", "gap 2"):
        what, ours = f"Fig. 10, balanced, {name}: S", f"{found[name]:.2f}"
        sheet.claim(what, "≈ 1", ours, "rounds to 1", round(found[name]) == 1)
    for name, paper in (("gap 6", 40), ("gap 6 × 3", 52)):
        _reaches(sheet, f"Fig. 10, balanced, {name}", paper, results["", name])
    what, once = "Fig. 10, three pulses once a cycle", found["× 3, once"]
    sheet.claim(what, "suppresses", f"S = {once:.1f}", _IS_SUPPRESSED, once >= _SUPPRESSED)
    each = [row["suppression"] for row in results["", "gap 0 × 3"]]
    ours = f"S = {found['gap 0 × 3']:.1f}, up to {max(each):.1f} on single seeds"
    sheet.ours_only("Three pulses with gap 0", ours)


def _spreads(run: Run) -> dict[str, float]:
    baseline, final = stretches(run) or (slice(None), slice(None))
    field = run.truth["true_x"]
    return {"before": float(field[baseline].std()), "after": float(field[final].std())}


def _figure_11(sheet: Sheet) -> None:
    burst = {"pulses": 1, "width_us": 0.2 * _ROSSLER_US, "balanced": False}
    length = {"duration_s": sheet.pick(18, 40)}
    cases: dict[tuple[str, float], Case] = {}
    for omega in sheet.pick((0.9, 1.0, 1.03, 1.05, 1.1, 1.2), np.arange(80, 131, 2) / 100):
        forcing = {
            "kind": "periodic",
            "rate_hz": omega * _ROSSLER_HZ,
            "current_ma": 0.5,
            "burst": burst,
        }
        cases["periodic forcing", omega] = _case("rossler-enhance", forcing, **length)
        tuning = {"controller.estimator.frequency_hz": omega * _ROSSLER_HZ}
        cases["feedback", omega] = ("rossler-enhance", tuning | length)
    results = sheet.runs(cases, sheet.pick(1, 3), _spreads)
    lines = curves(results, "after")
    sheet.lines("Fig. 11", "ν or ω0", "SD of X", lines)
    before, after = (median(results["feedback", 1.0], key) for key in ("before", "after"))
    ours = f"SD of X from {before:.2f} to {after:.1f}"
    what = "Fig. 11: feedback below the critical coupling"
    rule = f"SD ≥ {_ENHANCED_SD:.2f}, its A_sat"
    sheet.claim(what, "enhances", ours, rule, after >= _ENHANCED_SD)
    forced, fed = (
        sum(float(np.median(values)) >= _ENHANCED_SD for values in lines[name].values())
        for name in ("periodic forcing", "feedback")
    )
    sheet.claim(
        "Fig. 11: feedback's tuning",
        "matters less than forcing's",
        f"enhances at {fed} of {len(lines['feedback'])} tunings; forcing at {forced}",
        f"{rule}, at more tunings",
        fed > forced,
    )
