"""On tissue that does not respond, as with an isolator that is switched off."""

import numpy as np

from dbs_protocol.safety.states import State
from support.devices import Feeder, cosine

RATE_HZ = 400


def feeder(**strategy):
    return Feeder({"strategy": {"kind": "self-tuning", **strategy}}, rate_hz=RATE_HZ)


def pulses(fed, seconds):
    """Each one's onset in seconds, and its first phase's charge in nC."""
    noise = 0.05 * np.random.default_rng(fed.sample).standard_normal(round(seconds * RATE_HZ))
    commands = fed.feed(cosine(seconds, 20, RATE_HZ) + noise)
    charges_nc = [abs(np.prod(each.waveforms[0][1][0])) / 1e3 for each in commands]
    return np.array([each.onset / 1e6 for each in commands]), np.array(charges_nc)


def verdicts_s(fed):
    return [e.time_s for e in fed.core.take_records() if getattr(e, "name", "") == "no_effect"]


def test_it_is_silent_and_tries_again_from_its_smallest_probes_after_ever_longer_waits():
    fed = feeder(retry_after_s=2)
    onsets_s, charges_nc = pulses(fed, 18)
    assert charges_nc.max() > 20 * charges_nc[0]
    for verdict_s, wait_s in zip(verdicts_s(fed)[:2], (2, 4), strict=True):
        first = np.searchsorted(onsets_s, verdict_s)
        assert wait_s < onsets_s[first] - verdict_s < wait_s + 0.5
        assert charges_nc[first] < 2 * charges_nc[0]


def test_an_arming_ends_the_wait():
    fed = feeder()
    onsets_s, first_nc = pulses(fed, 10)
    assert onsets_s[-1] < verdicts_s(fed)[0] < 6
    fed.state(State.STOPPED)
    fed.state(State.ARMED)
    assert pulses(fed, 1)[1][0] < 2 * first_nc[0]


def test_probes_that_have_grown_begin_again_at_an_arming():
    fed = feeder()
    _, before_nc = pulses(fed, 2.5)
    assert not verdicts_s(fed)
    assert before_nc[-1] > 20 * before_nc[0]
    fed.state(State.STOPPED)
    fed.state(State.ARMED)
    assert pulses(fed, 1)[1][0] < 2 * before_nc[0]
