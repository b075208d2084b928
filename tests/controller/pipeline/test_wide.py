"""Compiled blocks must give exactly what single samples give."""

import numpy as np
import pytest

from dbs_controller.estimators.oscillator.device import LinearOscillator
from dbs_controller.pipeline import stream
from dbs_protocol.wire.records import Event, Series
from support.devices import Feeder, cosine

RATE_HZ = 6000
ESTIMATORS = [
    {"kind": "linear-oscillator", "high_pass": 0.3},
    {"kind": "linear-oscillator", "search_hz": (3, 45), "tracking_cycles": 12},
    {"kind": "forecast"},
    {"kind": "off"},
]


def feeder(estimator, block_size):
    strategy = {"kind": "fixed-phase", "repeats": 1}
    settings = {"baseline_s": 1, "estimator": estimator, "strategy": strategy}
    device = {"channels": ("other", "x"), "rate_hz": RATE_HZ, "artifact_free": False}
    return Feeder(settings | {"channel": "x"}, block_size=block_size, **device)


def outputs(estimator, block_size):
    rng = np.random.default_rng(0)
    signal = cosine(3, 21, RATE_HZ) + 0.05 * rng.standard_normal(3 * RATE_HZ)
    values = np.column_stack([rng.standard_normal(len(signal)), signal.round(2)])
    values[9000, 0] = values[10_500, 1] = np.nan
    values[12_000:12_100, 1] = 0.5
    fed, signals = feeder(estimator, block_size), []
    strategy = fed.core.pipeline.strategy
    step = strategy.step
    strategy.step = lambda now: (
        signals.append(np.array([*now.signal, now.bridged, now.confidence]).tobytes()) or step(now)
    )
    commands = fed.feed(values, blanked=rng.random(len(signal)) < 0.01)
    records = fed.core.take_records()
    return commands, signals, [each for each in records if isinstance(each, Series | Event)]


@pytest.mark.parametrize("block_size", [24, 35])
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_nothing_differs(monkeypatch, estimator, block_size):
    compiled = outputs(estimator, block_size)
    monkeypatch.setattr(stream, "is_wide", lambda device: False)
    plain = outputs(estimator, block_size)
    assert len(plain[0]) > 10 or estimator["kind"] == "off"
    assert compiled == plain


def test_few_samples_of_a_sound_signal_go_through_python(monkeypatch):
    fed, calls, step = feeder(ESTIMATORS[1], 30), [], LinearOscillator.step
    monkeypatch.setattr(LinearOscillator, "step", lambda *both: calls.append(1) or step(*both))
    fed.feed(np.repeat(cosine(3, 20, RATE_HZ)[:, None], 2, axis=1))
    assert 0 < len(calls) < 0.05 * 3 * RATE_HZ
