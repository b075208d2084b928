"""A run's summary in words, for the terminal and the report."""

import math
from typing import Any

from dbsloop.runs.analysis.experiment.answer import answer
from dbsloop.runs.analysis.terms import in_words

_LEADING = ("Answer", "Coherence", "Synchrony", "Enhancement", "Suppression", "Outcome")
# With less suppression, a noisy rhythm that seems to settle has only paused at the end of the run.
_NEARLY_GONE = 8


def describe(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """(label, text) for each figure that applies. The first is the run's own kind of result."""
    lines = _lines(summary)
    labels = [label for label, _ in lines]
    replayed = "cannot respond" in summary["about"]["source"]
    order = [*_LEADING[:-1], *["Pulse phase", "Phase error"] * replayed, _LEADING[-1], "Commands"]
    if not summary["commands"]["delivered"] and not summary["experiment"]:
        silent = [line for line in lines if line[1].startswith("No pulse was given")]
        order = [] if silent else ["Commands"]
        lines = [("Result", text) for _, text in silent] + [e for e in lines if e not in silent]
    if first := next((label for label in order if label in labels), None):
        lines.insert(0, lines.pop(labels.index(first)))
    return lines


def _lines(summary: dict[str, Any]) -> list[tuple[str, str]]:
    about = summary["about"]
    told = {key.capitalize(): text for key, text in about.items() if text and key != "title"}
    lines = list(told.items())
    if summary["experiment"]:
        lines.insert(0, ("Answer", answer(summary["experiment"])))
    given = "over all stimulated blocks" if summary["experiment"] else "with stimulation"
    if summary["energy_ma2_s"] or summary["held"].get("no_rhythm", 0) < 1 / 2:
        given = given if summary["energy_ma2_s"] else "with no pulse given"
        lines += _outcome(summary["outcome"], given)
    if (suppression := summary["suppression"]) is not None:
        if suppression < 0.5:
            lines.append(("Enhancement", f"the rhythm's SD rose {1 / suppression:.1f}-fold"))
        else:
            text = f"{suppression:.1f}-fold, in the SD of the model's true signal"
            if suppression >= _NEARLY_GONE and (cycles := summary["settle_cycles"]) is not None:
                text = f"{suppression:.1f}-fold, settled in {cycles} cycles"
                text += f", overshoot {summary['overshoot']:.2f}"
            lines.append(("Suppression", text))
    order = summary["order_parameter"]
    if order["final"] is not None:
        text = "R from {baseline:.2f} to {final:.2f}, where 1 is all units in step"
        lines.append(("Synchrony", text.format(**order)))
    if (coherence := summary["coherence"])["synchronization_index"] is not None:
        text = "index {synchronization_index:.2f}, amplification {amplification:.2f}"
        text += " ({amplification_over_baseline:.2f} against the unstimulated peak)"
        lines.append(("Coherence", text.format(**coherence)))
    commands, frames = summary["commands"], summary["frames"]
    text = "{delivered} delivered, {late} late, {refused} refused"
    text += ", {uncertain} uncertain" if commands["uncertain"] else ""
    lines.append(("Commands", text.format(**commands)))
    dose = f"{summary['energy_ma2_s']:.3g} mA²·s, net charge {summary['net_charge_nc']:g} nC"
    if summary["uncertain_charge_nc"]:
        dose += f", or up to {summary['uncertain_charge_nc']:g} nC if a waveform broke off"
    lines.append(("Dose", dose))
    if summary["suppression"] is None and (error := summary["phase_error_deg"])["sd"] is not None:
        lines.append(("Phase error", "{mean:.0f}° ± {sd:.0f}°".format(**error)))
    locking = summary["phase_locking"]
    if locking["strength"] is not None and not summary["experiment"]:
        degrees = math.degrees(locking["mean_rad"])
        lines.append(("Pulse phase", f"{round(degrees)}°, locking {locking['strength']:.2f}"))
    if learnt := {key: value for key, value in summary["strategy"].items() if value is not None}:
        lines.append(("Strategy", "; ".join(in_words(*each) for each in learnt.items())))
    text = f"{frames['sent']} sent in {summary['duration_s']:.4g} s, {frames['lost']} lost"
    if frames["over_budget"] is not None:
        text += f", {frames['over_budget']} over budget"
    lines.append(("Frames", text))
    if summary["latency_us"]["p50"] is not None:
        template = "p50 {p50:.0f} µs, p99 {p99:.0f} µs, p99.9 {p999:.0f} µs, max {max:.0f} µs"
        lines.append(("Round trip", template.format(**summary["latency_us"])))
    lines += [("Marker", "{time_s:.2f} s: {text}".format(**each)) for each in summary["markers"]]
    return lines + [("Note", note) for note in summary["notes"]]


def _outcome(outcome: dict[str, Any], given: str) -> list[tuple[str, str]]:
    if outcome["amplitude_ratio"] is None:
        return [("Outcome", "none: there is too little signal with stimulation, or without it")]
    ratio, low, high = (outcome[key] for key in ("amplitude_ratio", "low", "high"))
    text = f"{outcome['frequency_hz']:.3g} Hz amplitude × {ratio:.2f} {given}"
    if low is not None and high is not None:
        text += f" (95%: {low:.2f} to {high:.2f}){', no clear change' if low <= 1 <= high else ''}"
    if outcome["left_out_s"]:
        text += f"; {outcome['left_out_s']:.3g} s stopped or faulted are left out"
    before, during = (_bursts(outcome[key]) for key in ("unstimulated", "stimulated"))
    return [("Outcome", text), ("Bursts", f"unstimulated, {before}; stimulated, {during}")]


def _bursts(figures: dict[str, Any]) -> str:
    if figures["burst_s"] is None:
        return "none"
    return "{bursts_per_s:.2g} a second of {burst_s:.2g} s each".format(**figures)
