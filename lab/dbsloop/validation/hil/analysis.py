"""From a test's trace to its figures and its verdict."""

import math
from typing import Any, NamedTuple

import numpy as np

from dbsloop.runs.analysis.summary import percentiles
from dbsloop.runs.recording.data import Array
from dbsloop.validation.hil.probe import PULSE_INTERVAL_S, PULSE_INTERVAL_SAMPLES, Trace

_NOISE_S, _NOISE_SAMPLES = 0.03, 8  # the quiet before a pulse: after the last one's artifact
_ARTIFACT_SDS = 8  # above the noise, which does not reach this by chance
_EDGE_SHARE = 1 / 3  # of an artifact's peak: a filter may leave its first sample short of half
_FEWEST_ARTIFACTS = 3  # for a mean and a jitter
_FOUND_SHARE = 0.9  # of the pulses, as noise may hide a few
_DRIFT_STRETCHES, _DRIFT_FRAMES = 20, 100  # at least five frames to a stretch


class Findings(NamedTuple):
    figures: dict[str, Any]
    round_trip_us: Array
    loop_delay_us: Array
    artifacts: list[tuple[Array, Array]]
    """Around each pulse: time from its commanded onset in ms, and the signal."""


def analyse(
    trace: Trace, budget_ms: float, percentile: float, latency_ms: float | None = None
) -> Findings:
    """`latency_ms` is the setting that the source had in the test, if that is known."""
    sample_us = 1e6 / trace.device.rate_hz
    round_trip_us = 1e6 * np.array(trace.round_trip_s)
    seen_us, artifacts = _find_artifacts(trace)
    onset: dict[str, float | None] = dict.fromkeys(("mean", "jitter", "worst"))
    loop_delay_us = np.empty(0)
    if len(seen_us) >= _FEWEST_ARTIFACTS:
        # A sample shows an edge half a sample after it on average, with a variance of 1/12.
        mean_us = float(seen_us.mean()) - sample_us / 2
        jitter_us = math.sqrt(max(0.0, float(seen_us.var()) - sample_us**2 / 12))
        worst_us = max(mean_us, float(seen_us.max()) - sample_us)
        onset = {
            "mean": round(mean_us, 1),
            "jitter": round(jitter_us, 1),
            "worst": round(worst_us, 1),
        }
        loop_delay_us = round_trip_us + mean_us

    def within_budget(name: str, values_us: Array, extra_us: float = 0.0) -> dict[str, Any]:
        if not len(values_us):
            return _check(name, False, "not measured, as no artifact was found")
        value_ms = (float(np.percentile(values_us, percentile)) + extra_us) / 1e3
        text = f"p{percentile:g} is {value_ms:.3f} ms; the budget is {budget_ms:g} ms"
        return _check(name, value_ms <= budget_ms, text)

    asked = len(trace.pulses) + trace.failures.total()
    found = f"{len(seen_us)} of {asked} test pulses were found in the samples"
    if trace.failures:
        found += "; not played: " + ", ".join(f"{n} {why}" for why, n in trace.failures.items())
    elif not len(seen_us):
        found += ". Wire the stimulator to --channel, or raise --current"
    lost = f"{trace.lost_frames} frames were lost, and {trace.unanswered} commands got no fate"
    checks = [
        within_budget("round trip", round_trip_us),
        within_budget("loop delay", loop_delay_us, (onset["worst"] or 0) - (onset["mean"] or 0)),
        _check("artifacts", len(seen_us) >= max(_FEWEST_ARTIFACTS, _FOUND_SHARE * asked), found),
        _check("no loss", not trace.lost_frames and not trace.unanswered, lost),
    ]
    figures = {
        "device": trace.device.name,
        "passed": all(check["passed"] for check in checks),
        "budget_ms": budget_ms,
        "frames": len(trace.frame_s),
        "round_trip_us": percentiles(round_trip_us),
        "loop_delay_us": percentiles(loop_delay_us),
        "onset_error_us": onset,
        "latency_ms": (
            None
            if latency_ms is None or onset["mean"] is None
            else round(max(0.0, latency_ms + onset["mean"] / 1e3), 2)
        ),
        "clock_drift_ppm": _drift_ppm(trace),
        "checks": checks,
    }
    return Findings(figures, round_trip_us, loop_delay_us, artifacts)


def _check(name: str, passed: bool, detail: str) -> dict[str, Any]:
    return {"name": name, "passed": bool(passed), "detail": detail}


def _find_artifacts(trace: Trace) -> tuple[Array, list[tuple[Array, Array]]]:
    """For each pulse found, the time from its onset to the first sample that shows it."""
    rate_hz, signal = trace.device.rate_hz, np.array(trace.signal)
    blanked = np.frombuffer(trace.blanked, np.uint8)
    seen_us, artifacts = [], []
    for frame_s, onset_s in trace.pulses:
        start = round(frame_s * rate_hz) - trace.first_sample + 1
        window = slice(
            start, start + max(PULSE_INTERVAL_SAMPLES, round(PULSE_INTERVAL_S * rate_hz))
        )
        before = signal[max(0, start - max(_NOISE_SAMPLES, round(_NOISE_S * rate_hz))) : start]
        if len(before) < _NOISE_SAMPLES or np.isnan(before).any() or np.isnan(signal[window]).any():
            continue
        change = signal[window] - np.median(before)
        time_s = (trace.first_sample + start + np.arange(len(change))) / rate_hz - onset_s
        size = np.abs(change)
        if blanked[window].any():
            first = np.argmax(blanked[window] > 0)
        elif size.max() > _ARTIFACT_SDS * before.std():
            first = np.argmax(size >= _EDGE_SHARE * size.max())
        else:
            continue
        seen_us.append(1e6 * time_s[first])
        near = np.abs(time_s - time_s[first] / 2) <= abs(time_s[first]) / 2 + 8 / rate_hz
        artifacts.append((1e3 * time_s[near], change[near]))
    return np.array(seen_us), artifacts


def _drift_ppm(trace: Trace) -> float | None:
    """How fast the device's clock runs against ours, from the quickest frame of each stretch."""
    device_s, host_s = np.array(trace.frame_s), np.array(trace.arrival_host_s)
    if not trace.device.realtime or len(device_s) < _DRIFT_FRAMES:
        return None
    offset_s = host_s - device_s
    quickest = [
        part[offset_s[part].argmin()]
        for part in np.array_split(range(len(device_s)), _DRIFT_STRETCHES)
    ]
    return round(-1e6 * float(np.polyfit(device_s[quickest], offset_s[quickest], 1)[0]), 1)
