import re

import numpy as np
import pytest

from dbsloop.runs.analysis.experiment.answer import answer
from dbsloop.runs.analysis.experiment.blocks import block_rows
from dbsloop.runs.analysis.experiment.statistics import analyse, overall
from dbsloop.runs.analysis.measured import measure
from dbsloop.runs.analysis.summary import plain
from support.rhythms import RATE_HZ, RHYTHM_HZ, pieces, scan, spoil


def rows(rng, effects, repeats=3, sd=0.2):
    """`effects` maps a phase or a name to a logarithm. The amplitude drifts between repeats."""
    found = []
    for repeat in range(repeats):
        drift = rng.normal(0, 1)
        for name, effect in effects.items():
            phase = None if isinstance(name, str) else name
            row = {"repeat": repeat, "condition": str(name), "cut": "", "oxford_change": None}
            row |= {"control": "none" if name == "sham" else None, "pulses": name != "sham"}
            row |= {"target_deg": phase, "phase_deg": phase if phase is None else phase + 10}
            found.append(row | {"amplitude": np.exp(drift + effect + rng.normal(0, sd))})
    return found


def wave(depth):
    return {each: -depth * np.cos(np.radians(each - 60)) for each in range(0, 360, 30)} | {
        "sham": 0
    }


def test_a_scan_s_figures_are_against_the_phase_achieved():
    found = analyse(rows(np.random.default_rng(0), wave(0.4), sd=0.02))
    assert found["p_phase"] < 0.001
    assert found["best_phase_deg"] == pytest.approx(70, abs=2)
    assert found["low"] < np.exp(-0.4) < found["high"] < 1.05 * found["effect"]
    assert found["conditions"]["240"]["amplitude_ratio"] == pytest.approx(np.exp(0.4), rel=0.05)
    assert answer(plain(found)).startswith("Phase matters (p < 0.001)")


def test_with_no_effect_the_tests_keep_their_level():
    rng = np.random.default_rng(1)
    trials = [rows(rng, wave(0), repeats=2) for _ in range(150)]
    found = list(map(analyse, trials))
    assert 0.01 < np.mean([each["p_phase"] < 0.05 for each in found]) < 0.09
    lowest = [min(one["p"] for one in each["conditions"].values()) for each in found]
    assert 0 < np.mean(np.array(lowest) < 0.05) < 0.09
    assert 0.9 < np.mean([each["low"] < 1 < each["high"] for each in map(overall, trials)]) < 1


def test_conditions_without_phases():
    effects = {"good": -0.5, "idle": 0, "bad": 0.5, "sham": 0}
    found = plain(analyse(rows(np.random.default_rng(2), effects, 6, 0.1)))
    assert (found["best_condition"], found["p_phase"]) == ("good", None)
    assert found["effect"] == pytest.approx(np.exp(-0.5), rel=0.15)
    text = answer(found)
    assert re.search("good lowered .* bad raised", text)
    assert "idle" not in text


@pytest.mark.parametrize(
    "effects", [{}, {"sham": 0}, {"one": 0}, {"one": 0, "sham": 0}, {0: 0, 120: 0, 240: 0}]
)
def test_too_few_blocks_give_no_answer(effects):
    found = plain(analyse(rows(np.random.default_rng(3), effects, repeats=1)))
    assert answer(found).startswith("There is no answer")


@pytest.mark.parametrize("tail", [1, 3, -30])
def test_artifacts_and_blanking_draw_no_curve(tail):
    signal, onsets_s, blocks = scan(np.random.default_rng(4), repeats=1)

    def logs(values, told):
        found = block_rows(
            blocks, measure(values, RATE_HZ, RHYTHM_HZ, pieces(told), 0.003), onsets_s
        )
        return np.log([each["amplitude"] for each in found])

    true, spoilt = logs(signal, []), spoil(signal, onsets_s, tail)
    assert np.abs(logs(spoilt, []) - true).max() > 0.06
    assert np.abs(logs(spoilt, onsets_s) - true).max() < 0.05
