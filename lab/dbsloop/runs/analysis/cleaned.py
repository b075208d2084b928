"""A signal without its artifacts, which the controller's own stages find with hindsight."""

import math
from functools import partial
from itertools import pairwise

import numpy as np

from dbs_controller.deferred import complete
from dbs_controller.dsp.decimation import decimate, decimation_factor
from dbs_controller.stages.ecg.template import Template, remove_ecg
from dbs_controller.stages.line_noise.fit import Found, find_lines, is_among
from dbs_controller.stages.transients import remove_transients
from dbs_controller.stages.window import Window
from dbs_protocol.wire.events import EventName
from dbsloop.runs.recording.data import Array, RunData

# It is cleaned in parts of about this length, in which even the mains is steady enough.
_PART_S, _MARGIN_S = 30.0, 1.0
_ARTIFACTS = (EventName.POP, EventName.LINE, EventName.HEARTBEAT)


def cleaned(run: RunData, signal: Array, rhythm_hz: float) -> Array:
    """Only if the controller met an artifact, and only the lines that it named."""
    if not any(each["name"] in _ARTIFACTS for each in run.events):
        return signal
    if "_cleaned" not in vars(run):
        lines_hz = [e["values"]["frequency_hz"] for e in run.events if e["name"] == EventName.LINE]
        whole, margin = signal.copy(), round(_MARGIN_S * run.rate_hz)
        edges = np.linspace(0, len(signal), 1 + math.ceil(len(signal) / run.rate_hz / _PART_S))
        for start, end in pairwise(edges.astype(int)):
            first = max(0, start - margin)
            part = _clean_part(signal[first : end + margin], run.rate_hz, rhythm_hz, lines_hz)
            if start and np.isfinite(step := whole[start - 1] - part[start - 1 - first]):
                part += step
            whole[start:end] = part[start - first : end - first]
        vars(run)["_cleaned"] = whole
    found: Array = vars(run)["_cleaned"]
    return found


def without_artifacts(window: Window, lines: list[Found]) -> tuple[Window, Template | None]:
    """Return it without those lines, its transients and its ECG; and the ECG's template."""
    if lines:
        window = window.minus(np.sum([each.differences for each in lines], axis=0))
    return complete(remove_ecg(complete(remove_transients(window))[0], None))


def _clean_part(signal: Array, rate_hz: float, top_hz: float, lines_hz: list[float]) -> Array:
    factor = decimation_factor(rate_hz, top_hz)
    samples, lines = decimate(signal, factor).copy(), list[Found]()
    window = Window.of(samples, rate_hz / factor)
    if lines_hz:
        band_hz, wanted = (
            (min(lines_hz) / 2, 2 * max(lines_hz)),
            partial(is_among, others_hz=lines_hz),
        )
        window, lines = complete(find_lines(window, band_hz, wanted, lines_hz))
    differences = without_artifacts(window, lines)[0].differences
    kept = samples[len(samples) - len(differences) - 1 :]
    if not np.isfinite(kept).any():
        return signal.copy()
    clean = np.append(0, np.cumsum(differences))
    clean += np.nanmedian(kept - clean)
    samples[-len(clean) :] = np.where(np.isfinite(kept), clean, np.nan)
    middles = factor * np.arange(len(samples)) + (factor - 1) / 2
    whole: Array = np.interp(np.arange(len(signal)), middles, samples)
    return whole
