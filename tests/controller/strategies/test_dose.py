"""A strategy gives the dose that was set, or says that it cannot."""

import numpy as np
import pytest

import dbsloop
from dbs_protocol.errors import InputError
from dbs_protocol.safety.limits import Limits
from dbs_protocol.wire.records import Change
from dbsloop.config import load_config
from dbsloop.design.cache import table_path, with_table
from dbsloop.session.inline import run_inline
from support.devices import Feeder, cosine

RATE_HZ = 400
# At 90 µs a phase, 130 pulses a second of 0.4 mA come to 9360 nC.
LOW = Limits(max_window_charge_nc=10_000)
TRAINS = [
    {"kind": "continuous", "current_ma": -0.1},
    {"kind": "threshold", "max_current_ma": 0.1},
    {"kind": "fixed-phase", "current_ma": -0.1, "repeats": 6},
]


def rhythm(seconds):
    return cosine(seconds, 20, RATE_HZ)


def cautions(fed):
    return [e.detail for e in fed.core.take_records() if getattr(e, "name", "") == "caution"]


def peak_ma(commands, step_ma=0.001):
    return step_ma * max(abs(steps) for each in commands for _, steps in each.waveforms[0][1])


@pytest.mark.parametrize("strategy", TRAINS, ids=lambda each: each["kind"])
def test_set_refuses_a_current_that_the_limit_on_a_second_would_thin(strategy):
    fed = Feeder({"strategy": strategy}, rate_hz=RATE_HZ, limits=LOW)
    fed.feed(rhythm(3))
    with pytest.raises(InputError, match=r"nC a second.*max_window_charge_nc allows 10000"):
        fed.core.change(Change(current_ma=1.3))
    assert peak_ma(fed.feed(rhythm(1))) == 0.1
    fed.core.change(Change(current_ma=0.4))
    fed.feed(rhythm(1))
    assert len(fed.feed(rhythm(1))) >= 119


@pytest.mark.parametrize(
    ("strategy", "limit"),
    [
        ({"kind": "continuous"}, "max_window_charge_nc"),
        ({"kind": "threshold"}, "max_window_charge_nc"),
        ({"kind": "continuous", "current_ma": -0.01, "rate_hz": 600}, "max_pulse_rate_hz"),
    ],
)
def test_a_train_that_would_be_thinned_does_not_start(strategy, limit):
    assert limit in str(Feeder({"strategy": strategy}, limits=LOW).core.failure)


def test_a_train_that_equals_its_limit_starts():
    limits = Limits(max_pulse_rate_hz=130, max_window_charge_nc=23_400)
    assert not Feeder({"strategy": {"kind": "continuous"}}, limits=limits).core.failure


def test_pulses_that_the_rhythm_s_pace_takes_past_a_limit_are_warned_of_and_can_be_lowered():
    fed = Feeder({"strategy": TRAINS[2] | {"current_ma": -2}}, rate_hz=RATE_HZ, limits=LOW)
    fed.feed(rhythm(3))
    assert sum("dropped to keep within limits.max_window" in each for each in cautions(fed)) == 1
    fed.core.change(Change(current_ma=1))  # still too much, but less
    assert peak_ma(fed.feed(rhythm(2))) == 1


@pytest.mark.parametrize(
    "strategy",
    [{"kind": "threshold"}, {"kind": "vulnerable-phase", "adapt": "off", "gain_ma": -5}],
    ids=lambda each: each["kind"],
)
def test_no_current_is_rounded_up_past_its_cap(strategy):
    fed = Feeder({"strategy": strategy | {"max_current_ma": 0.28}}, rate_hz=RATE_HZ, step_ma=0.1)
    assert peak_ma(fed.feed(rhythm(3)), 0.1) == pytest.approx(0.2)
    fed.core.change(Change(current_ma=0.49))
    assert peak_ma(fed.feed(rhythm(1)), 0.1) == pytest.approx(0.4)


def test_the_centroid_s_test_pulses_keep_to_its_cap():
    changes = {"controller.strategy.max_current_ma": 0.2}
    run = dbsloop.run("centroid", changes, clock="inline", duration_s=2.5)
    assert np.abs(run.stimulation["current_ma"]).max() == 0.2


def test_a_recharge_that_is_stronger_than_the_current_is_warned_of():
    fed = Feeder({"strategy": {"kind": "continuous", "burst": {"width_us": 180}}})
    assert "current_ma is -1, but pulses reach 2 mA" in cautions(fed)[0]


def test_a_condition_that_is_stronger_than_the_strategy_is_warned_of():
    conditions = [{"strategy": {"kind": "continuous", "current_ma": -1}}, {"control": "none"}]
    fed = Feeder({"strategy": TRAINS[2]}, experiment={"conditions": conditions})
    assert "current_ma is -0.1, but pulses reach 1 mA" in cautions(fed)[0]


@pytest.mark.parametrize(
    "preset", ["self-tuning", "clinical", "vulnerable-phase", "centroid", "network-balanced"]
)
def test_no_pulse_is_larger_than_the_strategy_states(preset):
    config = load_config(preset, {"clock": "inline", "duration_s": 3.2})
    plant, controller = (
        config.plant_core(),
        with_table(config, table_path(config)).controller_core(),
    )
    records = []
    run_inline(plant, controller, lambda _, batch: records.extend(batch), lambda: False)
    waveforms = [w for each in records if hasattr(each, "fate") for _, w in each.command.waveforms]
    steps = max(abs(steps) for each in waveforms for _, steps in each)
    charge = max(np.abs(np.cumsum(np.prod(each, axis=1))).max() for each in waveforms)
    stated, device = controller.pipeline.strategy.largest_pulse(), plant.device
    assert 0 < steps * device.step_ma <= stated.current_ma + 1e-9
    assert charge * device.step_ma * 1e6 / device.tick_hz <= stated.phase_nc + 1e-9
