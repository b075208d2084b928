"""A run's summary in words, for the terminal and the report."""

import math
from typing import Any


def describe(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """(label, text) for each figure that applies."""
    lines = []
    if (suppression := summary["suppression"]) is not None:
        if suppression < 0.5:
            lines.append(("Enhancement", f"the rhythm's SD rose {1 / suppression:.1f}-fold"))
        else:
            cycles = summary["settle_cycles"]
            settled = "never settled" if cycles is None else f"settled in {cycles} cycles"
            text = f"{suppression:.1f}-fold, {settled}, overshoot {summary['overshoot']:.2f}"
            lines.append(("Suppression", text))
    order = summary["order_parameter"]
    if order["final"] is not None:
        lines.append(("Synchrony", f"R from {order['baseline']:.2f} to {order['final']:.2f}"))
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
    if locking["strength"] is not None:
        degrees = math.degrees(locking["mean_rad"])
        lines.append(("Pulse phase", f"{degrees:.0f}°, locking {locking['strength']:.2f}"))
    if learnt := {key: value for key, value in summary["strategy"].items() if value is not None}:
        lines.append(("Strategy", ", ".join(f"{key} {value:.3g}" for key, value in learnt.items())))
    text = f"{frames['sent']} sent in {summary['duration_s']:.4g} s, {frames['lost']} lost"
    if frames["over_budget"] is not None:
        text += f", {frames['over_budget']} over budget"
    lines.append(("Frames", text))
    if summary["latency_us"]["p50"] is not None:
        template = "p50 {p50:.0f} µs, p99 {p99:.0f} µs, p99.9 {p999:.0f} µs, max {max:.0f} µs"
        lines.append(("Round trip", template.format(**summary["latency_us"])))
    return lines + [("Note", note) for note in summary["notes"]]
