"""A host that stalls, on a virtual clock."""

import numpy as np
import pytest

from dbs_protocol.wire import messages as wire
from support.devices import Feeder, cosine

LOCKED = {
    "baseline_s": 0.5,
    "estimator": {"kind": "linear-oscillator"},
    "strategy": {"kind": "fixed-phase", "repeats": 1},
}


def stalling(stall_s, seconds=20, **settings):
    """Each way, a message in 25 waits for up to `stall_s`. Give the leads and the onsets of the
    commands that were on time, in the second half."""
    fed, rng = Feeder(LOCKED | settings), np.random.default_rng(0)
    arrived_s, found = 0.0, []
    for sample, value in enumerate(cosine(seconds)):
        there_s, back_s = stall_s * rng.random(2) * (rng.random(2) < 0.04)
        arrived_s = max(arrived_s, sample / 1000 + there_s + 1e-9)
        for command in fed.feed([value], arrived_s):
            late = arrived_s + back_s > command.onset / 1e6
            fed.send(wire.Fate(fed.STREAM, command.id, "late" if late else "delivered", "", 0))
            if not late and sample > 500 * seconds:
                found.append((command.onset / 1e6 - sample / 1000, command.onset / 1e6))
    return np.array(found).T


def test_pulses_are_committed_beyond_the_stalls_at_no_cost_in_phase():
    (_, without), (_, onsets_s) = stalling(0.005, max_margin_cycles=0), stalling(0.005)
    assert len(without) < 196
    assert len(onsets_s) >= 199
    errors_deg = (360 * 20 * onsets_s + 180) % 360 - 180
    assert np.abs(errors_deg).max() < 2


@pytest.mark.parametrize(("stall_s", "most_s"), [(0, 0.0026), (0.02, 0.0025 + 0.05 / 8)])
def test_the_margin_is_no_more_than_is_needed_nor_than_its_share_of_a_cycle(stall_s, most_s):
    assert stalling(stall_s, 4)[0].max() <= most_s
