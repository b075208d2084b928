"""Faults in the signal and on the link, injected by config."""

import numpy as np
import pytest
import tomli_w

import dbsloop
from support.runs import LOCKED, PATIENT, assert_safe, onsets
from support.shell import interrupt, recorded, started


def run(*faults, clock="inline", duration_s=2.0):
    return dbsloop.run(LOCKED, {"plant.faults": list(faults)}, clock=clock, duration_s=duration_s)


def assert_on_the_peaks(onsets_s):
    assert len(onsets_s) > 3
    assert np.abs((onsets_s + 0.025) % 0.05 - 0.025).max() < 0.003


@pytest.mark.parametrize(
    ("kind", "duration_ms", "named"),
    [
        ("drop", 16, "gap"),
        ("swap", 300, "repeated_frame"),
        ("empty", 300, "bad_frame"),
        ("nan", 300, "non_finite"),
        ("infinity", 300, "non_finite"),
        ("flat", 300, "flat"),
        ("railed", 300, "flat"),
        ("quiet", 300, "gap"),
        ("garbage", 300, "malformed"),
        ("truncate", 300, "malformed"),
        ("oversize", 20, "oversized"),
    ],
)
def test_a_fault_stops_the_pulses_is_named_and_passes(kind, duration_ms, named):
    faulty = run({"kind": kind, "at_s": 0.59, "duration_ms": duration_ms})
    assert_safe(faulty)
    assert faulty.summary["faults"][named] >= 1
    assert faulty.summary["notes"]
    times_s, end_s = onsets(faulty), 0.59 + duration_ms / 1e3
    grace_s = 0.1 if named == "flat" else 0.003
    assert not ((times_s > 0.59 + grace_s) & (times_s < end_s + 0.1)).any()
    assert_on_the_peaks(times_s[times_s > 1.6])


def test_repeated_frames_are_counted_and_change_nothing():
    faulty = run({"kind": "repeat", "at_s": 0.5, "duration_ms": 300})
    assert faulty.summary["faults"] == {"repeated_frame": 300}
    np.testing.assert_array_equal(faulty.stimulation, run().stimulation)


def test_frames_of_changing_size_change_no_estimate_and_raise_no_alarm():
    faulty = run({"kind": "resize", "duration_ms": 2000})
    assert_safe(faulty)
    assert faulty.summary["faults"] == {}
    np.testing.assert_array_equal(faulty.phase_rad, run().phase_rad)
    assert_on_the_peaks(onsets(faulty))


def test_on_the_real_clock_bursts_and_drift_raise_no_alarm_but_a_quiet_source_does(
    tmp_path, direct
):
    faults = [
        {"kind": "clock", "ppm": 100},
        {"kind": "burst", "at_s": 0.5, "duration_ms": 480},
        {"kind": "quiet", "at_s": 1.5, "duration_ms": 1500},
        {"kind": "oversize", "at_s": 3.8, "duration_ms": 2},
    ]
    config = PATIENT | {"plant": PATIENT["plant"] | {"faults": faults, "block_size": 2}}
    config["link"] = {"direct": direct}
    (tmp_path / "rig.toml").write_text(tomli_w.dumps(config))
    with started("run", tmp_path / "rig.toml", "--out", tmp_path / "run", "--json") as process:
        recorded(tmp_path / "run", lambda run: (onsets(run) > 4.0).sum() > 3)
        interrupt(process)
    faulty = dbsloop.load(tmp_path / "run")
    assert_safe(faulty)
    # A busy host may trip a watchdog at any time; nothing else may be blamed on the jitter.
    early = {event["name"] for event in faulty.events if event["time_s"] < 1.49}
    assert not early & {"gap", "repeated_frame", "bad_frame", "flat"}
    assert {"fault:source_quiet", "oversized"} <= set(faulty.summary["faults"])
    assert_on_the_peaks(onsets(faulty)[onsets(faulty) > 4.0])


def test_a_fault_passes_on_the_lockstep_clock_too():
    faults = {"kind": "drop", "at_s": 0.3}, {"kind": "garbage", "at_s": 0.6, "duration_ms": 3}
    lockstep, inline = (run(*faults, clock=each, duration_s=1) for each in ("lockstep", "inline"))
    np.testing.assert_array_equal(lockstep.stimulation, inline.stimulation)
