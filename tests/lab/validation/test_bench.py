"""That the benchmarks run and count. What they measure is in docs/performance.md."""

import numpy as np

import dbsloop
from dbs_plant.models.population.bonhoeffer_van_der_pol import BonhoefferVanDerPol
from dbsloop.validation.bench import kernels, round_trip, stages
from support.runs import LOCKED
from support.shell import as_json


def test_every_contender_is_timed():
    found = as_json("bench", "--only", "round-trip", "--seconds", 0.3, "--rounds", 1)
    assert found["frames"] == 300
    echoes = (f"{kind}_echo" for kind in ("blocking", "asyncio", "pinned", "direct"))
    for name in ("dbsloop", "dbsloop_low_latency", *echoes):
        times = found["round_trip_us"][name]
        assert 0 < times["p50"] <= times["p99"] <= times["p999"] <= times["max"]
        assert found["from_deadline_us"][name]["p50"] > times["p50"]


def test_every_stage_is_timed():
    assert {"decode", "estimator", "strategy", "frame_to_answer"} <= set(stages.measure(0.3))


def test_32_channels_at_30_khz_are_all_recorded():
    found = round_trip.wide(0.5)
    assert (found["frames"]["sent"], found["recorded"]) == (500, 15_000)


def test_numpy_is_given_the_same_work_as_the_kernel():
    settings = BonhoefferVanDerPol(size=50)
    model = settings.build(None, np.random.default_rng(0))
    bias, _ = settings.draw(np.random.default_rng(0))
    expected = kernels.numpy_steps(np.array(model.state), bias, 100)
    model.free_run(0.2, 100)
    np.testing.assert_allclose(model.state, expected, atol=1e-3)


def test_low_latency_mode_says_what_it_could_not_get():
    run = dbsloop.run(LOCKED, {"link.low_latency": True, "link.cpu": 4095}, duration_s=0.2)
    for side in ("plant", "controller"):
        assert any(f"{side} could not get a fixed core" in note for note in run.summary["notes"])
