"""Each sample's value is its true index, so a right placing can be read off."""

import numpy as np
import pytest

from dbs_plant import Samples
from dbs_plant.board.counter import Counter
from dbs_plant.board.sample_clock import SampleClock
from dbs_protocol.wire.records import EventLog

RATE_HZ, DELAY_S = 250, 0.003
either = pytest.mark.parametrize("modulus", [None, 256])


def one_by_one(indices, jitter_s=0.0, speed=1.0):
    jitter = np.random.default_rng(0).uniform(0, jitter_s, len(indices))
    times_s = np.maximum.accumulate(np.array(indices) / (RATE_HZ * speed) + DELAY_S + jitter)
    return [([index], time_s) for index, time_s in zip(indices, times_s, strict=True)]


def place(reads, modulus):
    """The index given to each true index, the events, and the clock."""
    log, placed = EventLog(), {}
    clock = SampleClock(RATE_HZ, Counter(modulus), None, log)
    for indices, now_s in reads:
        counters = np.array(indices) % modulus if modulus else None
        for first, values in clock.place(Samples(np.c_[indices].astype(float), counters), now_s):
            for index, (value,) in enumerate(values, first):
                assert value not in placed
                placed[int(value)] = index
    return placed, {event.name: (event.count, event.detail) for event in log.take()}, clock


def misplaced(placed):
    return [true for true, index in placed.items() if true != index]


@pytest.mark.parametrize("lost", [4, 20, 255, 300, 1000])
def test_a_counter_shows_a_loss_at_once_even_if_it_wraps(lost):
    placed, events, _ = place(one_by_one([*range(250), *range(250 + lost, 1500)], 0.004), 256)
    assert not misplaced(placed)
    assert events == {"samples_lost": (1, f"{lost} samples")}


@pytest.mark.parametrize(
    ("lost", "modulus", "jitter_s"), [(4, None, 0.002), (256, 256, 0.002), (256, 256, 0.03)]
)
def test_time_shows_a_loss_that_no_counter_does(lost, modulus, jitter_s):
    reads = one_by_one(range(500)) + one_by_one(range(500 + lost, 1200), jitter_s)
    placed, events, _ = place(reads, modulus)
    assert max(misplaced(placed)) < 500 + lost + 0.2 * RATE_HZ
    assert events == {"samples_lost": (1, f"{lost} samples")}


def test_a_delay_is_no_loss_while_the_counter_is_unbroken():
    reads = [(each, time_s + 0.02 * (each[0] > 700)) for each, time_s in one_by_one(range(1500))]
    placed, events, clock = place(reads, 256)
    assert (misplaced(placed), events) == ([], {})
    assert clock.line.offset_s(clock.next_sample / RATE_HZ) == pytest.approx(
        DELAY_S + 0.02, abs=1e-4
    )


@pytest.mark.parametrize("together", [False, True])
@pytest.mark.parametrize(
    ("order", "absent"), [([0, 1, 2, 2, 3], []), ([0, 1, 2, 1, 2, 3], []), ([0, 2, 1, 3], [1])]
)
def test_repeated_and_swapped_samples_are_dropped(order, absent, together):
    order, absent = ([20 + each for each in some] for some in (order, absent))
    reads = [(order, 23 / RATE_HZ + DELAY_S)] if together else one_by_one(order)
    placed, events, _ = place(one_by_one(range(20)) + reads + one_by_one(range(24, 100)), 256)
    assert placed == {index: index for index in range(100) if index not in absent}
    assert "repeated_samples" in events


@either
def test_bursts_that_arrive_together_are_no_loss(modulus):
    bursts = np.arange(1200).reshape(-1, 12)
    placed, events, clock = place([(b, b[-1] / RATE_HZ + DELAY_S) for b in bursts], modulus)
    assert (misplaced(placed), events) == ([], {})
    assert clock.line.offset_s(clock.next_sample / RATE_HZ) == pytest.approx(DELAY_S)


@pytest.mark.parametrize("speed", [1 - 1e-4, 1 + 1e-4])
def test_a_drifting_clock_is_followed(speed):
    bursts = np.arange(200 * RATE_HZ).reshape(-1, 10)  # the drift comes to twice the gap
    reads = [(b, b[-1] / (RATE_HZ * speed) + DELAY_S) for b in bursts]
    placed, events, clock = place(reads, None)
    assert (misplaced(placed), events) == ([], {})
    assert clock.line.offset_s(clock.next_sample / RATE_HZ) == pytest.approx(
        DELAY_S + 200 / speed - 200, abs=3e-4
    )


@either
def test_a_backlog_is_no_loss(modulus):
    backlog = [(b, 3.003 + n * 1e-4) for n, b in enumerate(np.arange(250, 750).reshape(-1, 50))]
    reads = one_by_one(range(250)) + backlog + one_by_one(range(750, 1250), 0.002)
    placed, events, clock = place(reads, modulus)
    assert (misplaced(placed), events) == ([], {})
    assert clock.line.offset_s(clock.next_sample / RATE_HZ) == pytest.approx(DELAY_S, abs=2e-4)


@either
def test_jitter_alone_raises_no_event(modulus):
    placed, events, _ = place(one_by_one(range(2500), 0.015), modulus)
    assert (misplaced(placed), events) == ([], {})


def test_a_counter_that_restarts_is_a_loss_of_the_time_that_passed():
    log = EventLog()
    clock = SampleClock(RATE_HZ, Counter(2**32), None, log)
    for index in (*range(1000), *range(1500, 1600)):
        samples = Samples(np.zeros((1, 1)), np.array([index % 1500]))
        assert clock.place(samples, index / RATE_HZ)[0][0] == index
    assert [each.detail for each in log.take()] == ["500 samples"]
