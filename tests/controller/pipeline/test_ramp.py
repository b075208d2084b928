"""The current rises from nothing whenever stimulation begins or resumes."""

import numpy as np
import pytest

import dbsloop
from dbs_protocol.safety.states import State
from support.devices import Feeder, cosine

RATE_HZ = 400
STRATEGIES = [
    {"kind": "continuous"},
    {"kind": "fixed-phase", "repeats": 1},
    {"kind": "threshold", "ramp_up_s": 0.01, "onset_s": 0},
    {"kind": "vulnerable-phase", "adapt": "off", "gain_ma": -2, "bursts_per_cycle": 1},
    {"kind": "proportional-pulses", "max_current_ma": 0.5, "gain_ma": 5, "width_cycles": 0.02},
]


def rhythm(seconds):
    return cosine(seconds, 20, RATE_HZ)


def pulses(commands):
    """Each one's onset in seconds, and its largest current in mA."""
    for each in commands:
        assert not sum(ticks * steps for ticks, steps in each.waveforms[0][1])
    peaks = [max(abs(steps) for _, steps in each.waveforms[0][1]) / 1000 for each in commands]
    return np.array([each.onset / 1e6 for each in commands]), np.array(peaks)


def assert_ramps(commands, start_s, ramp_s, full_ma):
    onsets_s, peaks_ma = pulses(commands)
    assert (peaks_ma <= full_ma * (onsets_s - start_s) / ramp_s + 0.004).all()
    assert peaks_ma[onsets_s < start_s + ramp_s / 2].max() > full_ma / 4
    assert peaks_ma[onsets_s > start_s + ramp_s].max() == pytest.approx(full_ma, abs=0.002)


@pytest.mark.parametrize("strategy", STRATEGIES, ids=lambda each: each["kind"])
def test_at_switch_on_and_after_each_arming(strategy):
    fed = Feeder({"strategy": strategy, "ramp_s": 1}, rate_hz=RATE_HZ)
    full_ma = strategy.get("max_current_ma", 1)
    assert_ramps(fed.feed(rhythm(3.5)), 2, 1, full_ma)
    fed.state(State.STOPPED)  # so briefly that no frame shows it
    fed.state(State.ARMED)
    assert_ramps(fed.feed(rhythm(1.5)), 3.5, 1, full_ma)


def test_after_a_long_fault_but_not_a_brief_one():
    fed = Feeder({"strategy": STRATEGIES[0], "ramp_s": 1}, rate_hz=RATE_HZ)
    fed.feed(rhythm(3.5))
    for seconds in (0.5, 2):
        fed.state(State.FAULT)
        fed.feed(rhythm(seconds))
        fed.state(State.ARMED)
        commands = fed.feed(rhythm(1.5))
        assert (pulses(commands)[1][0] == 1) == (seconds < 1)
    assert_ramps(commands, 7.5, 1, 1)


def test_it_does_not_run_out_before_there_is_a_rhythm():
    fed = Feeder({"strategy": STRATEGIES[1], "ramp_s": 1}, rate_hz=RATE_HZ)
    noise = 0.05 * np.random.default_rng(0).standard_normal(8 * RATE_HZ)
    _, peaks_ma = pulses(fed.feed(noise + np.append(np.zeros(4 * RATE_HZ), rhythm(4))))
    assert peaks_ma[0] < 0.3
    assert peaks_ma[-1] == 1


@pytest.mark.parametrize(
    "strategy", [STRATEGIES[1] | {"min_amplitude": 1.5}, STRATEGIES[2] | {"upper": 2.0}]
)
def test_it_does_not_run_out_while_the_strategy_gives_no_pulse(strategy):
    fed = Feeder({"strategy": strategy, "ramp_s": 2}, rate_hz=RATE_HZ)
    assert not fed.feed(rhythm(5))
    onsets_s, peaks_ma = pulses(fed.feed(2 * rhythm(3)))
    assert (peaks_ma <= 0.11 + (onsets_s - onsets_s[0]) / 2).all()
    assert peaks_ma[-1] == 1


def test_no_block_follows_a_ramp_that_gave_no_pulse():
    silent = {"strategy": STRATEGIES[1] | {"min_amplitude": 1.5, "current_ma": -2}}
    experiment = {"conditions": [silent, {"name": "on"}], "block_s": 0.5, "patience_s": 1}
    fed = Feeder({"strategy": STRATEGIES[0], "ramp_s": 1}, experiment=experiment, rate_hz=RATE_HZ)
    assert not fed.feed(rhythm(6))
    assert any("to ramp" in getattr(each, "detail", "") for each in fed.core.take_records())


def test_threshold_climbs_its_own_ramp_again_after_a_stop():
    strategy = {"kind": "threshold", "ramp_up_s": 1, "max_current_ma": 3}
    fed = Feeder({"strategy": strategy}, rate_hz=RATE_HZ)
    assert pulses(fed.feed(rhythm(4)))[1][-1] == 3
    fed.state(State.STOPPED)
    fed.feed(rhythm(0.5))
    fed.state(State.ARMED)
    assert_ramps(fed.feed(rhythm(2)), 4.5, 1, 3)


def test_a_stimulator_with_one_fixed_pulse_is_refused():
    pulse = ((90, -1000), (90, 1000))
    fed = Feeder({"strategy": STRATEGIES[0], "ramp_s": 1}, only_waveform=pulse)
    assert "controller.ramp_s" in str(fed.core.failure)


def test_a_block_waits_for_the_ramp():
    conditions = [{"name": "on"}, {"control": "none"}]
    experiment = {"conditions": conditions, "block_s": 0.5, "rest_s": 0.2, "repeats": 3}
    fed = Feeder({"strategy": STRATEGIES[0], "ramp_s": 1}, experiment=experiment, rate_hz=RATE_HZ)
    commands = fed.feed(rhythm(4.1))
    fed.state(State.STOPPED)
    fed.state(State.ARMED)
    onsets_s, peaks_ma = pulses(commands + fed.feed(rhythm(6)))
    events = [each for each in fed.core.take_records() if hasattr(each, "detail")]
    starts, ends = ([e for e in events if e.name == name] for name in ("block", "block_end"))
    assert [bool(each.values["cut"]) for each in ends] == [False, True] + [False] * 5
    assert [starts[0].time_s, starts[2].time_s] == pytest.approx([3.2, 5.3], abs=0.01)
    inside = np.zeros(len(onsets_s), bool)
    for start, end in zip(starts, ends, strict=True):
        inside |= (onsets_s >= start.time_s) & (onsets_s < end.time_s + 0.005)
    assert set(peaks_ma[inside]) == {1}
    for start_s in (2, 4.1):
        rising = ~inside & (onsets_s > start_s) & (onsets_s < start_s + 1.1)
        assert peaks_ma[rising] == pytest.approx(onsets_s[rising] - start_s, abs=0.01)
        assert rising.sum() > 120


@pytest.mark.parametrize("preset", ["self-tuning", "centroid"])
def test_a_strategy_that_learns_is_not_misled(preset):
    run = dbsloop.run(preset, {"controller.ramp_s": 1.5}, clock="inline", duration_s=7)
    pieces, start_s = run.stimulation, run.stimulation_start_s
    assert (np.abs(pieces["current_ma"]) <= (pieces["start_s"] - start_s) / 1.5 + 0.002).all()
    assert run.summary["suppression"] > 10
