"""Sources as they really deliver, judged by a clock outside the product."""

import re

import numpy as np
import pytest

from dbs_protocol import InputError
from dbs_protocol.wire.records import Delivery
from support.bench_world import World, cosine

FAULTS = ("samples_lost", "repeated_samples", "gap", "fault", "watchdog", "non_finite", "caution")


def daisy(indices):
    return 2 * indices % 256


def ganglion(indices):
    """A packet of one sample with id 0, and then 100 packets of two."""
    return np.where(indices % 201 == 0, 0, 101 + (indices % 201 - 1) // 2)


def muse(indices):
    return (65_500 + indices // 12) % 65_536


def drifting(time_s):
    return cosine(time_s) + 10 * np.sin(2 * np.pi * 0.7 * time_s)[:, None]


def with_a_dead_channel(time_s):
    return np.column_stack([cosine(time_s), np.full(len(time_s), np.nan)])


STREAMS = {
    "steady": {},
    **{f"clock {speed}": {"speed": speed} for speed in (0.999, 0.997, 0.99, 1.01)},
    **{f"jitter {ms}": {"jitter_s": ms / 1e3, "chunk": 5} for ms in (5, 16, 30)},
    "chunks of 100 ms": {"chunk": 25},
    "the same, uneven": {"chunk": 25, "jitter_s": 0.004, "speed": 0.999},
    "bursts of half a second": {"chunk": 125, "count": lambda indices: indices % 256},
    "Daisy": {"rate_hz": 125.0, "count": daisy},
    "Ganglion": {"rate_hz": 200.0, "chunk": 2, "count": ganglion, "jitter_s": 0.008},
    "Muse": {"rate_hz": 256.0, "chunk": 12, "count": muse, "jitter_s": 0.008},
    "drift": {"signal": drifting},
    "a dead channel": {"signal": with_a_dead_channel},
    "stamps": {"latency_s": 0.02, "jitter_s": 0.03, "stamps": lambda true_s: true_s},
    "stamps of another clock": {"stamps": lambda true_s: true_s + 1.7e9},
    "wide": {"rate_hz": 30_000.0, "chunk": 1024, "jitter_s": 0.003},
}


@pytest.mark.long
@pytest.mark.parametrize("name", STREAMS)
def test_the_preset_gives_its_pulses_on_time_and_records_every_sample(monkeypatch, name):
    world = World(monkeypatch, **STREAMS[name]).run(12)
    assert world.score(12) >= (0.88 if "half" in name else 0.95)  # a burst is lost at each end
    assert not world.said(*FAULTS)
    assert sum(len(rows) for _, rows in world.samples()) == 12 * world.amplifier.rate_hz


def test_a_dead_channel_is_named(monkeypatch):
    world = World(monkeypatch, signal=with_a_dead_channel).run(1)
    assert {each.detail for each in world.said("unused_non_finite")} == {"y"}


@pytest.mark.long
@pytest.mark.parametrize("speed", [0.99, 1.01])
def test_a_clock_that_is_off_is_measured_and_followed_for_minutes(monkeypatch, speed):
    world = World(monkeypatch, speed=speed, chunk=10, jitter_s=0.005).run(120)
    assert world.score(120) >= 0.98
    assert not world.said(*FAULTS)
    assert world.plant.rig.facts["clock_ppm"] == pytest.approx(1e6 * (speed - 1), abs=20)


@pytest.mark.parametrize(
    ("stream", "lost"),
    [("Daisy", 3), ("Ganglion", 4), ("Muse", 12), ("steady", 6), ("jitter 5", 10)],
)
def test_a_true_loss_is_still_found(monkeypatch, stream, lost):
    first = 1261 if stream == "Ganglion" else 1260  # where a packet begins
    world = World(monkeypatch, lost=range(first, first + lost), **STREAMS[stream]).run(12)
    assert [each.detail for each in world.said("samples_lost")] == [f"{lost} samples"]
    assert world.score(12) >= 0.9


def test_a_watchdog_that_the_config_sets_is_kept(monkeypatch):
    world = World(monkeypatch, changes={"link.watchdog_ms": 60}, chunk=25)
    with pytest.raises(InputError, match=r"Raise link\.watchdog_ms"):
        world.run(1)


def test_the_delays_of_the_source_and_the_stimulator_are_allowed_for(monkeypatch):
    late = {"latency_s": 0.012, "delay_s": 0.004}
    assert World(monkeypatch, **late).run(4).score(4) == 0
    told = {"plant.source": {"latency_ms": 12}, "plant.stimulator": {"delay_ms": 4}}
    world = World(monkeypatch, changes=told, **late).run(6)
    assert world.score(6) >= 0.95
    fates = [each for each in world.records if isinstance(each, Delivery)]
    assert max(abs(each.fate.tick - each.command.onset) for each in fates) < 200


@pytest.mark.parametrize(
    ("strategy", "pulses_hz"),
    [
        ({"kind": "continuous"}, 130),
        ({"kind": "fixed-phase", "repeats": 3}, 60),
        ({"kind": "threshold"}, 130),
        ({"bursts_per_cycle": 2}, 40),
    ],
)
def test_a_chunk_gets_all_the_pulses_that_fall_in_it(monkeypatch, strategy, pulses_hz):
    world = World(monkeypatch, changes={"controller.strategy": strategy}, chunk=25).run(6)
    late_s = np.array(world.onsets_s) - world.start_s
    assert ((late_s > 3.5) & (late_s < 5.5)).sum() == pytest.approx(2 * pulses_hz, abs=3)


def test_a_rig_that_is_too_slow_says_so_and_aims_at_nothing_beyond_the_forecast(monkeypatch):
    phases = np.cumsum(2 * np.pi * 20 / 250 + 0.25 * np.random.default_rng(0).standard_normal(5000))

    def wandering(time_s):
        return np.cos(phases[np.rint(250 * time_s).astype(int)])[:, None]

    quick, slow = (World(monkeypatch, signal=wandering, chunk=n).run(15) for n in (1, 100))
    assert not quick.said("caution")
    assert re.search("too slow for a rhythm of (19|20)", slow.said("caution")[0].detail)
    assert 10 < len(slow.onsets_s) < 0.8 * len(quick.onsets_s)


def test_a_bipolar_pair_and_an_axis(monkeypatch):
    def axes(time_s):
        tremor = np.cos(2 * np.pi * 5 * time_s)[:, None]
        return tremor * (0.6, -0.8, 0) + 5 * cosine(time_s) + (0, 0, 9.81)

    montage = {"hand": {"axis_of": ["x", "y", 2]}, "pair": {"weights": {"x": 1, "z": -1}}}
    world = World(monkeypatch, changes={"plant.montage": montage}, signal=axes).run(1)
    assert world.plant.device.channels == ("hand", "pair", "x", "y", "z")
    (_, rows), *_ = world.samples()
    np.testing.assert_allclose(rows[:, 0], rows[:, 2:] @ (-0.6, 0.8, 0), atol=0.01)
    np.testing.assert_allclose(rows[:, 1], rows[:, 2] - rows[:, 4])


@pytest.mark.parametrize(
    "stream",
    [
        {"rate_hz": 256.0, "speed": 250 / 256},
        {"speed": 256 / 250, "chunk": 10, "jitter_s": 0.005},
        {"chunk": 50, "jitter_s": 0.572},
    ],
    ids=["slower than stated", "faster", "jitter"],
)
def test_no_pulse_is_timed_by_a_clock_that_cannot_be_followed(monkeypatch, stream):
    world = World(monkeypatch, **stream).run(6)
    assert not world.onsets_s
    assert any("clock cannot be followed" in each.detail for each in world.said("caution"))


def test_pulses_that_follow_no_phase_need_no_such_clock(monkeypatch):
    changes = {"controller.strategy": {"kind": "continuous"}}
    assert len(World(monkeypatch, changes=changes, speed=1.03).run(3).onsets_s) > 100


def test_a_stop_is_dated_after_the_last_pulse(monkeypatch):
    world = World(monkeypatch, changes={"controller.strategy": {"kind": "continuous"}}, chunk=25)
    world.run(3, stop_after_pulses=47)  # in the middle of a chunk
    fates = [each.fate for each in world.records if isinstance(each, Delivery)]
    last_s = max(each.tick for each in fates if each.outcome == "delivered") / 1e6
    assert len(world.onsets_s) == 47
    assert last_s <= world.said("stopped")[0].time_s < last_s + 0.01
