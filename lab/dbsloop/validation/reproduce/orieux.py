"""Orieux, Guillamon and Huguet 2023: phase-amplitude control, and communication by coherence."""

from typing import Any

import numpy as np

from dbsloop.design.pages import shift_page
from dbsloop.design.reduction import reduce_model
from dbsloop.design.settings import ShiftDesign
from dbsloop.design.shift import design_shift
from dbsloop.design.tables import design_table
from dbsloop.validation.reproduce.sheet import Case, Sheet, curves

_EI = "excitatory-inhibitory"
_PERIOD_S, _START_S = 0.0208112, 1.2
# Eq. 37: the controlled period over the input's.
_SLOWING = 1.5746
_INDEX, _GAIN = "coherence.synchronization_index", "coherence.amplification"
_PERIODS = (1.0, 1.1, 1.2)


def reproduce(sheet: Sheet) -> None:
    for model, period, multiplier, duration, order, alpha in (
        ("inhibitory", 34.047, 0.15, 0.8, 0, 12),
        (_EI, 20.811, 0.054, 1.2, 1, 12),
    ):
        reduced = reduce_model(model).figures()
        sheet.number(f"{model}: period", period, reduced["period"], 0.01)
        sheet.number(
            f"{model}: leading multiplier", multiplier, reduced["leading_multiplier"], 0.05
        )
        ours = f"rank {reduced['rank']} of {reduced['variables']}"
        sheet.claim(f"{model}: controllable", "yes", ours, reduced["controllable"])
        plain = design_shift(ShiftDesign(model=model, duration=duration))
        shift = plain.figures()["shift_cycles"]
        sheet.number(f"Fig. 3, {model}: shift in cycles", round(1 - duration, 1), shift, 0.1)
        sheet.plots += [
            plot._replace(caption=f"Fig. 3, {model}") for plot in shift_page(plain).plots[1:3]
        ]
        loose, tight = (
            design_shift(
                ShiftDesign.model_validate(
                    {"model": model, "duration": duration, "order": order, "alpha": each}
                )
            )
            for each in (0, alpha)
        )
        traces = {}
        for each in (loose, tight):
            sigma = np.asarray(each.response.sigma)
            times = np.linspace(0, each.table.duration, len(sigma))
            kept = range(0, len(sigma), max(1, len(sigma) // 60))
            traces[f"α = {each.settings.alpha:g}"] = {times[at]: [sigma[at]] for at in kept}
        sheet.lines(f"Fig. 4, {model}", "time", "σ", traces)
        before, after = loose.figures()["sigma_rms"], tight.figures()["sigma_rms"]
        ours = f"RMS σ from {before:.3g} to {after:.3g}"
        sheet.claim(f"Fig. 4, {model}: a larger α", "keeps σ smaller", ours, after < before)
    _single_input(sheet)
    _distractor(sheet)


def _case(period: float, mean: float, distractor: float = 0.0, **changes: Any) -> Case:
    volleys = [
        {"mean": mean, "period_cycles": period, "start_s": _START_S},
        {"mean": distractor, "period_cycles": 0.8, "start_s": _START_S},
    ]
    return "coherence", {
        "plant.model.volleys": volleys,
        "design.duration": _SLOWING * period,
        "duration_s": _START_S + 120 * period * _PERIOD_S,
        **changes,
    }


def _pair(row: dict[str, Any]) -> str:
    return f"{row[_INDEX]:.2f} / {row[_GAIN]:.2f}"


def _single_input(sheet: Sheet) -> None:
    means = sheet.pick((0.02, 0.035, 0.05, 0.1), (np.arange(1, 21) * 5 / 1000).tolist())
    off = {"controller": {"strategy": {"kind": "off"}}}
    cases = {
        (f"{period} T{label}", mean): _case(period, mean, 0.0, **changes)
        for label, changes in (("", {}), (", off", off))
        for period in _PERIODS
        for mean in means
    }
    results = sheet.runs(cases, 1)
    sheet.lines("Fig. 7", "A1", "synchronization index", curves(results, _INDEX))
    sheet.lines("Fig. 9", "A1", "amplification", curves(results, _GAIN))
    for period in _PERIODS:
        on, without = (results[f"{period} T{label}", 0.1][0] for label in ("", ", off"))
        sheet.claim(
            f"Fig. 7 and 9, T1 = {period} T, A1 = 0.1: index / amplification",
            "with the control, it locks and amplifies",
            f"{_pair(on)}; {_pair(without)} without",
            on[_INDEX] > 0.75 and on[_GAIN] > 1.5 * without[_GAIN],
        )
    over = results["1.1 T", 0.05][0]
    ours = (
        f"{over['coherence.amplification_over_baseline']:.2f}, where Eq. 36 gives {over[_GAIN]:.2f}"
    )
    sheet.claim("1.1 T, A1 = 0.05: amplification against the unstimulated peak", "", ours, None)

    level = float(
        np.mean(design_table(ShiftDesign(model=_EI, duration=_SLOWING * 1.1)).waveforms[0][0])
    )
    preset, steady = _case(1.1, 0.05, 0.0, **off)
    steady["plant.model.volleys"].append({"mean": level, "sharpness": 0, "start_s": 0.2})
    row = sheet.runs({"steady": (preset, steady)}, 1)["steady"][0]
    sheet.claim("The same with a constant input of the control's mean", "", _pair(row), None)


def _distractor(sheet: Sheet) -> None:
    means = sheet.pick((0.035, 0.05, 0.1), (np.arange(1, 11) / 100).tolist())
    for period in _PERIODS:
        cases = {
            (f"A2 = {other}", mean): _case(period, mean, other)
            for other in sheet.pick((0.02, 0.05), (0.0, 0.02, 0.05, 0.1))
            for mean in means
        }
        results = sheet.runs(cases, 1)
        sheet.lines(
            f"Fig. 10, T1 = {period} T", "A1", "synchronization index", curves(results, _INDEX)
        )
        sheet.lines(f"Fig. 11, T1 = {period} T", "A1", "amplification", curves(results, _GAIN))
        row = results["A2 = 0.05", 0.1][0]
        what = f"Fig. 10 and 11, T1 = {period} T, A1 = 0.1, A2 = 0.05"
        sheet.claim(what, "still follows the primary", _pair(row), row[_INDEX] > 0.7)
