import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbs_protocol.safety.waveform import for_device, is_biphasic, quantize
from support.devices import device_info

pieces = st.tuples(st.floats(1e-6, 0.01), st.floats(-5, 5, allow_subnormal=False))


@settings(max_examples=500)
@given(
    st.lists(pieces, min_size=1, max_size=12),
    st.floats(1e-5, 0.02),
    st.sampled_from([20_000, 30_000, 1_000_000]),
    st.sampled_from([1e-5, 0.001, 0.1]),
)
def test_a_balanced_shape_stays_exactly_balanced_and_does_not_grow(shape, last_s, tick_hz, step):
    shape = [*shape, (last_s, -sum(seconds * ma for seconds, ma in shape) / last_s)]
    waveform = quantize(shape, tick_hz, step)
    assert sum(ticks * steps for ticks, steps in waveform) == 0
    peak = math.ceil(max(abs(ma) for _, ma in shape) / step)
    assert all(ticks >= 1 and abs(steps) <= peak for ticks, steps in waveform)


def test_a_shape_on_the_grid_is_unchanged():
    shape = [(300e-6, -1.0), (0.009, 0.0), (0.003, 0.1)]
    assert quantize(shape, 10**6, 0.001) == ((300, -1000), (9000, 0), (3000, 100))


def test_the_recharge_absorbs_the_rounding_and_the_pulse_keeps_its_shape():
    assert quantize([(100e-6, -0.7), (1000e-6, 0.07)], 10**6, 0.1) == (
        (100, -7),
        (700, 1),
        (300, 0),
    )


def test_an_unbalanced_shape_is_left_for_the_gate_to_refuse():
    assert quantize([(1e-4, 1.0), (1e-4, -0.9)], 10**6, 0.1) == ((100, 10), (100, -9))


def test_a_shape_below_one_step_is_nothing():
    assert quantize([(1e-4, 0.01), (1e-4, -0.01)], 10**6, 0.1) == ()


@pytest.mark.parametrize("piece", [(math.nan, 1), (1, math.nan), (1, math.inf), (-1, 1)])
def test_impossible_pieces(piece):
    with pytest.raises(ValueError, match="a piece of"):
        quantize([piece], 10**6, 0.001)


@given(st.floats(1e-4, 1e-2), st.floats(1e-4, 1e-2), st.floats(-3, 3), st.sampled_from([0, 1e-3]))
def test_a_biphasic_device_gets_two_levels_in_exact_balance(first_s, second_s, current, gap_s):
    device = device_info(shapes="biphasic", tick_hz=20_000, step_ma=0.01)
    shape = [(first_s, current), (gap_s, 0.0), (second_s, -current * first_s / second_s)]
    waveform = for_device(shape, device)
    assert waveform == () or is_biphasic(waveform)
    assert sum(ticks * steps for ticks, steps in waveform) == 0
    assert all(abs(steps) <= max(abs(ma) for _, ma in shape) / 0.01 + 1 for _, steps in waveform)
