import math

import numpy as np
import pytest

import dbsloop
from dbsloop.runs.verify import verify
from support.runs import onsets


def run(overrides, preset="self-tuning", duration_s=7, seed=11, **options):
    return dbsloop.run(
        preset, overrides, clock="inline", duration_s=duration_s, seed=seed, **options
    )


def assert_quiet(summary, least=25):
    assert summary["suppression"] >= least
    assert (summary["net_charge_nc"], summary["commands"]["refused"]) == (0, 0)


@pytest.mark.parametrize("quarter", range(8))
def test_any_direction(quarter):
    summary = run({"plant.model.psi": quarter * math.pi / 4}).summary
    assert_quiet(summary)
    assert summary["overshoot"] <= 1.15
    assert summary["settle_cycles"] <= 25
    assert summary["energy_ma2_s"] < (0.06 if quarter % 4 == 0 else 0.02)


@pytest.mark.parametrize("model", [{"frequency_hz": 5}, {"frequency_hz": 30}, {"kind": "rossler"}])
def test_any_rhythm_with_the_same_settings(model):
    summary = run({"plant.model": model}, duration_s=12).summary
    assert_quiet(summary, 20)
    assert summary["settle_cycles"] is not None


def test_the_default_preset_sees_through_its_artifacts(tmp_path):
    finished = run({}, "default", out=tmp_path)
    assert_quiet(finished.summary, 20)
    assert verify(tmp_path)[1] == len(finished.commands)
    unblanked = run({"plant.front_end.blanking_us": None}, "default")
    assert np.abs(unblanked.samples).max() > 40
    assert_quiet(unblanked.summary, 20)


def test_it_recovers_from_a_jump_of_direction_and_follows_a_drift():
    jumped = run({"plant.schedule.psi": [[4, math.pi / 4]]}, duration_s=9).summary
    assert jumped["settle_cycles"] <= 40 + 50
    assert_quiet(jumped, 20)
    assert_quiet(run({"plant.schedule.frequency_hz": [[3, 20], [5, 23]]}).summary)


def test_it_all_but_stops_once_the_coupling_is_gone():
    changes = {"plant.schedule.coupling": [[3.5, 0]], "controller.strategy.rest_every_cycles": 40}
    assert (onsets(run(changes, duration_s=10)) > 6).sum() < 0.2 * 40 * 4


@pytest.mark.parametrize("noise", ["white_noise_sd", "pink_noise_sd"])
def test_on_pure_noise_it_does_not_keep_pulsing(noise):
    changes = {
        "plant.model": {"kind": "test-signal", "amplitude": 0},
        f"plant.front_end.{noise}": 1,
    }
    assert len(run(changes, duration_s=12).commands) < 70


def test_clinical_pulses_need_tissue_that_rectifies():
    clinical = run({}, "clinical", 8)
    assert_quiet(clinical.summary, 10)
    np.testing.assert_allclose(clinical.stimulation["duration_s"], 90e-6)
    assert run({"plant.model.anodic_share": 1}, "clinical", 8).summary["suppression"] < 1.2


def test_the_intan_like_device_plays_whole_samples():
    base = {"controller.strategy.kind": "continuous", "controller.baseline_s": 0.2}
    pieces = run(base, "intan-like", 0.4).stimulation
    np.testing.assert_allclose(pieces["duration_s"], 3 / 30_000)
    assert len(pieces) > 40
