"""The rhythm of a finished run: its signal, its frequency and its true phase."""

import numpy as np
from scipy import fft, ndimage, signal

from dbsloop.recording.run import Array, Run


def controlled_signal(run: Run) -> Array:
    """The channel whose phase the controller estimated."""
    channel = run.config["controller"]["channel"]
    return run.samples[:, run.channels.index(channel) if channel in run.channels else channel]


def mean_field(run: Run) -> Array:
    """The true mean field of a simulation, or else the measured signal."""
    return next(iter(run.truth.values())) if run.truth else controlled_signal(run)


def rhythm_hz(run: Run) -> float:
    """The frequency that the model was given, or else the one that the estimator was."""
    known = run.model.get("frequency_hz") or run.config["controller"]["estimator"].get(
        "frequency_hz"
    )
    return float(known or peak_hz(mean_field(run), run.rate_hz))


def centred(values: Array) -> Array:
    """Without its mean, and with zeros where it was not finite."""
    finite = np.isfinite(values)
    return np.where(finite, values - values[finite].mean(), 0.0) if finite.any() else finite * 0.0


def spectrum(values: Array, rate_hz: float, resolution_hz: float) -> tuple[Array, Array]:
    length = min(len(values), round(rate_hz / resolution_hz))
    frequencies, power = signal.welch(centred(values), rate_hz, nperseg=length)
    return frequencies[1:], power[1:]


def peak_hz(values: Array, rate_hz: float) -> float:
    """The frequency from 3 to 45 Hz that stands highest above the spectrum's 1/f slope."""
    frequencies, power = spectrum(values, rate_hz, 0.5)
    top_hz = min(45.0, rate_hz / 4)
    band = (frequencies >= min(3.0, top_hz / 4)) & (frequencies <= top_hz)
    if band.sum() < 3 or not power[band].all():
        return min(20.0, top_hz)
    log_hz, log_power = np.log(frequencies[band]), np.log(ndimage.gaussian_filter1d(power, 1)[band])
    above = log_power - np.polyval(np.polyfit(log_hz, log_power, 1), log_hz)
    return float(frequencies[band][np.argmax(above)])


def reference(values: Array, rate_hz: float, frequency_hz: float) -> np.ndarray:
    """The analytic signal after a zero-phase band-pass of ±25% around the frequency."""
    band = [0.75 * frequency_hz, min(1.25 * frequency_hz, 0.499 * rate_hz)]
    sections = signal.butter(2, band, "bandpass", fs=rate_hz, output="sos")
    padding = min(15, len(values) - 1)
    filtered = signal.sosfiltfilt(sections, centred(values), padlen=padding)
    analytic: np.ndarray = signal.hilbert(filtered, fft.next_fast_len(len(values)))
    return analytic[: len(values)]


def pulse_phases(run: Run) -> tuple[Array, Array, Array]:
    """For each delivered command: its onset, its first current, and the true phase then."""
    _, first = np.unique(run.stimulation["command"], return_index=True)
    onsets_s, currents_ma = (run.stimulation[name][first] for name in ("start_s", "current_ma"))
    if not len(first):
        return onsets_s, currents_ma, np.empty(0)
    analytic = reference(mean_field(run), run.rate_hz, rhythm_hz(run))
    return onsets_s, currents_ma, np.angle(np.interp(onsets_s, run.time_s, analytic))
