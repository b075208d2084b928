"""The presets against Rosenblum 2020, through the whole loop."""

import math

import numpy as np
import pytest

import dbsloop
from support.chaos import chaotic
from support.runs import FEWER_FRAMES


def runs(preset, overrides=None, seeds=3, **options):
    return [
        dbsloop.run(preset, FEWER_FRAMES | (overrides or {}), seed=seed, clock="inline", **options)
        for seed in range(seeds)
    ]


def median(results, *keys):
    values = [run.summary for run in results]
    for key in keys:
        values = [value[key] for value in values]
    return np.median(values)


@chaotic
def test_balanced_pulses_quieten_the_field_while_the_units_go_on():
    results = runs("vulnerable-phase")
    assert median(results, "suppression") >= 35
    for run in results:
        assert run.summary["net_charge_nc"] == 0
        assert run.summary["commands"]["refused"] == run.summary["commands"]["late"] == 0
    spreads = [
        run.truth[f"true_unit_{unit}_x"][-2000:].std() for run in results for unit in range(3)
    ]
    assert np.median(spreads) > 1.2


@pytest.mark.parametrize(
    ("psi", "phase", "least"), [(-math.pi / 4, 5.03, 42), (math.pi / 4, 1.56, 30)]
)
def test_unipolar_pulses_find_the_published_phase(psi, phase, least):
    results = runs("vulnerable-phase-unipolar", {"plant.model.psi": psi})
    assert median(results, "strategy", "target_phase_rad") == pytest.approx(phase, abs=0.2)
    assert median(results, "suppression") >= least


def test_a_recharge_with_no_gap_undoes_the_pulse():
    burst = {"pulses": 1, "recharge_gap_cycles": 0}
    assert (
        median(
            runs("vulnerable-phase", {"controller.strategy.burst": burst}, seeds=1), "suppression"
        )
        < 1.5
    )


@chaotic
def test_rossler():
    results = runs("rossler", duration_s=15)
    assert median(results, "suppression") >= 25
    assert median(results, "strategy", "target_phase_rad") == pytest.approx(0.47, abs=0.15)


def test_enhancement():
    assert median(runs("rossler-enhance", seeds=1, duration_s=20), "suppression") < 0.1
