"""What a person should be told about a run, beyond its figures."""

import math
from collections import Counter
from typing import Any

from dbs_protocol.clock_offset import MOST_DRIFT
from dbs_protocol.wire.events import EXPERIMENT_ENDS, EventName
from dbsloop.runs.analysis.silence import why_few
from dbsloop.runs.recording.data import RunData

# Any host loses a few frames and commands to stalls. Above these shares, the budget is too tight.
_STALE_SHARE, _LATE_SHARE = 0.2, 0.05
# A rhythm further than this from the estimator's frequency is near the edge of its band.
_MISTUNED = 0.15
# A crystal is within the first. At the second, the fitted slope is at its bound.
_OFF_PPM, _LOST_PPM = 500, 0.97e6 * MOST_DRIFT
_OFTEN = 2
_MOST_LINES = 8

_FLAWS = {
    EventName.CUT_SHORT: "The recording breaks off: its recorder did not end cleanly",
    EventName.UNFINISHED: "The recording has no proper end: one side's last word is missing",
    EventName.DAMAGED: "The recording is damaged, and what was there is lost",
    EventName.TELEMETRY_LOST: "The recorder missed some telemetry, so the recording has gaps",
}
_FAULTS = {
    EventName.DEVICE_LOST: "The device vanished without a word",
    EventName.SAMPLES_LOST: "The board lost samples",
    EventName.REPEATED_SAMPLES: "The board gave samples twice or out of order; they were ignored",
    EventName.GAP: "Samples were missing, and pulses waited for a new lock",
    EventName.NON_FINITE: "Samples were not finite, and pulses waited for a new lock",
    EventName.UNUSED_NON_FINITE: "Samples that no pulse depends on were not finite",
    EventName.FOREIGN_PULSE: "The stimulator gave a pulse that dbsloop had not asked for",
    EventName.COMPLIANCE_LIMIT: (
        "The stimulator reached its compliance voltage, so pulses had less current than is "
        "recorded, and may not have been balanced. Check the electrode's impedance"
    ),
    EventName.LASTING_FAULT: (
        "A fault in the signal lasted too long, so the controller stopped stimulation until a "
        "person ran `dbsloop arm`"
    ),
    EventName.POP: "The signal jumped, as when an electrode pops, and those samples were imputed",
    EventName.FLAT: "The signal was flat or railed, and no pulse was given then",
    EventName.RHYTHM_LOST: "There was no rhythm to time pulses by, and they were held back",
    EventName.BLANKED: "The signal was blanked for too long to bridge, and no pulse was given then",
    EventName.REPEATED_FRAME: "Frames came twice or out of order, and were ignored",
    EventName.BAD_FRAME: "Frames had an impossible size or time, and were ignored",
    EventName.FOREIGN_FRAME: "Frames of another stream were ignored",
    EventName.MALFORMED: "Messages could not be read, and were ignored",
    EventName.OVERSIZED: "Messages were over 1 MiB, and were ignored",
    EventName.VERSION: "A peer spoke another version of the protocol, and was refused",
    EventName.WRONG_KEY: "A CURVE handshake failed, as when a key is unknown",
    EventName.BUSY: "A second controller was refused",
    EventName.FOREIGN_COMMAND: "Commands from a peer other than the controller were ignored",
    EventName.WATCHDOG: "The device went silent, and the controller's watchdog held pulses back",
    EventName.FAULT_WATCHDOG: "The controller went silent, and the device held pulses back",
    EventName.FAULT_CONTROLLER_LEFT: "The controller left",
    EventName.FAULT_SOURCE_QUIET: "The source gave no samples, and the device held pulses back",
    EventName.FAULT_RECORDER_SILENT: "The recorder stalled, and pulses were held back",
}
_OTHERS = {
    EventName.RHYTHM_FOUND: "The rhythm returned, and pulses were let through",
    EventName.NO_EFFECT: "Pulses had no effect on the rhythm, so the strategy stopped giving them",
    EventName.BACKED_OFF: "The rhythm grew under stimulation, so the strategy backed off",
    EventName.RESPONSE_CHANGED: "The response to pulses changed, so the strategy learnt it anew",
    EventName.SIGNAL_CHANGED: (
        "The signal's size, offset or frequency changed, so the strategy began again"
    ),
    EventName.STOPPED: "Stimulation was stopped",
}


def fault_counts(run: RunData) -> dict[str, int]:
    counts: Counter[str] = Counter()
    for event in run.events:
        if event["name"] in _FLAWS | _FAULTS:
            counts[event["name"]] += event["count"]
    return dict(counts)


def _findings(run: RunData) -> list[str]:
    texts = {
        EventName.LINE: "A steady line at {} is no rhythm, and was taken out from {:.1f} s on.",
        EventName.HEARTBEAT: "A heartbeat, of {}, was taken out from {:.1f} s on.",
        EventName.TONE: "The peak at {} is as steady as a test tone or an artifact. There was no "
        "other, so it was taken for the rhythm ({:.1f} s).",
        EventName.RHYTHM_OUTSIDE: "The strongest rhythm is at {}, outside the band that was "
        "searched ({:.1f} s). To follow it, set controller.estimator.search_hz, or give --band.",
    }
    if run.truth:  # a model's limit cycle is expected to be steady
        del texts[EventName.TONE]
    found = []
    for name, text in texts.items():
        if events := [each for each in run.events if each["name"] == name]:
            details = [
                each["detail"] for each in events[: _MOST_LINES if name == EventName.LINE else 1]
            ]
            found.append(text.format(", and at ".join(details), events[0]["time_s"]))
    return found


def _arming(run: RunData) -> list[str]:
    disarmings = (each for each in run.events if each["name"] == EventName.DISARMED)
    causes = [(each["detail"], each["time_s"]) for each in disarmings]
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


def _delivery(run: RunData, summary: dict[str, Any]) -> list[str]:
    counts = {
        "may or may not have been played, or played whole": summary["commands"]["uncertain"],
        "were confirmed only after their onset, so may have played late": summary["played_late"],
        "were cut short at a balanced point": (run.commands["reason"] == "cut").sum(),
    }
    return [f"Commands that {text}: {count}." for text, count in counts.items() if count]


def _undecided(run: RunData) -> list[str]:
    verdicts = (EventName.EFFECT_FOUND, EventName.NO_EFFECT)
    if not run.response or any(event["name"] in verdicts for event in run.events):
        return []
    return ["The run ended before the strategy could tell whether its pulses have an effect."]


def _blocks(run: RunData, summary: dict[str, Any]) -> list[str]:
    if not run.blocks:
        return []
    whole, found = [block for block in run.blocks if not block["cut"]], []
    if len(whole) < run.blocks[0]["blocks"]:
        found.append(f"The run ended after {len(whole)} of its {run.blocks[0]['blocks']} blocks.")
    if cut := summary["experiment"]["cut"]:
        found.append(f"Blocks that were cut, and do not count: {cut}.")
    onsets_s = run.stimulation["start_s"]
    empty = [
        block
        for block in whole
        if block["control"] != "none"
        and not ((onsets_s >= block["start_s"]) & (onsets_s < block["end_s"])).any()
    ]
    if empty:
        names = ", ".join(dict.fromkeys(block["condition"] for block in empty))
        found.append(f"{len(empty)} blocks that should have had pulses had none: {names}.")
    return found


def flaws(run: RunData) -> list[str]:
    """Why the recording is not the whole run."""
    found = []
    for event in run.events:
        if event["name"] == EventName.DAMAGED:
            found.append(
                f"{_FLAWS[EventName.DAMAGED]} ({event['detail']}, near {event['time_s']:.1f} s)."
            )
        elif event["name"] in _FLAWS:
            found.append(f"{_FLAWS[event['name']]}.")
    return list(dict.fromkeys(found))


def notes(run: RunData, summary: dict[str, Any]) -> list[str]:
    found = flaws(run) + why_few(run, summary)
    found += [event["detail"] for event in run.events if event["name"] == EventName.CAUTION]
    # The plant is stopped when an experiment is over, which is no news.
    ends_s = (event["time_s"] for event in run.events if event["name"] in EXPERIMENT_ENDS)
    end_s = min(ends_s, default=math.inf)
    for name, text in (_FAULTS | _OTHERS).items():
        events = [each for each in run.events if each["name"] == name and each["time_s"] < end_s]
        if events:
            count = sum(event["count"] for event in events)
            times = "at" if count == 1 else f"{count} times, first at"
            named = name in (EventName.NON_FINITE, EventName.UNUSED_NON_FINITE)
            names = dict.fromkeys(each["detail"] for each in events if named and each["detail"])
            where = f"in {', '.join(names)}; " if names else ""
            found.append(f"{text} ({where}{times} {events[0]['time_s']:.2f} s).")
    found += (
        _findings(run)
        + _arming(run)
        + _delivery(run, summary)
        + _undecided(run)
        + _blocks(run, summary)
    )
    streams = (event["detail"] for event in run.events if event["name"] == EventName.STREAMS)
    found += [f"The device restarted. This is {detail}; see --stream." for detail in streams]
    stale = sum(event["count"] for event in run.events if event["name"] == EventName.STALE_FRAME)
    if stale > _STALE_SHARE * summary["frames"]["sent"]:
        found.append(f"{stale} frames came too late for a pulse. Raise controller.budget_ms.")

    late = summary["commands"]["late"]
    slow = stale > _STALE_SHARE * summary["frames"]["sent"] or late > _LATE_SHARE * len(
        run.commands
    )
    asked = run.config["clock"] == "realtime" and run.config["link"].get("priority")
    if slow and asked and not summary["link"]["priority"]:
        found.append(
            "The host gave no real-time priority: that needs CAP_SYS_NICE or ulimit -r 12."
        )

    refused = (event["detail"] for event in run.events if event["name"] == EventName.HOST_REFUSED)
    found += [f"In low-latency mode {detail}." for detail in refused]

    controller = run.config["controller"]
    start_s = summary["stimulation_start_s"]
    if start_s is not None and start_s > run.time_s[-1]:
        found.append(f"The run ended within its baseline (controller.baseline_s = {start_s:g}).")
    if summary["refusals"]:
        reasons = ", ".join(f"{name} ({count})" for name, count in summary["refusals"].items())
        found.append(f"Commands were refused: {reasons}.")
    commands = summary["commands"]
    if commands["late"] > _LATE_SHARE * (commands["late"] + commands["delivered"]):
        found.append(
            f"{commands['late']} commands came after their onset and were dropped. "
            f"Raise controller.budget_ms ({controller['budget_ms']:g}) above the loop's delay."
        )
    if abs(ppm := run.model.get("clock_ppm", 0)) > _OFF_PPM:
        true_hz = run.device["rate_hz"] * (1 + ppm / 1e6)
        beyond = " or further off, which cannot be followed" if abs(ppm) > _LOST_PPM else ""
        found.append(
            f"The source states {run.device['rate_hz']:g} Hz, but gives {true_hz:.6g}{beyond}."
        )
    if summary["faults"].get(EventName.FAULT_SOURCE_QUIET, 0) > _OFTEN:
        found.append(
            f"If the source often pauses, raise link.watchdog_ms ({run.device['watchdog_ms']:g})."
        )
    true_hz = run.model.get("frequency_hz")
    told_hz = controller["estimator"].get("frequency_hz")
    if (
        true_hz
        and told_hz
        and not controller["estimator"].get("search_hz")
        and abs(told_hz / true_hz - 1) > _MISTUNED
    ):
        found.append(
            f"The rhythm is {true_hz:g} Hz, but controller.estimator.frequency_hz is {told_hz:g}."
        )
    return found
