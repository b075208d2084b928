"""Diagnoses a rig from a capture, and suggests the config lines that would fix each problem."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dbs_controller.settings import channel_index
from dbs_protocol.clock_offset import MOST_DRIFT
from dbs_protocol.errors import MismatchError
from dbs_protocol.wire.device import USUAL_WATCHDOG_MS
from dbs_protocol.wire.events import EventName
from dbsloop.config import Config
from dbsloop.runs.analysis.survey import Survey, survey
from dbsloop.validation.check.capture import Capture
from dbsloop.validation.check.rehearsal import refusal, rehearse

_NO_SAFE_DEFAULT = ("max_amplitude_ma", "contact_area_cm2")
_SHORTEST_S = 2.0
# A run must not hold its pulses back for the source's timing for more than this share of the time.
_MOST_HELD = 0.25
# Each loss costs a new lock, and so some cycles.
_MOST_LOSSES_HZ = 0.2
# Beyond the first, half of the effect of phase is lost. Beyond the second, the aim is off.
_WORST_SD_DEG, _WORST_MEAN_DEG = 67.0, 20.0
# A rhythm in bursts still gets more of its cycles than this.
_FEWEST_PULSED = 0.15
# An estimator is tuned to a peak within this share of it.
_TUNED = 0.15


class Finding(NamedTuple):
    text: str
    change: str = ""
    """A line of the config."""
    blocks: bool = True
    """Whether the finding keeps the rig from being ready. If not, it is only advice."""


def judge(config: Config, heard: Capture) -> dict[str, Any]:
    device = heard.device
    figures: dict[str, Any] = {"source": None, "channels": {}, "phase_error": None}
    figures["stimulator"] = device.model_dump(
        include={"stimulator", "drives_current", "limits", "unset_limits", "only_waveform"}
    )
    findings = list(_of_stimulator(config, heard))
    if not heard.blocks or heard.blocks[-1].time_s < _SHORTEST_S:
        findings.append(Finding(f"The source gave under {_SHORTEST_S:g} s of samples."))
    else:
        samples = heard.samples()
        surveys = dict(
            zip(device.channels, (survey(each, device.rate_hz) for each in samples.T), strict=True)
        )
        figures["source"] = source = _source(heard, len(samples))
        units = device.units or ("",) * len(surveys)
        for (name, each), unit in zip(surveys.items(), units, strict=True):
            words = {"unit": unit, "found": each.rhythms_in_words(), "artifacts": each.artifacts()}
            figures["channels"][name] = each.figures() | words
        findings += _of_source(config, heard, source)
        try:
            index = channel_index(config.controller.channel, device.channels)
            figures["phase_error"] = error = rehearse(config, heard, samples[:, index])
            findings += _of_signal(config, device.channels[index], surveys, error, source)
        except MismatchError:
            pass  # the controller's refusal has said so
    return figures | {
        "ready": not any(each.blocks for each in findings),
        "findings": [each._asdict() for each in findings],
    }


def _source(heard: Capture, length: int) -> dict[str, Any]:
    device, blocks = heard.device, heard.blocks
    sizes = np.array([len(each.samples) // (8 * len(device.channels)) for each in blocks])
    ages_ms = 1e3 * np.array([each.age_s for each in blocks])
    waits_ms = np.diff([1e3 * (each.time_s + each.age_s) for each in blocks], prepend=0)[1:]
    losses = (each.count for each in heard.events if each.name == EventName.SAMPLES_LOST)
    # The clock's line settles in the first half.
    settled_ms = ages_ms[len(ages_ms) // 2 :]
    return {
        "name": device.name,
        "seconds": length / device.rate_hz,
        "stated_hz": device.rate_hz,
        "true_hz": device.rate_hz * (1 + heard.facts.get("clock_ppm", 0) / 1e6),
        "chunk_ms": heard.facts.get("chunk_ms") or 1e3 * float(np.median(sizes)) / device.rate_hz,
        "jitter_ms": float(np.percentile(settled_ms, 99) - settled_ms.min()),
        "longest_wait_ms": float(waits_ms.max(initial=0)),
        "watchdog_ms": device.watchdog_ms,
        "losses": sum(losses),
        "lost_samples": int(length - sizes.sum()),
    }


def _of_stimulator(config: Config, heard: Capture) -> Iterator[Finding]:
    device = heard.device
    if text := refusal(config, device):
        yield Finding(text)
    for name in device.unset_limits if device.drives_current else ():
        line = f"plant.stimulator.limits.{name} = {getattr(device.limits, name):g}"
        if name in _NO_SAFE_DEFAULT:
            text = "No default is safe for every electrode. Set this for yours."
            if name in config.plant.stimulator.limits.model_fields_set:
                text += " To keep this value, take its name off plant.stimulator.unset_limits."
            yield Finding(text, line)
        else:
            yield Finding("Nobody has set this limit. Confirm or change it.", line, blocks=False)


def _of_source(config: Config, heard: Capture, source: dict[str, Any]) -> Iterator[Finding]:
    if abs(source["true_hz"] / source["stated_hz"] - 1) > 0.97 * MOST_DRIFT:
        yield Finding(
            f"The source's rate is over {MOST_DRIFT:.1%} from the {source['stated_hz']:g} Hz that "
            "it states. Correct that where the stream is made."
        )
    if source["losses"] > _MOST_LOSSES_HZ * source["seconds"]:
        yield Finding(f"Samples were lost {source['losses']} times. Check the link and the rate.")
    if source["longest_wait_ms"] > source["watchdog_ms"]:
        text = f"The source paused for {source['longest_wait_ms']:.0f} ms, which is a fault."
        yield Finding(text, f"link.watchdog_ms = {2 * source['longest_wait_ms']:.0f}")
    elif source["jitter_ms"] > USUAL_WATCHDOG_MS == config.link.watchdog_ms:
        # A run would size its watchdog from its own first second, which may show none of this.
        text = (
            f"The source's samples come up to {source['jitter_ms']:.0f} ms late, which a run may "
            "take for a fault. Make the stream steadier, or allow for it."
        )
        needed_ms = 2 * max(source["jitter_ms"] + source["chunk_ms"], source["longest_wait_ms"])
        yield Finding(text, f"link.watchdog_ms = {needed_ms:.0f}")
    settings = config.plant.source
    if settings and heard.device.drives_current and not settings.latency_ms:
        text = "The amplifier's own delay cannot be seen from here. `dbsloop hil` measures it."
        yield Finding(text, blocks=False)
    for name, each in config.plant.montage.items():
        if each.axis_of:
            prefix = f"montage.{name}."
            found = ((key, value) for key, value in heard.facts.items() if key.startswith(prefix))
            weights = ", ".join(f'"{key.removeprefix(prefix)}" = {w:.3f}' for key, w in found)
            line = f"plant.montage.{name} = {{ weights = {{ {weights} }} }}"
            yield Finding("To keep this axis from run to run:", line, blocks=False)


def _of_signal(
    config: Config,
    name: str,
    surveys: dict[str, Survey],
    error: dict[str, Any],
    source: dict[str, Any],
) -> Iterator[Finding]:
    own, frequency_hz = surveys[name], error["frequency_hz"]
    usable = {key: each for key, each in surveys.items() if each.merit}
    best = max(usable, key=lambda key: usable[key].merit, default=None)
    other = f'controller.channel = "{best}"' if best not in (None, name) else ""
    peaks = (*own.rhythms, *own.lines)
    tuned = any(abs(each.frequency_hz / frequency_hz - 1) < _TUNED for each in peaks)
    if own.fault:
        yield Finding(f"The controller's channel, {name}, is {own.fault}.", other)
    elif error["held"].get("clock", 0) > _MOST_HELD:
        yield Finding(
            f"The source's clock cannot be followed well enough to time pulses by a rhythm of "
            f"{frequency_hz:.3g} Hz. Correct its rate, or lessen its jitter of "
            f"{source['jitter_ms']:.0f} ms."
        )
    elif error["held"].get("late_frames", 0) > _MOST_HELD:
        yield Finding(
            f"{error['held']['late_frames']:.0%} of the samples would come too late for a pulse. "
            "Make the stream steadier, or raise controller.budget_ms and link.watchdog_ms."
        )
    elif error["sd_deg"] is None or error["pulsed_share"] < _FEWEST_PULSED:
        text = f"{name} has too little rhythm near {frequency_hz:.3g} Hz to time pulses by."
        yield Finding(text, _tuning(peaks[0].frequency_hz) if peaks and not tuned else other)
    elif error["sd_deg"] > _WORST_SD_DEG:
        slow = (source["chunk_ms"] + source["jitter_ms"]) / 1e3 * frequency_hz > 1 / 2
        cause = "Make the source's chunks shorter" if slow else "The rhythm is too irregular"
        forecasts = config.controller.estimator.kind == "forecast"
        yield Finding(
            f"Pulses would miss their phase by ±{error['sd_deg']:.0f}°. {cause}.",
            other if forecasts else 'controller.estimator = { kind = "forecast" }',
        )
    elif abs(error["mean_deg"]) > _WORST_MEAN_DEG and peaks:
        nearest = min(peaks, key=lambda each: abs(each.frequency_hz - frequency_hz))
        text = f"Pulses would fall {error['mean_deg']:+.0f}° from their phase."
        yield Finding(text, _tuning(nearest.frequency_hz))
    if own.hum and peaks and own.hum.amplitude > peaks[0].amplitude:
        text = f"The hum on {name} is larger than its rhythm. Check the ground and the reference."
        yield Finding(text, blocks=False)


def _tuning(frequency_hz: float) -> str:
    return f"controller.estimator.frequency_hz = {frequency_hz:.3g}"
