import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from dbs_controller.deferred import Deferred
from dbs_controller.strategies.base import Context
from dbs_controller.strategies.self_tuning.arx import Orders, fit_arx
from dbs_controller.strategies.self_tuning.control_law import design_law
from dbs_controller.strategies.self_tuning.detectors import HarmCusum
from dbs_controller.strategies.self_tuning.forms import playable
from dbs_controller.strategies.self_tuning.grid import Grid
from dbs_controller.strategies.self_tuning.history import CHARGE
from dbs_controller.strategies.self_tuning.strategy import SelfTuningSettings
from dbs_protocol.errors import MismatchError
from dbs_protocol.safety.gate import Gate
from dbs_protocol.safety.limits import Limits
from dbs_protocol.safety.states import Trigger
from dbs_protocol.wire import messages as wire
from support.devices import Feeder, cosine, device_info

GRID = Grid(6, 0.006, 8.0, 0.001, 1)
RESONANCE = [1, -2 * 0.95 * math.cos(math.tau / 8), 0.95**2]


def fitted(effect, delay=0, artifact=(), seed=0, bins=2000):
    rng = np.random.default_rng(seed)
    charge = rng.choice((-1.0, 0.0, 1.0), bins)
    signal = lfilter([1], RESONANCE, 0.1 * rng.normal(size=bins) + effect * np.roll(charge, delay))
    signal += lfilter(artifact or [0], [1], charge)
    rows, posterior = np.column_stack([signal, charge, np.ones(bins)]), None
    for _ in range(4 if artifact else 1):
        work = fit_arx(rows, Orders.on(GRID, 2.25, bool(artifact)), posterior, rng)
        posterior = Deferred(work, 0).result()
    return posterior


@pytest.mark.parametrize("delay", [0, 7, 17])
def test_the_posterior_finds_an_effect_and_its_delay(delay):
    posterior = fitted(0.05, delay)
    assert posterior.log_odds > 50
    assert posterior.delay == pytest.approx(delay, abs=1)
    assert posterior.b_mean[delay] == pytest.approx(0.05, rel=0.2)


def test_no_effect_gives_no_evidence_and_nor_does_an_artifact():
    assert max(fitted(0, seed=seed).log_odds for seed in range(10)) < 2
    posterior = fitted(0, artifact=(3, 1, 0.3))
    assert posterior.log_odds < 2
    np.testing.assert_allclose(posterior.artifact, (3, 1, 0.3, *[0] * 7), atol=0.03)


def test_the_control_law_undoes_a_known_push():
    """A charge that is already due in the first bin that can be reached asks for its opposite."""
    law = Deferred(design_law(fitted(0.5, 5), GRID, (1.0,)), 0).result()
    rows = np.zeros(law.gains.shape[1]).reshape(-1, 3)
    rows[law.posterior.b_draws.shape[1], CHARGE] = 0.3
    assert law.gains[0] @ rows.ravel() == pytest.approx(-0.3, rel=0.02)
    assert law.certainty > 0.99


def test_harm_is_found_soon_on_a_steady_rhythm_and_seldom_on_bursts():
    steady = HarmCusum(np.ones(30))
    assert [steady.detect(2.5) for _ in range(4)] == [False, False, False, True]
    rng, alarms, misses = np.random.default_rng(0), 0, 0
    for _ in range(50):
        powers = np.abs(lfilter([1], [1, -0.8], rng.normal(size=(500, 2)) @ [1, 1j])[20:]) ** 2
        alarms += any(map(HarmCusum(powers[:100]).detect, powers[100:]))
        misses += not any(map(HarmCusum(powers[:100]).detect, 4 * powers[100:250]))
    assert alarms <= 5
    assert misses <= 3


@settings(max_examples=60)
@given(
    frequency_hz=st.floats(2, 60),
    device=st.sampled_from(
        [
            {},
            {"rate_hz": 250, "step_ma": 0.1, "tick_hz": 100_000, "shapes": "biphasic"},
            {"rate_hz": 30_000, "block_size": 128, "step_ma": 0.01, "tick_hz": 30_000},
        ]
    ),
    limits=st.fixed_dictionaries(
        {},
        optional={
            "max_phase_width_us": st.floats(100, 5000),
            "max_phase_charge_nc": st.floats(50, 5000),
            "max_window_charge_nc": st.floats(5000, 1e5),
            "max_pulse_rate_hz": st.floats(10, 200),
            "max_waveform_ms": st.floats(1, 100),
            "min_rest_ms": st.floats(0, 10),
        },
    ),
    width_us=st.sampled_from([None, 90.0]),
)
def test_the_gate_refuses_no_run_of_the_largest_stimuli(frequency_hz, device, limits, width_us):
    info = device_info(**device, limits=Limits(**limits))
    context = Context(info, info.limits, frequency_hz, False)
    grid = Grid.fitting(context, frequency_hz)
    try:
        forms = playable(SelfTuningSettings(clinical_width_us=width_us), context, grid)
    except MismatchError:
        assert limits
        return
    for form in forms:
        gate, played = Gate(info, info.limits, False), 0
        gate.trigger(Trigger.ARM)
        every_s = len(form.pattern) * grid.bin_s
        for index in range(round(1.3 / every_s)):
            for after_s, each, _ in form.pulses((-1) ** (index * form.signed), index * every_s):
                onset = math.ceil(round((index * every_s + after_s) * info.tick_hz, 3))
                assert gate.admit(onset, ((0, each.waveform),)) is None
                assert abs(each.waveform[0][1]) * info.step_ma <= 1
                played += 1
        assert played


@pytest.mark.parametrize(
    ("strategy", "words"),
    [({"max_current_ma": 1e-4}, "finer than"), ({"clinical_width_us": 900}, "phase width")],
)
def test_pulses_that_cannot_be_played_are_refused_at_the_handshake(strategy, words):
    controller = {"strategy": {"kind": "self-tuning", **strategy}}
    assert words in Feeder(controller, limits=Limits(max_phase_width_us=300)).reply.detail


def test_a_pulse_that_was_dropped_is_not_learnt_from():
    def commands(outcome):
        controller = {"baseline_s": 1, "estimator": {"kind": "linear-oscillator"}}
        feeder, found = Feeder(controller | {"strategy": {"kind": "self-tuning"}}), []
        noisy = cosine(3) + 0.02 * np.random.default_rng(0).normal(size=3000)
        for part in noisy.reshape(-1, 5):
            for command in feeder.feed(part):
                found.append(command)
                feeder.send(wire.Fate(command.stream, command.id, outcome, "", command.onset))
        return found, feeder.events()

    # Only pulses that were played can show that there is no effect, or allow larger ones.
    (played, verdicts), (dropped, none) = commands("delivered"), commands("late")
    assert "no_effect" in verdicts
    assert "no_effect" not in none
    largest = [max(abs(each.waveforms[0][1][0][1]) for each in both) for both in (played, dropped)]
    assert largest[0] > 3 * largest[1]


def test_work_between_frames_changes_no_command():
    def commands(idle):
        controller = {"baseline_s": 1, "estimator": {"kind": "linear-oscillator"}}
        feeder, found = Feeder(controller | {"strategy": {"kind": "self-tuning"}}), []
        noisy = cosine(2.5) + 0.3 * np.random.default_rng(0).normal(size=2500)
        for index, sample in enumerate(noisy):
            found += feeder.feed([sample])
            if idle and index % 3:
                feeder.core.idle()
        return found

    assert commands(True) == commands(False) != []


def test_where_any_pulse_makes_the_rhythm_worse_it_gives_ever_fewer():
    controller = {"baseline_s": 1.5, "estimator": {"kind": "linear-oscillator"}}
    feeder = Feeder(controller | {"strategy": {"kind": "self-tuning"}}, block_size=5)
    noise, pulsed, sizes = np.random.default_rng(0).normal(0, 0.05, (400, 50)), [], [1.0]
    for cycle in noise:
        pulsed.append(bool(feeder.feed(sizes[-1] * cosine(0.05) + cycle)))
        sizes.append(sizes[-1] + (1 + pulsed[-1] - sizes[-1]) / 3)
    assert feeder.events().count("backed_off") >= 3
    assert np.mean(pulsed[200:]) < 0.1
    assert np.sqrt(np.mean(np.square(sizes[200:]))) < 1.1
