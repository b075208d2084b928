"""What a person should be told about a run, beyond its figures."""

from collections import Counter
from typing import Any

from dbsloop.recording.run import Run

_FLAWS = {
    "cut_short": "The recording breaks off: its recorder did not end cleanly",
    "unfinished": "The recording has no proper end: one side's last word is missing",
    "damaged": "The recording is damaged, and what was there is lost",
    "telemetry_lost": "The recorder missed some telemetry, so the recording has gaps",
}
_FAULTS = {
    "device_lost": "The device vanished without a word",
    "samples_lost": "The board lost samples",
    "repeated_samples": "The board gave samples twice or out of order, and they were ignored",
    "gap": "Samples were missing, and pulses waited for the estimator to lock again",
    "non_finite": "Samples were not finite, and pulses waited for the estimator to lock again",
    "flat": "The signal was flat or railed, and no pulse was given then",
    "rhythm_lost": "There was no rhythm to time pulses by, and they were held back",
    "blanked": "The signal was blanked for too long to bridge, and no pulse was given then",
    "repeated_frame": "Frames came twice or out of order, and were ignored",
    "bad_frame": "Frames had an impossible size or time, and were ignored",
    "foreign_frame": "Frames of another stream were ignored",
    "malformed": "Messages could not be read, and were ignored",
    "oversized": "Messages were over 1 MiB, and were ignored",
    "version": "A peer spoke another version of the protocol, and was refused",
    "wrong_key": "A CURVE handshake failed, as when a key is unknown",
    "busy": "A second controller was refused",
    "foreign_command": "Commands from a peer that does not hold the stimulator were ignored",
    "watchdog": "The device went silent, and the controller's watchdog held pulses back",
    "fault:watchdog": "The controller went silent, and the device's watchdog silenced stimulation",
    "fault:controller_left": "The controller left",
    "fault:source_quiet": "The source gave no samples, and the watchdog silenced stimulation",
    "fault:recorder_silent": "The recorder stalled, and pulses were held back",
}
_OTHERS = {
    "rhythm_found": "The rhythm returned, and pulses were let through",
    "stopped": "Stimulation was stopped",
}


def fault_counts(run: Run) -> dict[str, int]:
    counts: Counter[str] = Counter()
    for event in run.events:
        if event["name"] in _FLAWS | _FAULTS:
            counts[event["name"]] += event["count"]
    return dict(counts)


def _arming(run: Run) -> list[str]:
    causes = [(each["detail"], each["time_s"]) for each in run.events if each["name"] == "disarmed"]
    found = [
        f"The stimulator disarmed itself at {time_s:.2f} s ({cause.replace('_', ' ')}), and "
        "waited for a person to run `dbsloop arm`."
        for cause, time_s in causes
        if cause
    ]
    if any(not cause for cause, _ in causes):
        found.insert(0, "The stimulator waited for a person to run `dbsloop arm`.")
        if unset := run.device.get("unset_limits"):
            found.append(f"Nobody set these of plant.stimulator.limits: {', '.join(unset)}.")
    return found


def _delivery(run: Run, summary: dict[str, Any]) -> list[str]:
    counts = {
        "may or may not have been played, or played whole": summary["commands"]["uncertain"],
        "were confirmed only after their onset, so may have played late": summary["played_late"],
        "were cut short at a balanced point": (run.commands["reason"] == "cut").sum(),
    }
    return [f"Commands that {text}: {count}." for text, count in counts.items() if count]


def flaws(run: Run) -> list[str]:
    """Why the recording is not the whole run."""
    found = []
    for event in run.events:
        if event["name"] == "damaged":
            found.append(f"{_FLAWS['damaged']} ({event['detail']}, near {event['time_s']:.1f} s).")
        elif event["name"] in _FLAWS:
            found.append(f"{_FLAWS[event['name']]}.")
    return list(dict.fromkeys(found))


def notes(run: Run, summary: dict[str, Any]) -> list[str]:
    found = flaws(run)
    for name, text in (_FAULTS | _OTHERS).items():
        events = [event for event in run.events if event["name"] == name]
        if events:
            count = sum(event["count"] for event in events)
            times = "at" if count == 1 else f"{count} times, first at"
            found.append(f"{text} ({times} {events[0]['time_s']:.2f} s).")
    found += _arming(run) + _delivery(run, summary)
    streams = (event["detail"] for event in run.events if event["name"] == "streams")
    found += [f"The device restarted. This is {detail}; see --stream." for detail in streams]
    stale = sum(event["count"] for event in run.events if event["name"] == "stale_frame")
    if stale > 0.2 * summary["frames"]["sent"]:
        found.append(f"{stale} frames came too late for a pulse. Raise controller.budget_ms.")

    refused = (event["detail"] for event in run.events if event["name"] == "host_refused")
    found += [f"In low-latency mode {detail}." for detail in refused]

    controller = run.config["controller"]
    start_s = summary["stimulation_start_s"]
    if start_s is not None and start_s > run.time_s[-1]:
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
    if (
        true_hz
        and told_hz
        and not controller["estimator"].get("search_hz")
        and abs(told_hz / true_hz - 1) > 0.15
    ):
        found.append(
            f"The rhythm is {true_hz:g} Hz, but controller.estimator.frequency_hz is {told_hz:g}."
        )
    return found
