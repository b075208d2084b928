import math

import numpy as np
import pytest

from dbsloop.runs.verify import verify
from support.chaos import chaotic
from support.runs import onsets
from support.tuning import run, said


def assert_quiet(summary, least=20):
    if summary["net_charge_nc"] or summary["commands"]["refused"]:
        pytest.fail("a command was unbalanced or refused")
    assert summary["suppression"] >= least


@pytest.mark.parametrize("quarter", range(8))
@chaotic
def test_any_direction(quarter):
    summary = run({"plant.model.psi": quarter * math.pi / 4, "plant.block_size": 3}).summary
    assert_quiet(summary)
    assert summary["overshoot"] <= 1.15
    assert summary["settle_cycles"] <= 20
    assert summary["energy_ma2_s"] < (0.06 if quarter % 4 == 0 else 0.02)


@pytest.mark.parametrize(
    ("model", "duration_s"),
    [({"frequency_hz": 5}, 11), ({"frequency_hz": 30}, 4), ({"kind": "rossler", "size": 2000}, 6)],
)
@chaotic
def test_any_rhythm_with_the_same_settings(model, duration_s):
    summary = run({"plant.model": model}, duration_s=duration_s).summary
    assert_quiet(summary, 15)
    assert summary["settle_cycles"] is not None


@chaotic
def test_the_default_preset_sees_through_its_artifacts(tmp_path_factory):
    tmp_path = tmp_path_factory.mktemp("default")
    finished = run({}, "default", out=tmp_path)
    assert_quiet(finished.summary)
    assert verify(tmp_path)[1] == len(finished.commands)
    assert "as the controller learnt it. It begins after" in (tmp_path / "report.html").read_text()
    unblanked = run({"plant.front_end.blanking_us": None}, "default")
    assert np.abs(unblanked.samples).max() > 40
    assert_quiet(unblanked.summary)


@chaotic
def test_it_learns_anew_after_a_jump_of_direction():
    jumped = run({"plant.schedule.psi": [[4, math.pi / 4]]}, duration_s=8)
    assert 4 < min(said(jumped, "response_changed"), default=0) < 5
    assert jumped.summary["settle_cycles"] <= 40 + 40
    assert_quiet(jumped.summary, 15)


@chaotic
def test_it_follows_a_drift_of_frequency():
    assert_quiet(run({"plant.schedule.frequency_hz": [[3, 20], [5, 23]]}, duration_s=6).summary)


@chaotic
def test_it_all_but_stops_once_the_coupling_is_gone():
    changes = {"plant.schedule.coupling": [[3.5, 0]], "controller.strategy.rest_every_cycles": 40}
    assert (onsets(run(changes, duration_s=10)) > 6.5).sum() < 0.2 * 40 * 3.5


@pytest.mark.parametrize("noise", ["white_noise_sd", "pink_noise_sd"])
def test_pure_noise_gets_no_pulse(noise):
    changes = {
        "plant.model": {"kind": "test-signal", "amplitude": 0},
        f"plant.front_end.{noise}": 1,
    }
    assert not len(run(changes).commands)


@chaotic
def test_clinical_pulses_need_tissue_that_rectifies():
    clinical = run({}, "clinical", 6)
    assert_quiet(clinical.summary, 10)
    np.testing.assert_allclose(clinical.stimulation["duration_s"], 90e-6)
    linear = run({"plant.model.anodic_share": 1}, "clinical", 5)
    assert linear.summary["suppression"] < 1.2
    assert said(linear, "no_effect")


@pytest.mark.parametrize("anodic_share", [0, 1])
@chaotic
def test_a_narrow_device_gets_clinical_pulses_unasked_and_kicks_if_those_fail(anodic_share):
    changes = {"plant.model.anodic_share": anodic_share}
    finished = run(changes | {"controller.strategy.clinical_width_us": None}, "clinical", 6)
    first, recharge = finished.stimulation[::2], finished.stimulation[1::2]
    at_once = np.isclose(recharge["start_s"] - first["start_s"], 90e-6)
    assert at_once[0]
    assert at_once[-1] == (anodic_share == 0)
    assert_quiet(finished.summary, 5)


def test_the_intan_like_device_plays_whole_samples():
    base = {"controller.strategy.kind": "continuous", "controller.baseline_s": 0.2}
    pieces = run(base, "intan-like", 0.4).stimulation
    np.testing.assert_allclose(pieces["duration_s"], 3 / 30_000)
    assert len(pieces) > 40
