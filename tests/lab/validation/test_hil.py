from array import array

import numpy as np
import pytest

from dbsloop.validation.hil.analysis import analyse
from dbsloop.validation.hil.probe import Trace
from support.devices import device_info
from support.shell import as_json


def trace(delay_s=0.0, jitter_s=0.0, drift_ppm=0.0, gain=10.0):
    rng = np.random.default_rng(0)
    time_s = np.arange(40_000) / 1000
    signal = rng.normal(0, 0.1, len(time_s))
    pulses = [(0.1 * k, 0.1 * k + 0.02 + rng.uniform(0, 0.001)) for k in range(1, 398)]
    for _, onset_s in pulses:
        since_s = time_s - onset_s - delay_s - rng.normal(0, jitter_s)
        signal -= gain * ((since_s > 0) & (since_s < 0.002))
    arrival_s = 77 + time_s / (1 + drift_ppm / 1e6) + rng.exponential(2e-4, len(time_s))
    return Trace(
        device_info(),
        0,
        array("d", signal),
        bytearray(len(signal)),
        array("d", time_s),
        array("d", arrival_s),
        array("d", [2e-4] * 100),
        pulses,
    )


def test_delay_jitter_and_drift_are_recovered_below_one_sample():
    figures = analyse(trace(0.0023, 0.0006, 100), 1.0, 99).figures
    assert figures["onset_error_us"]["mean"] == pytest.approx(2300, abs=100)
    assert figures["onset_error_us"]["jitter"] == pytest.approx(600, abs=100)
    assert figures["loop_delay_us"]["p50"] == pytest.approx(2500, abs=100)
    assert figures["clock_drift_ppm"] == pytest.approx(100, abs=1)
    assert not figures["passed"]


def test_the_latency_to_set_adds_what_was_seen_to_what_was_set():
    assert analyse(trace(0.0023), 1.0, 99, 4).figures["latency_ms"] == pytest.approx(6.3, abs=0.1)
    assert analyse(trace(gain=0), 1.0, 99, 4).figures["latency_ms"] is None


def test_a_prompt_device_passes_and_an_unwired_one_does_not():
    assert analyse(trace(), 1.0, 99).figures["passed"]
    unwired = analyse(trace(gain=0), 1.0, 99).figures
    assert not unwired["passed"]
    assert "Wire the stimulator" in unwired["checks"][2]["detail"]


def test_a_delay_in_the_link_shows_in_the_round_trip(tmp_path):
    delayed = ["--set", "clock=lockstep", "--set", "plant.delay_ms=3"]
    found = as_json("hil", *delayed, "--duration", 3, "--budget", 3.5, "--out", tmp_path)
    assert found["round_trip_us"]["max"] == pytest.approx(3000)
    assert found["loop_delay_us"]["p50"] == pytest.approx(3000, abs=100)
