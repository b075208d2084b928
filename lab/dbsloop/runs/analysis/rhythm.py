"""The rhythm of a finished run: its signal, its frequency and its true phase."""

import numpy as np

from dbsloop.runs.analysis.cleaned import cleaned
from dbsloop.runs.recording.data import Array, RunData, Table

# The middle of the beta band, for a run that says nothing of its rhythm.
_USUAL_HZ = 20.0
_HALF_BAND = 0.25
# As a share of the sample rate: a filter's band must end below one half.
_HIGHEST_EDGE = 0.499
# The reference filter's edge transient lasts this many cycles at the signal's end.
_EDGE_CYCLES = 8
# Fewer cycles give no meaningful mean and spread of the phase error.
_FEWEST_CYCLES = 4


def controlled_signal(run: RunData) -> Array:
    """The channel whose phase the controller estimated."""
    return run.samples[:, run.channel if run.samples.shape[1] > 1 else 0]


def tissue_signal(run: RunData) -> Array:
    """Return the controlled channel without transients, line noise or ECG."""
    return cleaned(run, controlled_signal(run), rhythm_hz(run))


def mean_field(run: RunData) -> Array:
    """The true mean field of a simulation, or else the measured signal."""
    return next(iter(run.truth.values())) if run.truth else tissue_signal(run)


def rhythm_hz(run: RunData) -> float:
    """The frequency that the model has, or else the one that the estimator found or was given."""
    found = run.strategy.get("frequency_hz", np.empty(0))
    found = found[np.isfinite(found)]
    given = run.config["controller"]["estimator"].get("frequency_hz")
    given = given or min(_USUAL_HZ, run.rate_hz / 4)
    return float(run.model.get("frequency_hz") or (np.median(found) if len(found) else given))


def centred(values: Array) -> Array:
    """Subtract the mean, and replace values that are not finite with zero."""
    finite = np.isfinite(values)
    return np.where(finite, values - values[finite].mean(), 0.0) if finite.any() else finite * 0.0


def spectrum(values: Array, rate_hz: float, resolution_hz: float) -> tuple[Array, Array]:
    """Return the frequencies and the power spectral density by Welch's method, without 0 Hz."""
    from scipy.signal import welch

    length = min(len(values), round(rate_hz / resolution_hz))
    frequencies, power = welch(centred(values), rate_hz, nperseg=length)
    return frequencies[1:], power[1:]


def reference(values: Array, rate_hz: float, frequency_hz: float) -> np.ndarray:
    """The analytic signal after a zero-phase band-pass of ±25% around the frequency."""
    from scipy import fft, signal

    low_hz, high_hz = (1 - _HALF_BAND) * frequency_hz, (1 + _HALF_BAND) * frequency_hz
    edges_hz = low_hz, min(high_hz, _HIGHEST_EDGE * rate_hz)
    sections = signal.butter(2, edges_hz, "bandpass", output="sos", fs=rate_hz)
    filtered = signal.sosfiltfilt(sections, centred(values), padlen=min(15, len(values) - 1))
    # As scipy.signal's `hilbert`, but with real transforms, which halve a long recording's memory.
    length = fft.next_fast_len(len(values))
    analytic: np.ndarray = 1j * fft.irfft(-1j * fft.rfft(filtered, length), length)[: len(values)]
    analytic += filtered
    return analytic


def first_pieces(run: RunData) -> Table:
    """The first piece of current of each delivered command."""
    _, first = np.unique(run.stimulation["command"], return_index=True)
    return run.stimulation[first]


def pulse_phases(run: RunData) -> tuple[Array, Array, Array]:
    """For each delivered command: its onset, its first current, and the true phase then."""
    first = first_pieces(run)
    first = first[first["start_s"] <= run.time_s[-1]]  # a journal can outlast the samples
    onsets_s, currents_ma = first["start_s"], first["current_ma"]
    if not len(first):
        return onsets_s, currents_ma, np.empty(0)
    frequency_hz = rhythm_hz(run)
    analytic = reference(mean_field(run), run.rate_hz, frequency_hz)
    return onsets_s, currents_ma, phase_at(onsets_s - run.time_s[0], analytic, run.rate_hz)


def phase_at(time_s: Array, analytic: np.ndarray, rate_hz: float) -> Array:
    """Return the phase at these times, interpolated linearly in angle between samples."""
    before = np.clip(time_s * rate_hz, 0, max(0, len(analytic) - 2)).astype(int)
    first, second = analytic[before], analytic.take(before + 1, mode="clip")
    turned = np.angle(second * first.conj()) * (time_s * rate_hz - before)
    phases: Array = np.angle(first * np.exp(1j * turned))
    return phases


def phase_errors(run: RunData) -> tuple[Array, Array]:
    """The times and errors of the estimates that count, against the zero-phase reference.

    They are those after the baseline, less the last 8 cycles, where the reference's amplitude is
    above its median: a weak rhythm has no phase to speak of.
    """
    frequency_hz, time_s = rhythm_hz(run), run.time_s
    start_s = run.stimulation_start_s or 0
    if run.held_s.get("calibration") and len(run.commands):
        start_s = run.commands["onset_s"].min()
    start, end = np.searchsorted(time_s, (start_s, time_s[-1] - _EDGE_CYCLES / frequency_hz))
    if end - start < _FEWEST_CYCLES * run.rate_hz / frequency_hz:
        return np.empty(0), np.empty(0)
    true = reference(mean_field(run), run.rate_hz, frequency_hz)[start:end]
    size = np.abs(true)
    counted = (size > np.median(size)) & (run.amplitude[start:end] > 0)
    errors = run.phase_rad[start:end][counted] - np.angle(true[counted])
    return time_s[start:end][counted], (errors + np.pi) % (2 * np.pi) - np.pi
