"""What must hold for any recorded run, whatever went wrong in it."""

import numpy as np

from dbs_protocol.safety.limits import Limits

# One balanced pulse at each peak of a clean 20 Hz cosine.
LOCKED = {
    "plant": {"model": {"kind": "test-signal"}},
    "controller": {
        "baseline_s": 0.2,
        "estimator": {"kind": "linear-oscillator"},
        "strategy": {
            "kind": "vulnerable-phase",
            "adapt": "off",
            "gain_ma": -0.5,
            "bursts_per_cycle": 1,
            "burst": {"pulses": 1},
        },
    },
}

# In real time, a busy host answers late. That should cost a test as few pulses as it can.
# Fewer frames leave more of the cores to the other tests.
PATIENT = {
    "plant": LOCKED["plant"] | {"block_size": 5},
    "controller": LOCKED["controller"] | {"budget_ms": 10},
}
# Most of an inline run's time goes on frames, and not on samples.
FEWER_FRAMES = {"plant.block_size": 5}


def onsets(run):
    return run.commands["onset_s"][run.commands["outcome"] == "delivered"]


def assert_safe(run):
    pieces, limits = run.stimulation, Limits(**run.device["limits"])
    ids, first = np.unique(pieces["command"], return_index=True)
    assert len(ids) == len(onsets(run)), "a command was delivered twice"
    assert run.summary["played_late"] == 0
    charges = np.rint(pieces["duration_s"] * 1e6) * np.rint(pieces["current_ma"] * 1e3)
    assert not np.add.reduceat(charges, first).any(), "unbalanced"
    assert np.abs(pieces["current_ma"]).max() <= limits.peak_ma
    assert np.abs(charges).max() / 1e3 <= limits.phase_nc
    assert (np.diff(pieces["start_s"]) >= pieces["duration_s"][:-1] - 1e-9).all(), "overlap"
