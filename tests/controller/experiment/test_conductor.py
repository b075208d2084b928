from collections import Counter

import numpy as np
import pytest

from dbs_protocol.errors import InputError, MismatchError
from dbs_protocol.safety.states import State
from dbs_protocol.wire.records import Change, Event
from dbsloop.config import load_config
from dbsloop.runs.recording.blocks import blocks_of
from support.devices import Feeder, cosine

RATE_HZ, RHYTHM_HZ = 200, 10.3
CONTROLLER = {
    "estimator": {"frequency_hz": RHYTHM_HZ},
    "strategy": {"kind": "fixed-phase", "repeats": 1},
}


class Bench(Feeder):
    def __init__(self, conditions, **changes):
        table = {"conditions": conditions, "block_s": 1, "rest_s": 0.3, "repeats": 2} | changes
        super().__init__(CONTROLLER, experiment=table, rate_hz=RATE_HZ)
        self.onsets_s, self.said = np.empty(0), []

    def play(self, seconds, scale=1):
        signal = cosine(self.sample / RATE_HZ + seconds, RHYTHM_HZ, RATE_HZ)[self.sample :]
        return self.hear(scale * signal)

    def hear(self, signal):
        self.onsets_s = np.append(self.onsets_s, [each.onset / 1e6 for each in self.feed(signal)])
        self.said += [each for each in self.core.take_records() if isinstance(each, Event)]
        return self

    @property
    def blocks(self):
        return blocks_of([each for each in self.said if each.name.startswith("block")], self.now_s)

    def pulses(self, block):
        return self.onsets_s[(self.onsets_s >= block["start_s"]) & (self.onsets_s < block["end_s"])]

    def told(self, name):
        return [each for each in self.said if each.name == name]


def locking(onsets_s):
    return np.exp(2j * np.pi * RHYTHM_HZ * onsets_s).mean()


def test_each_repeat_gives_each_condition_at_its_phase_and_the_rests_are_silent():
    bench = Bench([{"phases": 4}, {"control": "none", "times": 2}]).play(20)
    orders = [[each["condition"] for each in bench.blocks if each["repeat"] == n] for n in (1, 2)]
    assert orders[0] != orders[1]
    for order in orders:
        assert Counter(order) == {"0°": 1, "90°": 1, "180°": 1, "270°": 1, "sham": 2}
    for block in bench.blocks:
        pulses_s = bench.pulses(block)
        if block["control"]:
            assert not len(pulses_s)
        else:
            assert len(pulses_s) in (10, 11)
            assert abs(locking(pulses_s) - np.exp(1j * np.radians(block["target_deg"]))) < 0.15
    assert sum(len(bench.pulses(each)) for each in bench.blocks) == len(bench.onsets_s)
    starts_s = [each["start_s"] for each in bench.blocks]
    np.testing.assert_allclose(np.diff(starts_s), 1.3, atol=0.011)
    (done,) = bench.told("experiment_done")
    assert done.time_s == pytest.approx(starts_s[-1] + 1.3, abs=0.011)
    other = Bench([{"phases": 4}, {"control": "none", "times": 2}], seed=1).play(10)
    assert [each["condition"] for each in other.blocks][:6] != orders[0]


@pytest.mark.parametrize("seed", range(3))
def test_the_controls_match_the_dose_and_break_the_lock(seed):
    controls = [{"control": each} for each in ("replay", "random-phase", "open-loop")]
    bench = Bench([*controls, {"phase_deg": 40}], block_s=5, repeats=1, seed=seed).play(24)
    blocks = {each["condition"]: each for each in bench.blocks}
    given = {name: bench.pulses(each) - each["start_s"] for name, each in blocks.items()}
    np.testing.assert_allclose(given["replay"], given["40°"], atol=2e-6)
    np.testing.assert_allclose(np.diff(given["open-loop"]), 1 / RHYTHM_HZ, atol=1e-3)
    assert len(given["random-phase"]) == pytest.approx(len(given["40°"]), abs=6)
    assert abs(locking(given["random-phase"])) < 0.35


def test_open_loop_does_not_follow_a_rhythm_that_changes():
    bench = Bench([{"control": "open-loop"}], block_s=4).play(3).play(3, scale=-1)
    np.testing.assert_allclose(np.diff(bench.onsets_s[:6]), 1 / RHYTHM_HZ, atol=1e-3)
    assert abs(locking(bench.onsets_s)) > 0.99


@pytest.mark.parametrize("cause", ["stop", "fault"])
def test_a_cut_block_is_marked_and_given_again(cause):
    bench = Bench([{"phases": 3}], repeats=1).play(4)
    if cause == "stop":
        bench.state(State.STOPPED)
        bench.play(2).state(State.ARMED)
    else:
        bench.hear(np.full(2 * RATE_HZ, np.nan))
    first, cut, again, last = bench.play(5).blocks
    assert [bool(each["cut"]) for each in (first, cut, again, last)] == [False, True, False, False]
    assert cut["end_s"] == pytest.approx(4, abs=0.011)
    assert (again["block"], again["condition"]) == (2, cut["condition"])
    assert again["start_s"] >= 6.29
    assert again["end_s"] - again["start_s"] == pytest.approx(1)


@pytest.mark.parametrize("size", [0, 1])
def test_with_no_rhythm_not_even_the_sham_starts_and_it_gives_up(size):
    bench = Bench([{"phases": 3}, {"control": "none", "times": 9}], patience_s=2)
    bench.hear(size * np.random.default_rng(0).standard_normal(7 * RATE_HZ))
    assert not bench.blocks
    (ended,) = bench.told("experiment_abandoned")
    assert ("no rhythm" if size else "flat") in ended.detail


def test_it_waits_for_a_person_without_losing_patience():
    bench = Bench([{"phases": 3}], patience_s=1, repeats=1)
    bench.state(State.DISARMED)
    bench.play(8).state(State.ARMED)
    assert bench.play(5).told("experiment_done")


def test_no_condition_escapes_the_limits_and_none_can_be_changed():
    with pytest.raises(InputError, match="compared"):
        Bench([{"phases": 3}]).core.change(Change(current_ma=0.5))
    strong = Bench([{"name": "strong", "strategy": {"kind": "continuous", "current_ma": -9}}])
    assert isinstance(strong.core.failure, MismatchError)
    assert "in the condition 'strong'" in str(strong.core.failure)


@pytest.mark.parametrize(
    ("conditions", "words"),
    [
        ([], "no conditions"),
        ([{}, {}], "two conditions are called 'fixed-phase'"),
        ([{"phases": 4, "strategy": {"kind": "continuous"}}], "has no phase"),
        ([{"name": "locked"}, {"control": "replay", "of": "lockd"}], "Did you mean 'locked'"),
        ([{"control": "none", "phase_deg": 3}], "a control has no phase"),
        (
            [{"strategy": {"kind": "continuous", "curent_ma": 1}}],
            "conditions.0.strategy.current_ma",
        ),
    ],
)
def test_a_wrong_table_is_named(conditions, words):
    with pytest.raises(InputError, match=words):
        load_config("phase-scan", {"experiment.conditions": conditions, "experiment.repeats": 2})
