"""What a person should be told about a run, beyond its figures."""

from collections import Counter
from typing import Any

from dbsloop.recording.run import Run

_EVENTS = {
    "cut_short": "The recording breaks off: its recorder did not end cleanly",
    "telemetry_lost": "The recorder missed some telemetry, so the recording has gaps",
    "gap": "Samples were missing, and pulses waited for the estimator to lock again",
    "non_finite": "Samples were not finite, and pulses waited for the estimator to lock again",
    "flat": "The signal was flat, and no pulse was given then",
    "repeated_frame": "Frames came twice or out of order, and were ignored",
    "bad_frame": "Frames had an impossible size, and were ignored",
    "malformed": "Messages could not be read, and were ignored",
    "watchdog": "The device went silent, and the controller's watchdog held pulses back",
    "fault": "The device's watchdog or a lost controller silenced stimulation",
    "stopped": "Stimulation was stopped",
}


def notes(run: Run, summary: dict[str, Any]) -> list[str]:
    found = []
    counts: Counter[str] = Counter()
    first_s: dict[str, float] = {}
    for event in run.events:
        counts[event["name"]] += event["count"]
        first_s.setdefault(event["name"], event["time_s"])
    for name, text in _EVENTS.items():
        if name == "cut_short" and counts[name]:
            found.append(f"{text}.")
        elif counts[name]:
            times = "at" if counts[name] == 1 else f"{counts[name]} times, first at"
            found.append(f"{text} ({times} {first_s[name]:.2f} s).")

    refused = (event["detail"] for event in run.events if event["name"] == "host_refused")
    found += [f"In low-latency mode {detail}." for detail in refused]

    controller = run.config["controller"]
    start_s = summary["stimulation_start_s"]
    if start_s is not None and start_s >= summary["duration_s"]:
        found.append(f"The run ended within its baseline (controller.baseline_s = {start_s:g}).")
    if summary["refusals"]:
        reasons = ", ".join(f"{name} ({count})" for name, count in summary["refusals"].items())
        found.append(f"Commands were refused: {reasons}.")
    commands = summary["commands"]
    if commands["late"] > 0.05 * (commands["late"] + commands["delivered"]):
        found.append(
            f"{commands['late']} commands came after their onset and were dropped. "
            f"Raise controller.budget_ms ({controller['budget_ms']:g}) above the loop's delay."
        )
    true_hz = run.model.get("frequency_hz")
    told_hz = controller["estimator"].get("frequency_hz")
    if true_hz and told_hz and abs(told_hz / true_hz - 1) > 0.15:
        found.append(
            f"The rhythm is {true_hz:g} Hz, but controller.estimator.frequency_hz is {told_hz:g}."
        )
    return found
