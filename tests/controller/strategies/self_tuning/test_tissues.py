"""On models that noise drives. They are sped up or sampled slowly, which costs fewer samples."""

import numpy as np
import pytest

from dbsloop.config import load_config
from dbsloop.studies.scoreboard.score import score
from dbsloop.studies.trial import portable
from support.runs import onsets
from support.tuning import run, said

FAST_TREMOR = {"plant.rate_hz": 250, "plant.model.speed": 4, "plant.model.delay_ms": 138.8 / 4}
SLOW_SAMPLES = {"plant.rate_hz": 290, "plant.block_size": 2}


def scored(preset, changes, cycles=300):
    return score(portable(load_config(preset, changes)), 0, cycles)


@pytest.mark.long
@pytest.mark.parametrize(
    ("preset", "changes", "most"),
    [
        ("tremor", FAST_TREMOR | {"plant.rate_hz": 325, "plant.block_size": 2}, 0.8),
        ("stn-gpe-cycle", {"plant.block_size": 5}, 1 / 7),
        ("stn-gpe-bursts", {"plant.block_size": 5}, 0.6),
        ("cortex-loop", SLOW_SAMPLES, 0.5),
        ("beta-bursts", SLOW_SAMPLES, 0.75),
        ("stn-gpe-cycle-clinical", {"plant.rate_hz": 500}, 0.9),
        ("beta-bursts", {"plant.block_size": 20}, 0.8),
        ("beta-bursts", SLOW_SAMPLES | {"controller.budget_ms": 30}, 0.85),
    ],
)
def test_each_is_suppressed(preset, changes, most):
    row = scored(preset, changes)
    assert row["paired_sd_ratio"] < most
    assert not row["refused"]


@pytest.mark.long
@pytest.mark.parametrize("delay_ms", [0, 45, 100])
def test_the_delay_and_the_response_are_learnt(delay_ms):
    model = {"delay_ms": delay_ms, "input_angle_rad": 0, "measurement_noise": 0.1}
    finished = run({"plant.model": model, **SLOW_SAMPLES}, "beta-bursts", 15)
    assert finished.summary["strategy"]["delay_ms"] == pytest.approx(delay_ms, abs=7)
    # A cathodic µC moves z by −0.4, and z then turns and fades.
    after_s = (finished.response["time_ms"] - delay_ms) / 1e3
    true = -0.4 * np.exp(-4 * after_s) * np.cos(2 * np.pi * 18 * after_s) * (after_s > 0)
    clear = np.abs(after_s) > 0.007
    low, mean, high = (finished.response[key][clear] for key in ("low", "mean", "high"))
    assert np.abs(mean - true[clear]).max() < 0.4 / 2
    assert np.mean((low - 0.03 < true[clear]) & (true[clear] < high + 0.03)) > 0.9
    assert (high - low).max() < 0.4
    # The pulse comes that much before the peak, which is where a cathodic one takes most off.
    expected = np.exp(-2j * np.pi * 18 * delay_ms / 1e3)
    aimed = np.exp(1j * finished.summary["strategy"]["target_phase_rad"])
    assert abs(np.angle(aimed / expected)) < 0.9


ARTIFACT = {"artifact_per_ma": 3, "artifact_decay_us": 3000}


@pytest.mark.parametrize("front_end", [{}, ARTIFACT])
def test_with_no_effect_it_says_so_and_stops(front_end):
    changes = {"plant.model.input_per_ma": 0, "controller.strategy.patience_cycles": 80}
    finished = run(changes | SLOW_SAMPLES | {"plant.front_end": front_end}, "beta-bursts", 18)
    assert said(finished, "no_effect")[0] < 12
    assert not said(finished, "effect_found")
    assert onsets(finished)[-1] < said(finished, "no_effect")[0]
    assert any("no effect" in note for note in finished.summary["notes"])
    assert finished.summary["strategy"]["delay_ms"] is None


def test_a_steady_rhythm_that_cannot_respond_is_known_at_once():
    changes = {"plant.model": {"kind": "test-signal"}, "plant.front_end.white_noise_sd": 0.05}
    assert said(run(changes), "no_effect")[0] < 4


@pytest.mark.long
def test_an_effect_that_comes_later_is_still_found():
    changes = {"plant.model.input_per_ma": 0, "plant.schedule.input_per_ma": [[6, 6000]]}
    changes["controller.strategy"] = {"patience_cycles": 40, "retry_after_s": 3}
    finished = run(changes, "stn-gpe-cycle", 14)
    assert said(finished, "no_effect")[0] < 6 < said(finished, "effect_found")[0]


def test_a_run_too_short_to_tell_says_so():
    finished = run({"plant.model.input_per_ma": 0, **SLOW_SAMPLES}, "beta-bursts", 8)
    assert any("before the strategy could tell" in note for note in finished.summary["notes"])


def test_it_backs_off_from_a_rhythm_that_grows_and_says_so():
    finished = run(
        {"plant.schedule.noise_scale": [[7, 3]], "plant.rate_hz": 290}, "beta-bursts", 11
    )
    first_s = said(finished, "backed_off")[0]
    assert 7 < first_s < 9.5
    assert not ((onsets(finished) > first_s + 0.1) & (onsets(finished) < first_s + 19 / 18)).any()
    assert any("backed off" in note for note in finished.summary["notes"])


@pytest.mark.long
def test_it_recovers_when_the_response_turns_over():
    changes = {"plant.schedule.input_per_ma": [[12, -400]], **SLOW_SAMPLES}
    finished = run(changes, "beta-bursts", 28)
    assert 12 < min(said(finished, "response_changed") + said(finished, "backed_off")) < 14
    assert finished.truth["true_x"][-6 * 290 :].std() < 0.8


@pytest.mark.long
@pytest.mark.parametrize(
    "front_end",
    [
        {"drift_sd": 5},
        {"pop_amplitude": 20, "pop_rate_hz": 0.3},
        {"heartbeat_amplitude": 1.5},
        {"artifact_tail_per_ma": 3},
    ],
)
def test_what_a_lead_picks_up_does_not_defeat_it(front_end):
    changes = SLOW_SAMPLES | {"plant.front_end": front_end, "plant.block_size": 4}
    row = scored("beta-bursts", changes, 400)
    assert row["paired_sd_ratio"] < 0.85


@pytest.mark.long
def test_a_steady_rhythm_that_pulses_only_dent_is_trimmed():
    assert scored("cortex-loop-clinical", {"plant.rate_hz": 300}, 600)["suppression"] > 3.3


@pytest.mark.long
def test_an_artifacts_long_tail_is_no_effect():
    front_end = {"artifact_tail_per_ma": 50, "artifact_tail_ms": 10}
    changes = {"plant.model.input_per_ma": 0, "plant.front_end": front_end, "plant.block_size": 2}
    finished = run(changes, "stn-gpe-cycle", 12, seed=1)
    assert said(finished, "no_effect")
    assert not said(finished, "effect_found")
    assert not (onsets(finished) > 10).any()
    real = run(changes | {"plant.model.input_per_ma": 3000}, "stn-gpe-cycle", 7)
    assert said(real, "effect_found")


@pytest.mark.long
@pytest.mark.parametrize(
    "changes",
    [
        {"plant.front_end": {"pop_amplitude": 300, "pop_decay_ms": 1e9, "pop_rate_hz": 0.1}},
        {"plant.model.noise_scale": 0.02, "plant.schedule.noise_scale": [[8, 1]]},
    ],
)
def test_it_begins_again_after_a_step_in_the_signals_offset_or_size(changes):
    finished = run(changes | SLOW_SAMPLES, "beta-bursts", 20, seed=7)
    assert said(finished, "effect_found")[-1] > said(finished, "signal_changed")[0]
    assert not said(finished, "no_effect")


def test_a_rhythm_that_starts_late_is_its_own_baseline():
    model = {"noise_scale": 0, "measurement_noise": 0}
    changes = {"plant.front_end.white_noise_sd": 0.02, "plant.schedule.noise_scale": [[7, 1]]}
    finished = run(changes | SLOW_SAMPLES | {"plant.model": model}, "beta-bursts", 14)
    assert said(finished, "effect_found")
    assert not said(finished, "signal_changed")


@pytest.mark.long
def test_kicks_are_tried_once_clinical_pulses_have_shown_nothing():
    changes = {"plant.model.input_per_ma": 8000, "controller.strategy.patience_cycles": 70}
    changes["controller.limits.max_phase_width_us"] = 300
    finished = run(changes | SLOW_SAMPLES, "beta-bursts", 15)
    assert said(finished, "effect_found")[-1] > 5.6 + 70 / 18
    assert finished.summary["strategy"]["clinical"] == 0


@pytest.mark.parametrize("rate_hz", [40, 130])
def test_clinical_pulses_keep_to_their_rate(rate_hz):
    finished = run({"controller.strategy.clinical_rate_hz": rate_hz}, "stn-gpe-cycle-clinical")
    assert 1 / np.diff(onsets(finished)).min() == pytest.approx(1.1 * rate_hz, rel=0.01)


def test_it_heeds_the_least_confidence():
    assert not len(run({"controller.min_confidence": 1}, "stn-gpe-bursts").commands)
