"""Gates, degrees, warnings and changes."""

import numpy as np
import pytest

from dbs_protocol.errors import InputError
from dbs_protocol.safety.states import State
from dbs_protocol.wire import messages as wire
from dbs_protocol.wire.records import Change
from support.devices import Feeder, cosine

RATE_HZ = 400
LOCKED = {"kind": "fixed-phase", "repeats": 1}


def feeder(strategy, **controller):
    return Feeder({"strategy": strategy, **controller}, rate_hz=RATE_HZ)


def rhythm(seconds):
    return cosine(seconds, 20, RATE_HZ)


def onsets_s(commands):
    return np.array([each.onset / 1e6 for each in commands])


def phase_deg(commands):
    return np.angle(np.exp(2j * np.pi * 20 * onsets_s(commands)).mean(), deg=True)


def currents_ma(commands):
    return [each.waveforms[0][1][0][1] / 1000 for each in commands]


def cautions(fed):
    return [
        each.detail for each in fed.core.take_records() if getattr(each, "name", "") == "caution"
    ]


def test_a_phase_in_degrees():
    fed = feeder(LOCKED | {"target_phase_deg": 90})
    assert phase_deg(fed.feed(rhythm(3))) == pytest.approx(90, abs=5)
    assert not cautions(fed)


@pytest.mark.parametrize("kind", ["fixed-phase", "vulnerable-phase"])
def test_degrees_given_as_radians_are_pointed_out(kind):
    fed = feeder({"kind": kind, "target_phase_rad": 90})
    fed.feed(rhythm(0.1))
    assert "means 117°. For 90°, give 1.571" in cautions(fed)[0]


def test_a_burst_that_fills_the_cycle_is_pointed_out_or_shortened():
    fed = feeder(LOCKED | {"repeats": 6})
    fed.feed(rhythm(3))
    (text,) = cautions(fed)
    assert "fills 77% of a cycle" in text
    fed = feeder(LOCKED | {"repeats": 6, "max_burst_cycles": 0.25})
    assert len(fed.feed(rhythm(3))) == pytest.approx(2 * 20, abs=2)
    assert not cautions(fed)


@pytest.mark.parametrize("estimator", ["linear-oscillator", "forecast"])
@pytest.mark.parametrize("gate", [{"min_amplitude": 1.35}, {"min_amplitude_percentile": 75}])
def test_the_amplitude_gate(gate, estimator):
    fed = feeder(LOCKED | gate, baseline_s=4, estimator={"kind": estimator})
    size = 1 - 0.5 * cosine(8, 0.5, RATE_HZ)
    noise = 0.01 * np.random.default_rng(0).standard_normal(len(size))
    times_s = onsets_s(fed.feed(size * rhythm(8) + noise))
    assert len(times_s) == pytest.approx(4 * 20 / 4, abs=5)
    assert (1 - 0.5 * np.cos(np.pi * times_s) > 1.15).all()


@pytest.mark.parametrize(
    "strategy",
    [
        LOCKED,
        {"kind": "continuous"},
        {"kind": "threshold", "ramp_up_s": 0.01, "onset_s": 0},
        {"kind": "vulnerable-phase", "adapt": "off", "gain_ma": -2, "bursts_per_cycle": 1},
    ],
    ids=lambda each: each["kind"],
)
def test_the_current_is_changed_only_inside_the_limits(strategy):
    fed = feeder(strategy)
    assert min(currents_ma(fed.feed(rhythm(3)))) == -1
    with pytest.raises(InputError, match=r"Nothing was changed.*amplitude"):
        fed.core.change(Change(current_ma=9))
    assert set(currents_ma(fed.feed(rhythm(0.5)))) == {-1}
    fed.core.change(Change(current_ma=0.25))
    assert set(currents_ma(fed.feed(rhythm(0.5)))) == {-0.25}


def test_self_tuning_s_current_can_be_capped():
    fed = feeder({"kind": "self-tuning"})
    fed.core.change(Change(current_ma=0.02))
    assert max(np.abs(currents_ma(fed.feed(rhythm(4))))) == 0.02
    for wrong in (Change(current_ma=2), Change(phase_deg=10)):
        with pytest.raises(InputError):
            fed.core.change(wrong)


def test_a_change_is_whole_or_nothing_and_outlasts_a_restart_of_the_device():
    fed = feeder(LOCKED)
    with pytest.raises(InputError):
        fed.core.change(Change(-90, 9))
    assert phase_deg(fed.feed(rhythm(3))) == pytest.approx(0, abs=5)
    fed.core.change(Change(120, 0.5))
    fed.STREAM, fed.sample = 8, 0
    fed.send(wire.Welcome(1, fed.STREAM, 0, fed.device.for_welcome()))
    fed.state(State.ARMED)
    commands = fed.feed(rhythm(3))
    assert (phase_deg(commands), set(currents_ma(commands))) == (pytest.approx(120, abs=5), {-0.5})
