"""Orieux, Guillamon and Huguet 2023: phase-amplitude control, and communication by coherence."""

from typing import Any

import numpy as np

from dbsloop.design.pages import shift_page
from dbsloop.design.reduction import reduce_model
from dbsloop.design.settings import ShiftDesign
from dbsloop.design.shift import design_shift
from dbsloop.validation.reproduce.sheet import Case, Sheet, curves

_EI = "excitatory-inhibitory"
_PERIOD_S = 0.0208112
_START_S = 1.2  # of the input: the control runs alone until then
_INPUT_CYCLES = 120  # the paper's 80, after 40 to settle
_SLOWING = 1.5746  # Eq. 37: the controlled period over the input's
_INDEX, _GAIN = "coherence.synchronization_index", "coherence.amplification"
_PERIODS = (1.0, 1.1, 1.2)
_ENTRAINED = 0.8  # the paper's threshold on the index, in Fig. 9 and its text on Fig. 10
_IS_ENTRAINED = f"index > {_ENTRAINED}, its threshold"
_TRACE_POINTS = 60


def reproduce(sheet: Sheet) -> None:
    _reduction(sheet, "inhibitory", period="34.047", multiplier="0.15", exponent="-0.0544")
    _shifts(sheet, "inhibitory", duration=0.8, order=0, alpha=12)
    _reduction(sheet, _EI, period="20.811", multiplier="0.054", exponent="-0.14")
    _shifts(sheet, _EI, duration=1.2, order=1, alpha=0.05)
    _single_input(sheet)
    _distractor(sheet)


def _reduction(sheet: Sheet, model: str, period: str, multiplier: str, exponent: str) -> None:
    found = reduce_model(model).figures()
    sheet.digits(f"{model}: period", period, found["period"])
    sheet.digits(f"{model}: leading multiplier", multiplier, found["leading_multiplier"])
    sheet.digits(f"{model}: Floquet exponent", exponent, found["floquet_exponent"])
    ours = f"rank {found['rank']} of {found['variables']}"
    sheet.claim(f"{model}: controllable", "yes", ours, "full rank", found["controllable"])


def _shifts(sheet: Sheet, model: str, duration: float, order: int, alpha: float) -> None:
    plain = design_shift(ShiftDesign(model=model, duration=duration))
    sheet.plots += [
        plot._replace(caption=f"Fig. 3, {model}") for plot in shift_page(plain).plots[1:3]
    ]
    # The paper gives the target, and no figure for what the full model does.
    target = 1 - duration
    ours = f"{plain.response.shift_cycles:+.3f} cycles, for {target:+.1f}"
    sheet.ours_only(f"Fig. 3, {model}: the full model's shift", ours)

    loose, tight = (
        design_shift(ShiftDesign(model=model, duration=duration, order=order, alpha=each))
        for each in (0, alpha)
    )
    traces = {}
    for each in (loose, tight):
        sigma = np.asarray(each.response.sigma)
        times = np.linspace(0, each.table.duration, len(sigma))
        kept = range(0, len(sigma), max(1, len(sigma) // _TRACE_POINTS))
        traces[f"α = {each.settings.alpha:g}"] = {times[at]: [sigma[at]] for at in kept}
    sheet.lines(f"Fig. 4, {model}", "time", "σ", traces)
    before, after = loose.figures()["sigma_rms"], tight.figures()["sigma_rms"]
    what, ours = f"Fig. 4, {model}: α = {alpha:g}", f"RMS σ from {before:.3g} to {after:.3g}"
    sheet.claim(what, "keeps σ smaller", ours, "less than at α = 0", after < before)
    if order:
        zeroth, first = (abs(each.response.shift_cycles - target) for each in (plain, loose))
        what = f"{model}: first-order terms in σ"
        ours = f"the shift misses by {first:.4f} cycles; {zeroth:.4f} without"
        sheet.claim(what, "are more precise", ours, "a smaller miss", first < zeroth)


def _case(period: float, mean: float, distractor: float = 0.0, **changes: Any) -> Case:
    volleys = [
        {"mean": mean, "period_cycles": period, "start_s": _START_S},
        {"mean": distractor, "period_cycles": 0.8, "start_s": _START_S},
    ]
    return "coherence", {
        "plant.model.volleys": volleys,
        "design.duration": _SLOWING * period,
        "duration_s": _START_S + _INPUT_CYCLES * period * _PERIOD_S,
        **changes,
    }


def _pair(row: dict[str, Any]) -> str:
    return f"index {row[_INDEX]:.3f}, Δα = {row[_GAIN]:.2f}"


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
        case = f"T1 = {period} T, A1 = 0.1"
        ours = f"index {on[_INDEX]:.3f}; {without[_INDEX]:.3f} without control"
        sheet.claim(f"Fig. 7, {case}", "entrains", ours, _IS_ENTRAINED, on[_INDEX] > _ENTRAINED)
        ours = f"Δα = {on[_GAIN]:.2f}; {without[_GAIN]:.2f} without control"
        holds = on[_GAIN] > max(1, without[_GAIN])
        sheet.claim(f"Fig. 9, {case}", "amplifies", ours, "above 1, and above no control", holds)
    over = results["1.1 T", 0.05][0]
    ours = (
        f"{over['coherence.amplification_over_baseline']:.2f}, where Eq. 36 gives {over[_GAIN]:.2f}"
    )
    sheet.ours_only("1.1 T, A1 = 0.05: Δα against the unstimulated peak", ours)

    level = float(design_shift(ShiftDesign(model=_EI, duration=_SLOWING * 1.1)).levels.mean())
    preset, steady = _case(1.1, 0.05, 0.0, **off)
    steady["plant.model.volleys"].append({"mean": level, "sharpness": 0, "start_s": 0.2})
    row = sheet.runs({"steady": (preset, steady)}, 1)["steady"][0]
    sheet.ours_only("The same with a constant input of the control's mean", _pair(row))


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
        # The paper has the primary entrain, at some strength, until A2 reaches 0.07.
        rows = {mean: results["A2 = 0.05", mean][0] for mean in means}
        best, row = max(rows.items(), key=lambda item: item[1][_INDEX])
        sheet.claim(
            f"Fig. 10, T1 = {period} T, distractor A2 = 0.05",
            "the primary still entrains",
            f"at best {_pair(row)}, at A1 = {best:g}",
            _IS_ENTRAINED,
            row[_INDEX] > _ENTRAINED,
        )
