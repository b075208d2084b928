"""The rhythm as it was measured: its amplitude and phase, free of the pulses' artifacts."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dbsloop.runs.analysis import artifacts
from dbsloop.runs.analysis.artifacts import Mask
from dbsloop.runs.analysis.rhythm import centred, reference, rhythm_hz, tissue_signal
from dbsloop.runs.recording.data import Array, RunData, Table

# The signal is decimated to this many bins a cycle. Missing samples then shift a bin by under 8°.
_BINS_A_CYCLE = 24
# A signal that would alias gets up to this many times more bins. The cost grows quadratically.
_FINER = 12
# A signal would alias if its SD within a bin is over this many times the rhythm's amplitude.
_ALIASING_RATIO = 5
# The band-pass's impulse response lasts about this long, so values this near an edge are invalid.
_IMPULSE_RESPONSE_CYCLES = 2
# The controller's default, for a config from before it had the key.
_BLANKING_US = 3000.0


class Measured(NamedTuple):
    time_s: Array
    analytic: NDArray[np.complex128]
    """Amplitude × exp(i × phase), with phase 0 at the peak."""
    valid: Mask
    """False in and around a gap of over a cycle, and at the signal's ends."""
    frequency_hz: float
    rate_hz: float

    def between(self, start_s: float, end_s: float) -> slice:
        start, end = np.searchsorted(self.time_s, (start_s, end_s))
        return slice(int(start), int(end))

    def amplitudes(self, start_s: float, end_s: float) -> Array:
        """Return the valid amplitudes between the two times."""
        part = self.between(start_s, end_s)
        return np.abs(self.analytic[part][self.valid[part]])


def measured(run: RunData) -> Measured:
    run = run.outline
    pieces = np.concatenate([run.stimulation, run.uncertain])
    # An outline's row is a mean, which an artifact reaches from this far to each side.
    reach_s = (run.group - 1) / 2 / run.device["rate_hz"]
    pieces["start_s"] -= run.time_s[0] + reach_s
    pieces["duration_s"] += 2 * reach_s
    blanking_s = run.config["controller"].get("blanking_us", _BLANKING_US) / 1e6
    clean = run.device.get("artifact_free")
    signal = tissue_signal(run)
    found = measure(
        signal, run.rate_hz, rhythm_hz(run), pieces[:0] if clean else pieces, blanking_s
    )
    return found._replace(time_s=found.time_s + run.time_s[0])


def measure(
    values: Array, rate_hz: float, frequency_hz: float, pieces: Table, blanking_s: float
) -> Measured:
    """Decimate the signal, remove its stimulation artifacts, and take its analytic signal.

    `pieces` are the currents that may show in the signal, timed from its first sample.
    """
    factor = max(1, min(len(values), int(rate_hz / frequency_hz / _BINS_A_CYCLE)))
    if _would_alias(values, factor, rate_hz / frequency_hz):
        factor = math.ceil(factor / _FINER)
    count, cycle = len(values) // factor, rate_hz / frequency_hz / factor
    values = values[: count * factor]
    usable = np.isfinite(values)
    values = np.where(usable, values - (np.median(values[usable]) if usable.any() else 0), 0)
    usable &= ~_long(np.diff(values, prepend=np.nan) == 0, cycle * factor)
    if len(pieces):
        usable &= ~artifacts.contaminated(values, rate_hz, pieces, blanking_s)
    sizes = usable.reshape(count, factor).sum(axis=1)

    def binned(samples: Array) -> Array:
        means: Array = (samples * usable).reshape(count, factor).sum(axis=1) / np.maximum(sizes, 1)
        return means

    time_s = (np.arange(count) * factor + (factor - 1) / 2) / rate_hz
    lost, signal = _long(sizes == 0, cycle), binned(values)
    if (len(pieces) or not usable.all()) and sizes.any():
        tails = (
            artifacts.tail_regressors(len(values), rate_hz, pieces, frequency_hz)
            if len(pieces)
            else ()
        )
        pulsed = np.zeros(count + 1, bool)
        pulsed[np.searchsorted(time_s, pieces["start_s"])] = True
        quiet = (sizes > 0) & ~_near(pulsed[:-1], cycle)
        signal = artifacts.remove_artifacts(signal, sizes == 0, quiet, map(binned, tails), cycle)
    lost[[0, -1]] = True
    analytic = reference(signal, rate_hz / factor, frequency_hz)
    valid = ~_near(lost, _IMPULSE_RESPONSE_CYCLES * cycle)
    return Measured(time_s, analytic, valid, frequency_hz, rate_hz / factor)


def _would_alias(values: Array, factor: int, cycle: float) -> bool:
    """Return whether most of the power is far above the rhythm's frequency, as under continuous
    DBS.

    Decimation would alias that power on to the rhythm, and it would not average out of a bin that
    has a gap.
    """
    bins = centred(values)[: len(values) // factor * factor].reshape(-1, factor)
    rhythm = np.abs(reference(bins.mean(axis=1), cycle / factor, 1.0))
    return bool(np.median(bins.std(axis=1)) > _ALIASING_RATIO * np.median(rhythm))


def stretches_of(marked: Mask) -> NDArray[np.intp]:
    """Return the half-open index range of each run of True, as an array of shape (runs, 2)."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)


def _long(marked: Mask, least: float) -> Mask:
    found, stretches = np.zeros(len(marked), bool), stretches_of(marked)
    for start, end in stretches[np.diff(stretches)[:, 0] > least]:
        found[start:end] = True
    return found


def _near(marked: Mask, reach: float) -> Mask:
    from scipy.ndimage import maximum_filter1d

    near: Mask = maximum_filter1d(marked, 1 + 2 * round(reach))
    return near
