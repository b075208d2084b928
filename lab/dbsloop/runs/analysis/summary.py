"""A run's figures. docs/recording.md defines each."""

import math
from collections import Counter
from datetime import UTC, datetime
from typing import Any

import numpy as np

from dbs_protocol.wire.events import EventName
from dbsloop.runs.analysis.about import about
from dbsloop.runs.analysis.coherence import coherence
from dbsloop.runs.analysis.experiment.blocks import Row, block_rows
from dbsloop.runs.analysis.experiment.statistics import analyse, overall
from dbsloop.runs.analysis.measured import Measured, measured
from dbsloop.runs.analysis.notes import fault_counts, notes
from dbsloop.runs.analysis.outcome import outcome
from dbsloop.runs.analysis.rhythm import (
    first_pieces,
    mean_field,
    phase_errors,
    pulse_phases,
    rhythm_hz,
)
from dbsloop.runs.analysis.silence import held_shares, never_a_rhythm
from dbsloop.runs.analysis.spans import stimulated
from dbsloop.runs.analysis.timing import answer_delays_us, played_late
from dbsloop.runs.recording.data import Array, RunData

# A cycle has settled when its SD is under this share of the baseline's.
_QUIET = 0.2
# Under a half, so that a strategy with both polarities is always judged by its cathodic pulses.
_CATHODIC_SHARE = 0.4
_EFFECTS = ("suppression", "settle_cycles", "overshoot")


def summarize(run: RunData) -> dict[str, Any]:
    run = run.outline
    refusals = Counter(map(str, run.commands["reason"][run.commands["outcome"] == "refused"]))
    for event in run.events:
        name, _, reason = event["name"].partition(":")
        if name == EventName.REFUSED:
            refusals[reason] += event["count"]
    outcomes = Counter(run.commands["outcome"].tolist())
    rhythm = measured(run)
    rows = rows_of_blocks(run, rhythm)
    summary = {
        "about": about(run),
        "version": run.version,
        "date": datetime.fromtimestamp(run.started_unix_s, UTC).isoformat("T", "seconds"),
        "clock": run.config["clock"],
        "seed": run.config["seed"],
        "duration_s": run.duration_s,
        "stimulation_start_s": run.stimulation_start_s,
        "outcome": outcome(run, rhythm) | (overall(rows) or {}),
        "experiment": analyse(rows) if run.is_experiment else None,
        **_effect(run),
        **_dose(run),
        "commands": {
            "delivered": outcomes["delivered"],
            "late": outcomes["late"],
            "refused": refusals.total(),
            "uncertain": outcomes["uncertain"],
        },
        "played_late": played_late(run).sum(),
        "refusals": dict(refusals),
        "faults": fault_counts(run),
        "frames": _frames(run),
        "link": _link(run),
        "source": {key: run.model.get(key) for key in ("clock_ppm", "chunk_ms", "jitter_ms")},
        "latency_us": percentiles(run.frames.get("round_trip_us", np.empty(0))),
        "send_lateness_us": percentiles(run.frames.get("send_lateness_us", np.empty(0))),
        "order_parameter": _order_parameter(run),
        "coherence": coherence(run),
        "phase_error_deg": _phase_error(run),
        "phase_locking": _phase_locking(run),
        "markers": [{"time_s": time_s, "text": text} for time_s, text in run.markers],
        "strategy": {name: trace[-1] for name, trace in run.strategy.items() if name != "time_s"},
    }
    figures: dict[str, Any] = plain(summary)
    figures["held"] = held_shares(run, figures["commands"])
    return figures | {"notes": notes(run, figures)}


def rows_of_blocks(run: RunData, rhythm: Measured) -> list[Row]:
    return block_rows(run.blocks, rhythm, first_pieces(run)["start_s"])


def percentiles(values: Array) -> dict[str, float | None]:
    known = values[np.isfinite(values)]
    levels = {"p50": 50, "p99": 99, "p999": 99.9, "max": 100}
    return {
        name: round(float(np.percentile(known, level)), 1) if len(known) else None
        for name, level in levels.items()
    }


def stretches(run: RunData) -> tuple[slice, slice] | None:
    """The baseline, and the last third of the longest stimulated stretch, if each has a cycle."""
    if not (spans := _stimulated(run)) or run.stimulation_start_s is None:
        return None
    longest = max(spans, key=lambda span: span.stop - span.start)
    start = round(run.stimulation_start_s * run.rate_hz) - run.first_sample
    third = (longest.stop - longest.start) // 3
    if min(start, third) < run.rate_hz / rhythm_hz(run):
        return None
    return slice(0, start), slice(longest.stop - third, longest.stop)


def _stimulated(run: RunData) -> list[slice]:
    """Return the rows of each stimulated span. An experiment has none, as it is judged by block."""
    return [
        slice(*(round(time_s * run.rate_hz) - run.first_sample for time_s in span))
        for span in ([] if run.is_experiment else stimulated(run))
    ]


def cycle_sd(values: Array, samples_per_cycle: float) -> Array:
    """The SD of each whole cycle."""
    edges = np.round(np.arange(len(values) // samples_per_cycle + 1) * samples_per_cycle)
    starts, sizes = edges[:-1].astype(int), np.diff(edges)
    whole = values[: int(edges[-1])] - np.nanmean(values)
    mean, square = (np.add.reduceat(each, starts) / sizes for each in (whole, whole**2))
    spread: Array = np.sqrt(np.maximum(square - mean**2, 0))
    return spread


def _effect(run: RunData) -> dict[str, float | None]:
    both = stretches(run)
    if not run.truth or both is None:
        return dict.fromkeys(_EFFECTS)
    field = mean_field(run)
    before, after = (float(np.nanstd(field[part])) for part in both)
    if not before > 0:
        return dict.fromkeys(_EFFECTS)
    stretch = next(span for span in _stimulated(run) if span.stop == both[1].stop)
    cycles = cycle_sd(field[stretch], run.rate_hz / rhythm_hz(run)) / before
    unsettled = np.flatnonzero(cycles >= _QUIET)
    settled = int(unsettled[-1]) + 1 if len(unsettled) else 0
    return {
        "suppression": before / after if after else None,
        "settle_cycles": settled if settled < len(cycles) else None,
        "overshoot": np.nanmax(cycles),
    }


def _dose(run: RunData) -> dict[str, float]:
    durations_s, currents_ma = run.stimulation["duration_s"], run.stimulation["current_ma"]
    tick_hz, step_ma = run.device["tick_hz"], run.device["step_ma"]
    # In the device's own integers, so that balanced means exactly zero.
    net = np.rint(durations_s * tick_hz).astype(int) @ np.rint(currents_ma / step_ma).astype(int)
    return {
        "energy_ma2_s": durations_s @ currents_ma**2,
        "net_charge_nc": 1e6 * step_ma * net / tick_hz,
        "uncertain_charge_nc": _most_left_nc(run),
    }


def _most_left_nc(run: RunData) -> float:
    """The most charge that an uncertain waveform would have left, had it broken off."""
    pieces, most_nc = run.uncertain, 0.0
    for command, channel in set(pieces[["command", "channel"]].tolist()):
        own = pieces[(pieces["command"] == command) & (pieces["channel"] == channel)]
        most_nc = max(most_nc, 1e6 * np.abs(np.cumsum(own["duration_s"] * own["current_ma"])).max())
    return round(most_nc, 6)


def _frames(run: RunData) -> dict[str, int | None]:
    if not run.frames:
        # The device kept no account, so only the gaps in what arrived can be counted.
        block_size, missing = (
            run.device["block_size"],
            run.group * np.isnan(run.samples[:, 0]).sum(),
        )
        sent = math.ceil(run.length / block_size)
        return {"sent": sent, "lost": math.ceil(missing / block_size), "over_budget": None}
    answered, budget_ms = run.frames["answered"], run.config["controller"]["budget_ms"]
    lost = answered == 0
    slow = answer_delays_us(run) > 1e3 * budget_ms
    return {"sent": len(lost), "lost": lost.sum(), "over_budget": (lost | slow).sum()}


def _link(run: RunData) -> dict[str, bool]:
    names = {event["name"] for event in run.events}
    return {"direct": EventName.DIRECT in names, "priority": EventName.PRIORITY in names}


def _order_parameter(run: RunData) -> dict[str, Any]:
    order, both = run.truth.get("true_order"), stretches(run)
    if order is None or both is None:
        return {"baseline": None, "final": None}
    return {"baseline": np.nanmean(order[both[0]]), "final": np.nanmean(order[both[1]])}


def _phase_error(run: RunData) -> dict[str, float | None]:
    _, errors = phase_errors(run)
    if not len(errors) or never_a_rhythm(run):
        return {"mean": None, "sd": None}
    mean = np.exp(1j * errors).mean()
    return {
        "mean": np.angle(mean, deg=True),
        "sd": math.degrees(math.sqrt(abs(2 * math.log(abs(mean))))),
    }


def _phase_locking(run: RunData) -> dict[str, float | None]:
    """Return the circular mean and the phase-locking value of the pulses' true phases.

    Only commands of one leading polarity count, because the others aim half a cycle away.
    """
    _, currents_ma, phases = pulse_phases(run)
    if not len(phases):
        return {"mean_rad": None, "strength": None}
    cathodic = currents_ma < 0
    mean = np.exp(1j * phases[cathodic if cathodic.mean() >= _CATHODIC_SHARE else ~cathodic]).mean()
    return {"mean_rad": np.angle(mean), "strength": abs(mean)}


def plain(value: Any) -> Any:
    """Convert numpy scalars to Python's, and numbers that are not finite to None, for JSON."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
