"""What every stage must do, alone and in the default chain."""

import numpy as np
import pytest

from dbs_controller import compiled
from dbs_controller.stages import STAGES
from dbs_controller.stages.block import Segment
from support.chains import RATE_HZ, through
from support.signals import ecg, tissue

SETTINGS = {kind: [{"kind": kind}] for kind in STAGES.built_in} | {
    "band-pass": [{"kind": "band-pass", "low_hz": 2, "high_hz": 60}],
    "notch": [{"kind": "notch", "frequency_hz": 31}],
    "default": None,
}
EACH = pytest.mark.parametrize("stages", SETTINGS.values(), ids=SETTINGS)
PULSES = [Segment(700.3, 701.1, 0, -1.0), Segment(701.1, 704.0, 0, 0.3)]


def signal(seconds=7, rate_hz=RATE_HZ):
    """Every stage has something to do on the first channel. The second is clean."""
    time_s, clean = np.arange(seconds * rate_hz) / rate_hz, tissue(rate_hz, seconds)
    first = clean + ecg(time_s) + 30 * np.sin(2 * np.pi * 31 * time_s)
    first[(time_s > 5.5) & (time_s < 5.51)] += 5000
    first[round(6.2 * rate_hz)] = np.nan
    return np.column_stack([first, clean[::-1]])


def assert_same(first, second):
    np.testing.assert_array_equal(first.samples, second.samples)
    np.testing.assert_array_equal(first.valid, second.valid)
    assert first.reports == second.reports


@EACH
def test_neither_block_size_nor_idle_time_changes_the_output(stages):
    first = through(stages, signal(), block_size=2, idle=True, segments=PULSES)
    assert_same(first, through(stages, signal(), block_size=37, segments=PULSES))


@EACH
def test_it_is_causal_finite_and_leaves_its_input_alone(stages):
    given, changed = signal(), signal()
    changed[1500:] *= -3
    first, second = through(stages, given), through(stages, changed)
    np.testing.assert_array_equal(first.samples[:1500], second.samples[:1500])
    np.testing.assert_array_equal(given, signal())
    assert np.isfinite(first.samples).all()
    assert not first.valid[np.isnan(given)].any()


@EACH
def test_one_channel_s_artifacts_leave_the_other_alone(stages):
    both, alone = through(stages, signal()), through(stages, signal()[:, 1:])
    np.testing.assert_array_equal(both.samples[:, 1:], alone.samples)
    np.testing.assert_array_equal(both.valid[:, 1:], alone.valid)


def test_compiled_loops_give_what_python_gives(monkeypatch):
    given, pulses = signal(rate_hz=3000), PULSES
    compiled.compile_kernels()
    fast = through(None, given, 3000, 30, segments=pulses)
    for each in compiled.KERNELS:
        monkeypatch.setattr(each, "run", each.run.py_func)
    assert_same(fast, through(None, given, 3000, 30, segments=pulses))
    assert {"line", "heartbeat", "pop", "non_finite"} <= {each.name for each in fast.reports}
