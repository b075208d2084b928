import dataclasses

import numpy as np
import pytest

import dbsloop
from dbsloop.runs.analysis.measured import measured
from dbsloop.runs.analysis.outcome import outcome
from dbsloop.runs.analysis.wording import describe
from dbsloop.runs.report.whole import write_report
from support.paths import ROOT
from support.rhythms import RATE_HZ, RHYTHM_HZ, bursting


@pytest.fixture(scope="module")
def like():
    """Makes a run of any signal, with a baseline of 20 s."""
    changes = {"plant.rate_hz": RATE_HZ, "controller.strategy.kind": "off", "plant.model.size": 10}
    base = dbsloop.run("default", changes, clock="inline", duration_s=0.1)

    def make(signal, *events):
        said = [
            {"time_s": time_s, "name": name, "detail": "", "count": 1} for time_s, name in events
        ]
        blank = np.zeros(len(signal))
        return dataclasses.replace(
            base,
            samples=np.column_stack([signal, signal]),
            truth={"true_x": signal},
            phase_rad=blank,
            amplitude=blank,
            model={"frequency_hz": RHYTHM_HZ},
            stimulation_start_s=20.0,
            events=said,
        )

    return make


def tone(seconds):
    time_s = np.arange(seconds * RATE_HZ) / RATE_HZ
    return time_s, np.cos(2 * np.pi * RHYTHM_HZ * time_s)


def test_the_interval_allows_for_slow_swings(like):
    rng = np.random.default_rng(0)
    runs = (like(bursting(60, rng).real) for _ in range(150))
    found = [outcome(run, measured(run)) for run in runs]
    assert 0.9 <= np.mean([each["low"] < 1 < each["high"] for each in found]) < 1
    assert np.median([each["high"] / each["low"] for each in found]) < 2


def test_bursts_are_timed_and_counted(like):
    time_s, signal = tone(60)
    size = np.where(time_s < 20, 1 + np.sin(np.pi * time_s / 2) / 2, 0.5 + 1.7 * (time_s % 5 < 2))
    found = like(size * signal).summary["outcome"]
    for name, length_s, rate in (("unstimulated", 1, 1 / 4), ("stimulated", 2, 1 / 5)):
        assert found[name]["burst_s"] == pytest.approx(length_s, rel=0.1)
        assert found[name]["bursts_per_s"] == pytest.approx(rate, rel=0.15)


@pytest.mark.parametrize(
    "events",
    [
        [(44, "stopped")],
        [(44, "fault"), (55, "armed"), (55.5, "stopped")],
        [(44, "rhythm_lost")],
    ],
)
def test_time_that_was_stopped_is_left_out(like, events, tmp_path):
    time_s, signal = tone(60)
    run = like(np.where((time_s > 21) & (time_s < 44.5), 0.1, 1) * signal, *events)
    summary = run.summary
    assert summary["suppression"] == pytest.approx(10, rel=0.01)
    assert summary["settle_cycles"] == pytest.approx(RHYTHM_HZ, abs=1)
    assert summary["outcome"]["left_out_s"] == pytest.approx(16, abs=0.6)
    assert summary["outcome"]["amplitude_ratio"] == pytest.approx(0.1, abs=0.025)
    if len(events) > 1:
        assert "Shaded time was stopped" in write_report(run, tmp_path, []).read_text()


def test_a_gap_or_a_flat_line_is_no_suppression(like):
    time_s, signal = tone(60)
    signal[(time_s > 30) & (time_s < 40)] = np.nan
    signal[time_s > 50] = 0.3
    found = like(signal).summary["outcome"]
    assert found["amplitude_ratio"] == pytest.approx(1, abs=0.01)
    assert found["stimulated"]["time_s"] == pytest.approx(12, abs=1)


def test_a_run_says_what_it_was(like):
    run = like(tone(21)[1])
    assert run.summary["about"]["title"] == "No stimulation, on the bonhoeffer-van-der-pol model"
    lines = dict(describe(run.summary))
    assert lines["Outcome"].startswith("none")
    assert "a simulation" in lines["Source"]
    assert "only emulated" in lines["Stimulator"]
    assert (
        "only emulated"
        in dbsloop.load(ROOT / "tests/samples/run-v1").summary["about"]["stimulator"]
    )
