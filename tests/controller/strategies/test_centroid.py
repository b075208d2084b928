import numpy as np
import pytest
from scipy.integrate import quad

import dbsloop
from dbsloop.validation.return_times import closed_form
from dbsloop.validation.return_times.simulated import Experiment
from support.chaos import chaotic
from support.shell import as_json

SHORT = {"plant.block_size": 3, "controller.baseline_s": 0.5, "duration_s": 5, "clock": "inline"}
TWISTED = {"psi": 2.0, "second_psi": -0.4, "input_per_ma": 0.35, "second_input_per_ma": 0.12}


@pytest.mark.parametrize("model", [{}, TWISTED])
@chaotic
def test_balanced_kicks_settle_quickly_on_little_energy(model):
    found = [
        dbsloop.run("centroid", SHORT | {"plant.model": model}, seed=seed).summary
        for seed in range(3)
    ]
    assert np.median([each["suppression"] for each in found]) >= 25
    assert np.median([each["settle_cycles"] for each in found]) <= 10
    for each in found:
        assert each["energy_ma2_s"] < 0.05
        assert (each["net_charge_nc"], each["commands"]["refused"]) == (0, 0)


@chaotic
def test_a_higher_gain_holds_a_stronger_coupling():
    strong = {"plant.model.coupling": 0.08, "controller.strategy.gain": 0.48}
    assert dbsloop.run("centroid", SHORT | strong).summary["suppression"] >= 20


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"plant.model.output": "scalar"}, "needs 2 sensing channels, and the device has 1"),
        ({"plant.model.stimulation_channels": 1}, "needs 2 stimulation channels"),
        ({"controller.strategy.kick": "full"}, "allow_unbalanced"),
        ({"controller.strategy.target": "ridge"}, "needs kick = 'full'"),
        ({"plant.model.second_psi": 0.0}, "did not show two different effects"),
    ],
)
def test_what_it_cannot_work_with_is_named(overrides, cause):
    with pytest.raises(dbsloop.DbsloopError, match=cause):
        dbsloop.run("centroid", SHORT | overrides)


@pytest.mark.parametrize("coupling", [0.2, 0.3, 0.4])
@chaotic
def test_the_learnt_ridge_beats_the_centroid_threefold(coupling):
    run = dbsloop.run("centroid-ridge", {"plant.model.coupling": coupling}, clock="inline")
    target = run.summary["strategy"]["target_x"], run.summary["strategy"]["target_y"]
    setup = Experiment(coupling, 1000, 0, 12)
    assert setup.return_time(target) >= 3 * setup.return_time(setup.centroid)


@pytest.mark.parametrize(
    ("start", "end", "y"), [(0.3, 1.8, 0.7), (-0.1, -1.9, 0.7), (1.0, -2.0, 1.7)]
)
def test_eq_9_is_the_integral_of_eq_4(start, end, y):
    expected, _ = quad(lambda x: 1 / (1.3 * x - x**3 / 3 - y + 0.6), start, end)
    assert closed_form.travel_time(start, end, y, 0.3) == pytest.approx(expected, rel=1e-8)


def test_the_map_s_ridge_lies_along_the_x_nullcline(tmp_path):
    options = ["--size", 300, "--trials", 3, "--spacing", 0.1, "--out", tmp_path]
    found = as_json("return-times", *options, "--workers", 1)
    assert found["ridge"]["return_time"] > found["centroid"]["return_time"]
    table = np.genfromtxt(tmp_path / "return-times.csv", delimiter=",", names=True)
    for y in (0.1, 0.4, 0.7, 1.0):
        row = table[np.isclose(table["y"], y)]
        for column in ("simulated", "closed_form"):
            x = row["x"][row[column].argmax()]
            assert closed_form.x_nullcline(x, 0.3) == pytest.approx(y, abs=0.15)
