"""After a fault in the signal of over a second, a real output needs a person."""

import numpy as np
import pytest

from dbs_protocol.safety.states import State
from dbs_protocol.wire import messages as wire
from support.devices import Feeder, cosine

RATE_HZ = 400
REAL = {"rate_hz": RATE_HZ, "resume_within_s": 1.0}
LOCKED = {"strategy": {"kind": "fixed-phase", "repeats": 1}}


def rhythm(seconds):
    return cosine(seconds, 20, RATE_HZ)


def spoil(fed, fault, seconds):
    count = round(seconds * RATE_HZ)
    if fault == "gap":
        fed.sample += count
        return
    dither = 1e-3 * np.random.default_rng(0).integers(-1, 2, count)
    fed.feed({"nan": np.nan, "railed": 10.0, "dither": 10 + dither}[fault] * np.ones(count))


@pytest.mark.parametrize("fault", ["nan", "railed", "dither", "gap"])
@pytest.mark.parametrize("seconds", [0.2, 1.5, 8])
def test_only_a_brief_fault_ends_by_itself(fault, seconds):
    fed = Feeder(LOCKED, **REAL)
    assert fed.feed(rhythm(3))
    spoil(fed, fault, seconds)
    fed.state(State.ARMED)  # a heartbeat is no person's act
    assert bool(fed.feed(rhythm(4))) == (seconds < 1)
    assert fed.core.must_stop == (seconds > 1)
    fed.state(State.STOPPED)
    fed.state(State.ARMED)
    assert fed.feed(rhythm(0.5))
    assert not fed.core.must_stop


def test_brief_faults_do_not_add_up():
    fed = Feeder(LOCKED, **REAL)
    fed.feed(rhythm(3))
    for _ in range(5):
        spoil(fed, "nan", 0.4)
        fed.feed(rhythm(0.4))
    assert fed.feed(rhythm(3))


def test_a_fault_before_the_arming_does_not_count():
    fed = Feeder(LOCKED, **REAL)
    fed.state(State.DISARMED)
    spoil(fed, "nan", 3)
    fed.state(State.ARMED)
    spoil(fed, "nan", 0.5)
    assert fed.feed(rhythm(4))


@pytest.mark.parametrize(
    ("said", "resumes"),
    [({}, False), ({"resume_within_s": None}, True), ({"drives_current": False}, True)],
)
def test_a_device_that_does_not_say_is_taken_to_need_a_person(said, resumes):
    fed = Feeder(LOCKED, rate_hz=RATE_HZ)
    device = {key: each for key, each in fed.device.for_welcome().items() if "resume" not in key}
    fed.STREAM = 8
    fed.send(wire.Welcome(1, fed.STREAM, 0, device | said))
    fed.state(State.ARMED)
    fed.feed(rhythm(3))
    spoil(fed, "railed", 2)
    assert bool(fed.feed(rhythm(4))) == resumes
