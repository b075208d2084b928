"""The controlled signal without its dirt, found afresh and with hindsight."""

import math
from itertools import pairwise

import numpy as np

from dbs_controller.deferred import Deferred
from dbs_controller.estimators.rhythm import decimation
from dbs_controller.pipeline.dirt.lines import is_among
from dbs_controller.pipeline.dirt.survey import survey
from dbs_protocol.wire.events import EventName
from dbsloop.runs.recording.data import Array, RunData

# It is surveyed in parts of about this length, in which even the mains is steady enough.
_PART_S, _MARGIN_S = 30.0, 1.0
_DIRT = (EventName.POP, EventName.LINE, EventName.HEARTBEAT)


def cleaned(run: RunData, signal: Array, rhythm_hz: float) -> Array:
    """Only if the controller met some dirt, and only the lines that it named."""
    if not any(each["name"] in _DIRT for each in run.events):
        return signal
    if "_cleaned" not in vars(run):
        named = (each["detail"] for each in run.events if each["name"] == EventName.LINE)
        lines_hz = [float(each.removesuffix(" Hz")) for each in named]
        whole, margin = signal.copy(), round(_MARGIN_S * run.rate_hz)
        edges = np.linspace(0, len(signal), 1 + math.ceil(len(signal) / run.rate_hz / _PART_S))
        for start, end in pairwise(edges.astype(int)):
            first = max(0, start - margin)
            part = _without_dirt(signal[first : end + margin], run.rate_hz, rhythm_hz, lines_hz)
            if start and np.isfinite(step := whole[start - 1] - part[start - 1 - first]):
                part += step
            whole[start:end] = part[start - first : end - first]
        vars(run)["_cleaned"] = whole
    found: Array = vars(run)["_cleaned"]
    return found


def _without_dirt(signal: Array, rate_hz: float, top_hz: float, lines_hz: list[float]) -> Array:
    group = decimation(rate_hz, top_hz)
    levels = signal[: len(signal) // group * group].reshape(-1, group).mean(axis=1)
    band_hz = (min(lines_hz) / 2, 2 * max(lines_hz)) if lines_hz else None
    work = survey(levels, rate_hz / group, band_hz, lambda hz: is_among(hz, lines_hz), lines_hz)
    differences = Deferred(work, 0).result().differences
    kept = levels[len(levels) - len(differences) - 1 :]
    if not np.isfinite(kept).any():
        return signal.copy()
    clean = np.append(0, np.cumsum(differences))
    clean += np.nanmedian(kept - clean)
    levels[-len(clean) :] = np.where(np.isfinite(kept), clean, np.nan)
    middles = group * np.arange(len(levels)) + (group - 1) / 2
    whole: Array = np.interp(np.arange(len(signal)), middles, levels)
    return whole
