import math
from itertools import pairwise
from typing import Any

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbs_controller import Stimulus, Strategy, StrategySettings
from dbs_controller.estimators import ESTIMATORS
from dbs_protocol.safety.states import State
from dbs_protocol.wire import messages as wire
from dbs_protocol.wire.records import Series
from support.audit import COARSE, TIGHT, audit, waveforms
from support.devices import Feeder, cosine
from support.plant import Notebook

FIXED = {"adapt": "off", "gain_ma": -0.5, "bursts_per_cycle": 1, "burst": {"pulses": 1}}


def feeder(strategy=None, **device):
    return Feeder({"baseline_s": 0.5, "strategy": FIXED | (strategy or {})}, **device)


def estimates(fed):
    parts = [each.data for each in fed.core.take_records() if isinstance(each, Series)]
    return np.frombuffer(b"".join(parts), complex)


@pytest.mark.parametrize("kind", ESTIMATORS.kinds())
def test_estimates_depend_neither_on_block_size_nor_on_scale_or_offset(kind):
    signal = cosine(4) + np.random.default_rng(0).normal(size=4000)

    def run(values, block_size):
        config = {"estimator": {"kind": kind}, "strategy": {"kind": "off"}}
        fed = Feeder(config, block_size=block_size)
        fed.feed(values)
        return estimates(fed)

    one = run(signal, 1)
    assert len(one) == len(signal)
    for block_size in (7, 32):
        np.testing.assert_array_equal(run(signal, block_size), one)
    np.testing.assert_allclose(run(1e-6 * signal + 3e-3, 1) * 1e6, one, atol=1e-5)


@pytest.mark.parametrize(("block_size", "rate_hz"), [(1, 1000), (10, 1000), (1, 250)])
@pytest.mark.parametrize("target", [0.0, 2.0, 5.0])
def test_pulses_are_centred_on_the_target_between_samples(block_size, rate_hz, target):
    fed = feeder({"target_phase_rad": target}, block_size=block_size, rate_hz=rate_hz)
    commands = fed.feed(cosine(4, 20, rate_hz))
    centres_s = np.array([command.onset + 154 for command in commands[-20:]]) / 1e6
    error = np.angle(np.exp(1j * (2 * np.pi * 20 * centres_s - target)), deg=True)
    assert np.abs(error).max() < 1.5
    np.testing.assert_allclose(np.diff(centres_s), 0.05, atol=2e-4)
    for command in commands:
        last_sample = (command.sequence + 1) * block_size - 1
        assert command.onset >= last_sample * 1e6 / rate_hz + 1000


def test_twice_a_cycle_the_signs_alternate_and_the_cap_holds():
    commands = feeder({"bursts_per_cycle": 2, "gain_ma": -9}).feed(cosine(1.5))
    first = [command.waveforms[0][1][0][1] for command in commands]
    assert len(first) in (40, 41)
    assert set(pairwise(first)) == {(1000, -1000), (-1000, 1000)}


def test_nothing_in_the_baseline_or_while_the_device_is_not_armed():
    fed = feeder()
    assert fed.feed(cosine(0.5)) == []
    for state in (State.STOPPED, State.FAULT, State.DISARMED):
        fed.state(state)
        assert fed.feed(cosine(0.2)) == []
    fed.state(State.ARMED)
    assert len(fed.feed(cosine(0.2))) in (4, 5)


@pytest.mark.parametrize("cause", ["gap", "non_finite", "flat"])
def test_after_bad_samples_the_estimator_locks_again_first(cause):
    fed = feeder()
    fed.feed(cosine(1))
    if cause == "gap":
        fed.sample += 50
    else:
        bad = [math.inf, math.nan] * 25 if cause == "non_finite" else [0.3] * 100
        assert len(fed.feed(bad)) <= (cause == "flat")
    assert fed.feed(cosine(0.15)) == []
    assert fed.feed(cosine(0.2))
    assert cause in fed.events()


def test_a_repeated_frame_is_answered_but_not_used():
    fed = feeder()
    fed.feed(cosine(1))
    fed.sample -= 50
    assert fed.feed(cosine(0.05), arriving_s=1.0) == []
    assert len(estimates(fed)) == 1000


@pytest.mark.parametrize("stall_s", [0.08, 2.0])
def test_a_backlog_feeds_the_estimator_but_fires_nothing(stall_s):
    fed, signal = feeder(), cosine(4)
    fed.feed(signal[:1000])
    end = 1000 + round(1000 * stall_s)
    assert fed.feed(signal[1000:end], arriving_s=end / 1000 + 0.002) == []
    resumed = fed.feed(signal[end:])
    assert abs((resumed[1].onset + 154 + 25_000) % 50_000 - 25_000) < 1000
    assert len(estimates(fed)) == 4000


@pytest.mark.parametrize(
    ("config", "device", "cause"),
    [
        ({"strategy": {"burst": {"balanced": False}}}, {}, "allow_unbalanced"),
        ({"strategy": {"max_current_ma": 3.5}}, {}, "limit on amplitude"),
        ({"limits": {"max_phase_width_us": 300}}, {}, "limit on phase width"),
        ({"channel": "lfp"}, {"channels": ("lfp1", "z")}, "Did you mean 'lfp1'"),
        ({}, {"rate_hz": 45}, "at least 50 samples a second"),
        ({}, {"block_size": 100}, "watchdog"),
    ],
)
def test_a_mismatch_is_refused_at_the_handshake(config, device, cause):
    fed = Feeder(config, **device)
    assert isinstance(fed.reply, wire.Reject)
    assert cause in str(fed.core.failure)


class Scripted(StrategySettings, Strategy):
    kind: str = "scripted"
    script: Any

    def build(self, context):
        return self

    def step(self, now):
        lead_s, shapes = next(self.script, (0, None))
        return Stimulus(now.earliest_s + lead_s, shapes) if shapes is not None else None


numbers = st.floats(-1, 1) | st.floats()
on_grid = waveforms.map(lambda each: [(ticks / 1000, steps / 10.3) for ticks, steps in each])
shapes = st.one_of(on_grid, on_grid, st.lists(st.tuples(numbers, numbers), max_size=3))
requests = st.tuples(
    st.one_of(st.just(0.0), st.floats(0, 0.01), numbers),
    st.dictionaries(st.sampled_from([0, 0, 1, 2, -1]), shapes, max_size=2),
)


@settings(max_examples=150)
@given(st.lists(requests, min_size=5, max_size=50))
def test_whatever_a_strategy_asks_for_nothing_illegal_is_sent(script):
    config = {"baseline_s": 0, "limits": TIGHT, "strategy": Scripted(script=iter(script))}
    fed = Feeder(config, block_size=10, **COARSE)
    commands = fed.feed(cosine(0.7))
    audit(commands, fed.device, TIGHT)
    assert all(command.onset >= 10 * command.sequence + 10 for command in commands)


def test_while_its_recorder_stalls_it_says_nothing_so_that_the_device_sees_a_fault():
    fed = feeder()
    fed.core.journal = journal = Notebook()
    assert len(fed.feed(cosine(1))) == len(journal.records) > 0
    journal.recorder_works, replies = False, []
    for sample, value in enumerate(cosine(0.3), 1000):
        fed.now_s = sample / 1000
        replies.append(fed.send(wire.Frame(fed.STREAM, sample, sample, value.tobytes())))
    assert not any(isinstance(reply, wire.Command) for reply in replies)
    assert not any(replies[60:])
    assert [each.count for each in fed.core.events.take()] == [1]
    journal.recorder_works, fed.sample, fed.sequence = True, 1300, 1300
    assert fed.feed(cosine(0.2))
