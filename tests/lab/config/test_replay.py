import numpy as np
import pytest

import dbsloop
from dbsloop.config.replay import replay_config
from dbsloop.session.runner import execute
from support.shell import as_json


def replay(path, out, channel=None, rate_hz=None, band=None, **overrides):
    config, _ = replay_config(path, channel, None, rate_hz, band, {"clock": "inline"} | overrides)
    return execute(config, out).run


def rhythm(seconds=8):
    rng = np.random.default_rng(0)
    phase = np.cumsum(2 * np.pi * 17 / 500 + rng.normal(0, 0.02, 500 * seconds))
    return np.cos(phase) + rng.normal(0, 0.3, len(phase))


def test_scale_and_offset_change_nothing_and_the_rhythm_is_found(tmp_path):
    results = []
    for index, values in enumerate((rhythm(), 1e-7 * rhythm() - 3e-4, 1e9 * rhythm() + 1e12)):
        np.save(tmp_path / f"{index}.npy", values)
        results.append(replay(tmp_path / f"{index}.npy", tmp_path / str(index), rate_hz=500))
    first, *others = results
    assert first.summary["suppression"] is None
    assert first.summary["commands"]["delivered"] > 60
    assert first.summary["phase_locking"]["strength"] > 0.9
    assert first.summary["phase_locking"]["mean_rad"] == pytest.approx(0, abs=0.3)
    for other in others:
        np.testing.assert_array_equal(other.stimulation, first.stimulation)


def test_a_montage_takes_out_what_two_channels_share(tmp_path):
    shared = np.random.default_rng(1).normal(0, 50, 4000)
    columns = np.column_stack([shared + rhythm(), shared])
    np.savetxt(tmp_path / "a.csv", columns, delimiter=",", header="a,b", comments="")
    montage = {"plant.montage.pair.weights": {"a": 1, "b": -1}}
    run = replay(tmp_path / "a.csv", tmp_path / "run", rate_hz=500, **montage)
    np.testing.assert_allclose(run.samples[:, 0], rhythm(), atol=1e-6)
    assert run.summary["commands"]["delivered"] > 60


def test_missing_samples_get_no_pulse(tmp_path):
    values = rhythm()
    values[2500:3000] = np.nan
    np.save(tmp_path / "a.npy", values)
    run = replay(tmp_path / "a.npy", tmp_path / "run", rate_hz=500, band=(13, 21))
    onsets_s = run.commands["onset_s"]
    assert not ((onsets_s > 5.01) & (onsets_s < 6.05)).any()
    assert (onsets_s > 6.05).any()
    assert "not finite" in run.summary["notes"][0]


def test_a_recording_never_takes_unbalanced_pulses(tmp_path):
    np.save(tmp_path / "a.npy", rhythm())
    with pytest.raises(dbsloop.InputError, match="simulated plants only"):
        replay(tmp_path / "a.npy", tmp_path / "run", rate_hz=500, allow_unbalanced=True)


def test_a_real_field_potential_through_two_processes(recordings, tmp_path):
    (path,) = recordings.glob("gripforce/*.vhdr")
    pair = ["--channel", "LFP_RIGHT_1", "--reference", "LFP_RIGHT_2"]
    options = [
        "--band",
        13.5,
        22.5,
        "--clock",
        "lockstep",
        "--set",
        "plant.block_size=5",
        "--out",
        tmp_path,
    ]
    summary = as_json("replay", path, *pair, *options)
    assert summary["frames"] == {"sent": 3801, "lost": 0, "over_budget": 0}
    assert summary["commands"]["delivered"] > 100
    assert summary["net_charge_nc"] == 0
    assert summary["phase_locking"]["strength"] > 0.5
