"""What every estimator must do, and how well the calibrated one does it."""

import numpy as np
import pytest
from scipy.signal import butter, hilbert, lfilter, sosfiltfilt

import dbsloop
from dbs_controller import Sensing
from dbs_controller.estimators import ESTIMATORS
from dbs_plant.files import read_signal
from support.devices import Feeder, cosine
from support.runs import LOCKED, onsets

TUNED = {"search_hz": (3, 45), "tracking_cycles": 10, "high_pass": 0.5}
KINDS = [kind for kind in ESTIMATORS.kinds() if kind != "off"]
ALL = pytest.mark.parametrize(
    "settings",
    [*({"kind": kind} for kind in KINDS), {"kind": "linear-oscillator", **TUNED}],
    ids=[*KINDS, "tuned"],
)


def estimate(settings, values, rate_hz=1000, baseline_s=2.0, idle=False):
    estimator = ESTIMATORS.parse(settings).build(Sensing(rate_hz, baseline_s))
    estimates, confidences = [], []
    for value in values.tolist():
        estimates.append(estimator.step(value))
        confidences.append(estimator.confidence)
        if idle:
            estimator.idle()
    return np.array(estimates), np.array(confidences), estimator


def rhythm(seconds, frequency_hz=20, rate_hz=1000):
    noise = np.random.default_rng(0).normal(0, 0.3, round(seconds * rate_hz))
    return cosine(seconds, frequency_hz, rate_hz) + noise


@ALL
def test_changing_future_samples_changes_no_past_output(settings):
    signal = rhythm(7)
    whole = estimate(settings, signal)[0]
    for cut in (1500, 1950, 2001, 5950):
        changed = np.concatenate([signal[:cut], 5 - 3 * signal[cut:]])
        np.testing.assert_array_equal(estimate(settings, changed)[0][:cut], whole[:cut])


@ALL
def test_work_between_frames_changes_no_output(settings):
    busy, lazy = (estimate(settings, rhythm(7), idle=idle)[0] for idle in (True, False))
    np.testing.assert_array_equal(busy, lazy)


@ALL
@pytest.mark.parametrize("blanking_us", [None, 1500])
def test_no_estimator_locks_on_to_its_own_artifact(settings, blanking_us):
    """The rhythm ends at 3 s. An estimator that saw the artifact would go on pulsing in full."""
    front_end = {"artifact_per_ma": 200, "artifact_decay_us": 200, "white_noise_sd": 0.02}
    changes = {
        "controller.estimator": settings,
        "controller.baseline_s": 2,
        "plant.front_end": front_end | {"blanking_us": blanking_us},
        "plant.schedule.amplitude": [[3, 0]],
    }
    run = dbsloop.run(LOCKED, changes, clock="inline", duration_s=5)
    before = onsets(run)[onsets(run) < 3]
    assert len(before) > 10
    assert np.abs((before + 0.025) % 0.05 - 0.025).max() < 0.002
    assert (
        np.abs(run.stimulation["current_ma"][run.stimulation["start_s"] > 4]).max(initial=0) < 0.03
    )


@pytest.mark.parametrize("settings", [{"kind": "forecast"}, TUNED], ids=["forecast", "tuned"])
@pytest.mark.parametrize(("frequency_hz", "rate_hz"), [(5, 100), (13, 250), (31, 4000)])
def test_it_finds_the_rhythm_and_is_sure_of_it(settings, frequency_hz, rate_hz):
    estimates, confidences, estimator = estimate(
        settings, rhythm(6, frequency_hz, rate_hz), rate_hz, 4
    )
    true = np.exp(2j * np.pi * frequency_hz * np.arange(len(estimates)) / rate_hz)
    assert estimator.frequency_hz == pytest.approx(frequency_hz, rel=0.03)
    assert abs(np.angle(np.mean((estimates / true)[-rate_hz:]), deg=True)) < 8
    assert confidences[-rate_hz:].min() > 0.8
    assert confidences[: rate_hz // 2].max() == 0


def test_on_noise_its_confidence_mostly_holds_pulses_back():
    noise = lfilter([1], [1, -0.95], np.random.default_rng(1).normal(size=20_000))
    config = LOCKED["controller"] | {
        "baseline_s": 5,
        "estimator": {"kind": "forecast", "frequency_hz": 20},
    }
    gated, free = (len(Feeder(config | {"min_confidence": each}).feed(noise)) for each in (0.5, 0))
    assert gated < 0.2 * free


def test_the_forecast_is_ahead_by_the_lead():
    estimator = ESTIMATORS.parse({"kind": "forecast"}).build(Sensing(1000, 2, 0.01))
    last = [estimator.step(value) for value in rhythm(4).tolist()][-1]
    assert np.angle(estimator.ahead / last) == pytest.approx(2 * np.pi * 20 * 0.01, abs=0.1)


def test_tracking_follows_a_drift():
    phase = np.cumsum(2 * np.pi * np.linspace(20, 24, 10_000) / 1000)
    tracked, fixed = (estimate(each, np.cos(phase))[0][-1] for each in ({"tracking_cycles": 5}, {}))
    assert abs(np.angle(tracked / np.exp(1j * phase[-1]))) < 0.15
    assert abs(np.angle(fixed / np.exp(1j * phase[-1]))) > 0.6


def test_the_high_pass_removes_drift_and_leaves_the_phase():
    drifting = cosine(6) + np.linspace(0, 20, 6000)
    errors = [
        np.abs(
            np.angle(estimate({"high_pass": each}, drifting)[0][-1000:] / hilbert(cosine(1)))
        ).max()
        for each in (0.5, 0)
    ]
    assert errors[0] < 0.05 < 0.5 < errors[1]


@pytest.mark.parametrize(
    ("pattern", "choice", "frequency_hz", "limit_deg"),
    [
        ("gripforce/*.vhdr", ("LFP_RIGHT_1", "LFP_RIGHT_2"), 18, 26),
        ("motor-cortex-beta.npy", (0, None, 1000), 16.5, 20),
        ("eeg-alpha.edf", ("EEG O2",), 10.5, 10),
        ("finger-tremor.txt", (0, None, 100), 6.75, 25),
        ("dbs-on.npy", (0, None, 1000), 9, 30),
    ],
)
def test_real_signals_at_the_limit(recordings, pattern, choice, frequency_hz, limit_deg):
    """The limit is the error of the best causal FIR, fitted by least squares on the first half."""
    signal = read_signal(next(recordings.glob(pattern)), *choice)
    rate_hz = signal.rate_hz
    values = signal.values[: round(180 * rate_hz)]
    settings = {"kind": "forecast", "frequency_hz": frequency_hz}
    estimates = estimate(settings, values, rate_hz, len(values) / rate_hz / 2)[0]
    band = butter(2, [0.75 * frequency_hz, 1.25 * frequency_hz], "band", fs=rate_hz, output="sos")
    scored = slice(len(values) // 2, len(values) - round(8 * rate_hz / frequency_hz))
    true = hilbert(sosfiltfilt(band, values))[scored]
    mean = np.exp(1j * np.angle(estimates[scored] / true))[abs(true) > np.median(abs(true))].mean()
    assert np.degrees(np.sqrt(-2 * np.log(abs(mean)))) < limit_deg + 3
    assert abs(np.angle(mean, deg=True)) < 8
