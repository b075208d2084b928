"""Why a run gave few pulses, or none."""

from typing import Any

from dbs_protocol.wire.events import EventName
from dbsloop.runs.analysis.rhythm import rhythm_hz
from dbsloop.runs.recording.data import RunData

# Pulses count as few if they were withheld for the first share of the time. A cause is named only
# if it accounts for the second.
_FEW, _NAMED = 0.25, 0.01
_HELD_DOWN = 1.3
_LIMITS = {
    "amplitude": "max_amplitude_ma",
    "compliance": "compliance_v",
    "phase_width": "max_phase_width_us",
    "phase_charge": "max_phase_charge_nc",
    "charge_density": "max_charge_density_uc_cm2",
    "pulse_rate": "max_pulse_rate_hz",
    "window_charge": "max_window_charge_nc",
    "waveform_length": "max_waveform_ms",
}


def held_shares(run: RunData, commands: dict[str, int]) -> dict[str, float]:
    """Return the share of the time after the baseline in which each cause withheld pulses.

    The remaining time is attributed to refused and late commands by their share of all commands.
    """
    span_s = (run.first_sample * run.group + run.length) / run.device["rate_hz"]
    span_s -= span_s if run.stimulation_start_s is None else run.stimulation_start_s
    if span_s <= 0:
        return {}
    shares = {cause: min(1.0, seconds / span_s) for cause, seconds in run.held_s.items()}
    free, asked = max(0.0, 1 - sum(shares.values())), max(1, sum(commands.values()))
    for cause, outcome in (("limits", "refused"), ("late_commands", "late")):
        shares[cause] = free * commands[outcome] / asked
    return {cause: round(share, 4) for cause, share in shares.items() if share}


def never_a_rhythm(run: RunData) -> bool:
    said = [each for each in run.events if each["name"].startswith("rhythm_")]
    return len(said) == 1 and said[0]["time_s"] == run.stimulation_start_s and not run.truth


def why_few(run: RunData, summary: dict[str, Any]) -> list[str]:
    shares, none = summary["held"], not any(summary["commands"].values())
    start_s, kind = run.stimulation_start_s, run.config["controller"]["strategy"].get("kind")
    if start_s is None or start_s > run.time_s[-1] or (kind == "off" and not run.is_experiment):
        return []
    count, cycles = summary["commands"]["delivered"], (run.time_s[-1] - start_s) * rhythm_hz(run)
    # A suppressed rhythm is faint, and needs few pulses.
    enough = count > (1 - _FEW) * cycles or (summary["suppression"] or 0) > _HELD_DOWN
    if not none and (enough or sum(shares.values()) < _FEW):
        return []
    found = [f"{'Few pulses were' if count else 'No pulse was'} given. After the baseline:"]
    for cause, share in sorted(shares.items(), key=lambda item: -item[1]):
        if share >= _NAMED:
            found.append(f"{share:.0%} of the time, {_words(run, cause, summary['refusals'])}.")
    if none and (free := 1 - sum(shares.values())) >= _NAMED:
        found.append(
            f"{free:.0%} of the time, the strategy asked for none: it may still have been "
            "learning, or see controller.strategy for its thresholds and its current."
        )
    return [" ".join(found)]


def _words(run: RunData, cause: str, refusals: dict[str, int]) -> str:
    controller = run.config["controller"]
    budget = f"raise controller.budget_ms ({controller['budget_ms']:g})"
    limits = ", ".join(f"limits.{_LIMITS[name]}" if name in _LIMITS else name for name in refusals)
    if cause == "limits" and refusals and set(refusals) <= {"stopped", "disarmed", "fault"}:
        cause = "not_armed"
    return {
        "no_rhythm": _no_rhythm(run),
        "confidence": "the rhythm was too faint for controller.min_confidence "
        f"({controller.get('min_confidence', 0):g})",
        "calibration": "the estimator was waiting for enough sound signal: lengthen "
        "controller.baseline_s, or start when the signal is there",
        "signal": "the signal was flat, railed, missing or spoilt: check the lead, and "
        "controller.channel",
        "clock": "the source's clock could not be followed: `dbsloop check` measures it",
        "not_armed": "the device was not armed, or had a fault: `dbsloop arm` allows pulses",
        "late_frames": f"frames came too late: {budget}",
        "late_commands": f"commands came too late: {budget}",
        "limits": f"commands were refused ({limits}): ask for less in controller.strategy",
    }.get(cause, cause)


def _no_rhythm(run: RunData) -> str:
    estimator = run.config["controller"]["estimator"]
    named_hz, search_hz = estimator.get("frequency_hz"), estimator.get("search_hz")
    if search_hz and not (named_hz and estimator.get("kind") == "forecast"):
        where, key = "from {:g} to {:g} Hz".format(*search_hz), "search_hz"
    else:
        where, key = f"near {named_hz:g} Hz" if named_hz else "in the band", "frequency_hz"
    flag = "--band" if run.device.get("source") == "recording" else f"controller.estimator.{key}"
    lines = any(each["name"] == EventName.LINE for each in run.events)
    tone = ", and a steady tone counts only at a frequency that is named" if lines else ""
    return f"there was no rhythm {where}: {flag} looks elsewhere{tone}"
