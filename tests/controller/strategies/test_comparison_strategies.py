"""The strategies that a study compares against, and what every strategy must do."""

import numpy as np
import pytest

from dbs_controller.strategies import STRATEGIES
from dbs_protocol.safety.states import State
from dbs_protocol.wire import messages as wire
from support.devices import Feeder, cosine


def play(strategy, signal):
    commands = Feeder({"baseline_s": 1, "strategy": strategy}).feed(signal)
    onsets_s = np.array([command.onset for command in commands]) / 1e6
    return onsets_s, np.array([command.waveforms[0][1][0][1] for command in commands]) / 1e3


@pytest.mark.parametrize("kind", STRATEGIES.built_in)
def test_every_strategy_names_a_mismatch_or_keeps_still_until_it_may_stimulate(kind):
    fed = Feeder({"baseline_s": 0.6, "strategy": {"kind": kind}})
    if isinstance(fed.reply, wire.Reject):
        assert "needs" in fed.reply.detail
        return
    assert fed.feed(cosine(0.6)) == []
    fed.feed(cosine(1))
    fed.state(State.STOPPED)
    assert fed.feed(cosine(0.3)) == []
    assert not [name for name in fed.events() if name.startswith("refused")]


@pytest.mark.parametrize(
    ("strategy", "rate_hz"), [({"kind": "continuous"}, 130), ({"kind": "periodic"}, 20)]
)
def test_open_loop_pulses_keep_their_rate(strategy, rate_hz):
    np.testing.assert_allclose(np.diff(play(strategy, cosine(3))[0]), 1 / rate_hz, atol=2e-6)


def test_a_sham_has_the_rate_but_not_the_phase():
    onsets_s, _ = play({"kind": "sham", "burst": {"recharge_width_us": 1000}}, cosine(21))
    assert len(onsets_s) == pytest.approx(400, rel=0.12)
    assert abs(np.exp(2j * np.pi * 20 * onsets_s).mean()) < 0.15


def test_a_fixed_phase_burst_is_centred_on_its_phase():
    onsets_s, _ = play({"kind": "fixed-phase", "target_phase_rad": np.pi, "repeats": 3}, cosine(3))
    bursts = onsets_s[: len(onsets_s) // 3 * 3].reshape(-1, 3)
    np.testing.assert_allclose(np.diff(bursts), 1 / 130, atol=2e-6)
    np.testing.assert_allclose(bursts[:, 1] % 0.05, 0.025, atol=5e-4)


def levels(*stretches):
    return np.concatenate([amplitude * cosine(seconds) for seconds, amplitude in stretches])


def test_a_single_threshold_ramps_up_after_its_onset_and_down_again():
    onsets_s, currents = play({"kind": "threshold", "upper": 0.5}, levels((3, 1), (2, 0.1)))
    at = np.interp([1.325, 2.0, 3.1], onsets_s, -currents)
    np.testing.assert_allclose(at, [0.5, 1, 1], atol=0.03)
    assert 1.2 < onsets_s[0] < 1.22
    assert 3.45 < onsets_s[-1] < 3.6


def test_two_thresholds_hold_the_current_between_them():
    quick = {
        "averaging_s": 0.1,
        "onset_s": 0.1,
        "hold_off_s": 0.1,
        "ramp_up_s": 4,
        "ramp_down_s": 4,
    }
    strategy = {"kind": "threshold", "upper": 0.8, "lower": 0.2} | quick
    onsets_s, currents = play(strategy, levels((3, 1), (2, 0.7), (1, 0.1)))
    rising, held, still, falling = np.interp([2.1, 3.6, 4.9, 5.9], onsets_s, -currents)
    assert rising == pytest.approx(0.25, abs=0.02)
    assert held == still == pytest.approx(0.52, abs=0.03)
    assert falling < held - 0.1
    assert STRATEGIES.parse({"kind": "threshold", "lower": 0.05}).ramp_up_s == 150
