"""The gate's rules. The `armed` fixture runs each test as written and with all currents negated."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbs_protocol.safety.gate import Gate
from dbs_protocol.safety.limits import Limits
from dbs_protocol.safety.states import TRANSITIONS, State, Trigger
from dbs_protocol.wire.messages import Command
from support.audit import COARSE, TIGHT, audit, waveforms
from support.devices import device_info

LOOSE = dict.fromkeys(Limits.model_fields, 1000000000.0) | {
    "impedance_ohm": 1000.0,
    "min_rest_ms": 0.0,
}


def negated(waveform):
    return tuple((ticks, -steps) for ticks, steps in waveform)


class InvertedGate(Gate):
    """A gate that is shown every current with the opposite sign."""

    def __init__(self, device, limits, allow_unbalanced):
        if device.only_waveform:
            device = device.model_copy(update={"only_waveform": negated(device.only_waveform)})
        super().__init__(device, limits, allow_unbalanced)

    def admit(self, onset, waveforms):
        return super().admit(onset, tuple((index, negated(each)) for index, each in waveforms))


@pytest.fixture(params=[Gate, InvertedGate], ids=["as_written", "inverted"])
def gate_class(request):
    return request.param


@pytest.fixture
def armed(gate_class):
    def build(own=None, allow_unbalanced=False, device_allows=False, **device):
        info = device_info(
            **{"limits": Limits(**LOOSE), "allow_unbalanced": device_allows} | device
        )
        gate = gate_class(info, Limits(**LOOSE | (own or {})), allow_unbalanced)
        gate.trigger(Trigger.ARM)
        return gate

    return build


def biphasic(ticks=100, steps=100, channel=0):
    return ((channel, ((ticks, steps), (ticks, -steps))),)


def test_it_is_silent_until_armed(gate_class):
    assert gate_class(device_info(), Limits(), False).admit(0, biphasic()) == "disarmed"


@pytest.mark.parametrize("state", State)
def test_a_stop_is_accepted_in_every_state_and_only_arming_undoes_it(armed, state):
    gate = armed()
    gate.state = state
    gate.trigger(Trigger.STOP)
    for trigger in (Trigger.CLEAR, Trigger.FAULT, Trigger.CLEAR):
        gate.trigger(trigger)
        assert gate.admit(0, biphasic()) == "stopped"
    gate.trigger(Trigger.ARM)
    assert gate.admit(0, biphasic()) is None


def test_a_fault_clears_only_back_to_where_a_person_had_armed(armed):
    sources = {state for state, row in TRANSITIONS.items() if State.FAULT in row.values()}
    assert sources == {State.ARMED}
    gate = armed()
    gate.trigger(Trigger.FAULT)
    assert gate.admit(0, biphasic()) == "fault"
    gate.trigger(Trigger.CLEAR)
    assert gate.admit(0, biphasic()) is None


@pytest.mark.parametrize("whose", ["own", "device"])
@pytest.mark.parametrize(
    ("limits", "at", "over", "reason"),
    [
        ({"max_amplitude_ma": 0.3}, (100, 300), (100, 301), "amplitude"),
        ({"compliance_v": 5.0, "impedance_ohm": 2000.0}, (10, 2500), (10, 2501), "compliance"),
        ({"max_phase_width_us": 450.0}, (450, 1), (451, 1), "phase_width"),
        ({"max_phase_charge_nc": 0.5}, (500, 1), (501, 1), "phase_charge"),
        (
            {"max_charge_density_uc_cm2": 30.0, "contact_area_cm2": 0.06},
            (60, 30_000),
            (60, 30_001),
            "charge_density",
        ),
        ({"max_waveform_ms": 0.9}, (450, 1), (451, 1), "waveform_length"),
        ({"max_window_charge_nc": 2.0}, (1000, 1), (1001, 1), "window_charge"),
    ],
)
def test_each_limit_from_both_sides(armed, limits, at, over, reason, whose):
    def gate():
        return armed(limits) if whose == "own" else armed(limits=Limits(**LOOSE | limits))

    assert gate().admit(0, biphasic(*at)) is None
    assert gate().admit(0, biphasic(*over)) == reason


@pytest.mark.parametrize(("ours", "theirs"), [(False, False), (True, False), (False, True)])
def test_one_step_for_one_tick_is_unbalanced_unless_both_sides_allow_it(armed, ours, theirs):
    waveform = ((0, ((100, 50), (100, -50), (1, 1))),)
    assert armed(None, ours, theirs).admit(0, waveform) == "unbalanced"
    assert armed(None, True, True).admit(0, waveform) is None


def test_channels_do_not_balance_each_other(armed):
    assert armed().admit(0, ((0, ((10, 5),)), (1, ((10, -5),)))) == "unbalanced"


@pytest.mark.parametrize(
    ("waveforms", "reason"),
    [
        ((), "empty"),
        (((0, ()),), "empty"),
        (((0, ((10, 0),)),), "empty"),
        (((0, ((10, 5), (-10, 5))),), "empty"),
        (((0, ((0, 5), (1, 5), (1, -5))),), "empty"),
        (biphasic(channel=2), "channel"),
        (biphasic(channel=-1), "channel"),
        (biphasic() + biphasic(), "channel"),
    ],
)
def test_nonsense(armed, waveforms, reason):
    assert armed().admit(0, waveforms) == reason


def test_a_phase_cannot_be_split_to_hide_it(armed):
    split = ((0, ((60, 1), (60, 2), (60, -3))),)
    assert armed({"max_phase_width_us": 100}).admit(0, split) == "phase_width"
    paused = ((0, ((60, 1), (1, 0), (60, 1), (60, -2))),)
    assert armed({"max_phase_width_us": 100}).admit(0, paused) is None
    swing = ((0, ((60, -1), (60, 1), (1, 0), (60, 1), (60, -1))),)
    assert armed({"max_phase_charge_nc": 0.1}).admit(0, swing) == "phase_charge"
    ratchet = ((0, ((90, 1), (1, -1), (90, 1), (90, -1), (1, 1), (90, -1))),)
    assert armed({"max_phase_charge_nc": 0.1}).admit(0, ratchet) == "phase_charge"


def test_a_phase_continues_into_a_command_that_adjoins(armed):
    gate = armed({"max_phase_width_us": 150})
    assert gate.admit(0, biphasic(100, 5)) is None
    assert gate.admit(200, biphasic(100, -5)) == "phase_width"
    assert gate.admit(201, biphasic(100, -5)) is None


def test_any_pause_ends_a_phase_s_width(armed):
    gate = armed({"max_phase_width_us": 100, "min_rest_ms": 2})
    assert gate.admit(0, biphasic(100, 5)) is None
    assert gate.admit(201, biphasic(100, -5)) is None


@pytest.mark.parametrize("whose", ["own", "device"])
@pytest.mark.parametrize(
    ("rest", "reason"),
    [(0, "phase_charge"), (1, "phase_charge"), (2000, "phase_charge"), (2001, None)],
)
def test_only_a_full_rest_ends_a_phase_s_charge(armed, rest, reason, whose):
    limits = {"max_phase_charge_nc": 1.0, "min_rest_ms": 2.0005}
    for steps, expected in ((4, None), (5, reason)):
        gate = armed(limits) if whose == "own" else armed(limits=Limits(**LOOSE | limits))
        assert gate.admit(0, biphasic(100, 6)) is None
        assert gate.admit(200 + rest, biphasic(100, -steps)) == expected


@pytest.mark.parametrize("trigger", [Trigger.STOP, Trigger.FAULT, Trigger.LAPSE])
def test_after_an_interruption_every_used_channel_rests_once(armed, trigger):
    gate = armed({"min_rest_ms": 2, "max_phase_charge_nc": 10})
    assert gate.busy_until == 0
    assert gate.admit(100, biphasic()) is None
    gate.trigger(Trigger.ARM)
    assert gate.busy_until == 300
    for each in (trigger, Trigger.CLEAR, Trigger.ARM) * 2:
        gate.trigger(each)
        assert gate.busy_until == 2300
    assert gate.admit(2299, biphasic()) == "overlap"
    assert gate.admit(0, biphasic(channel=1)) is None
    assert gate.busy_until == 2300
    assert gate.admit(2300, biphasic(steps=-100)) is None


@pytest.mark.parametrize(
    ("limits", "reason"),
    [({"max_amplitude_ma": 0.1}, "amplitude"), ({"compliance_v": 0.1}, "compliance")],
)
@pytest.mark.parametrize("order", [1, -1])
def test_one_phase_alone_can_be_too_strong(armed, limits, reason, order):
    lopsided = ((1, 101), (101, -1))[::order]
    assert armed(limits).admit(0, ((0, lopsided),)) == reason


def test_silences_count_toward_a_waveform_s_length(armed):
    pulse = biphasic()[0][1]
    for waveform in (((801, 0), *pulse), (*pulse, (801, 0)), (pulse[0], (801, 0), pulse[1])):
        assert armed({"max_waveform_ms": 1}).admit(5000, ((0, waveform),)) == "waveform_length"


def test_waveforms_may_touch_but_not_overlap(armed):
    gate = armed()
    assert gate.admit(1000, biphasic()) is None
    assert gate.admit(1199, biphasic()) == "overlap"
    assert gate.admit(0, biphasic()) == "overlap"
    assert gate.admit(1199, biphasic(channel=1)) is None
    assert gate.admit(1200, biphasic()) is None


@pytest.mark.parametrize(
    ("limits", "reason"),
    [({"max_pulse_rate_hz": 3}, "pulse_rate"), ({"max_window_charge_nc": 60}, "window_charge")],
)
def test_the_window_slides(armed, limits, reason):
    gate = armed(limits)
    assert [gate.admit(onset, biphasic()) for onset in (0, 1000, 2000)] == [None] * 3
    assert gate.admit(1_000_199, biphasic()) == reason
    assert gate.admit(1_000_200, biphasic()) is None
    assert gate.admit(1_000_400, biphasic()) == reason
    later = [gate.admit(5_000_000 + 1000 * index, biphasic()) for index in range(4)]
    assert later == [None, None, None, reason]


@pytest.mark.parametrize(
    ("limits", "reason"),
    [({"max_pulse_rate_hz": 3}, "pulse_rate"), ({"max_window_charge_nc": 60}, "window_charge")],
)
def test_what_leaves_the_window_makes_only_its_own_room(armed, limits, reason):
    gate = armed(limits)
    assert [gate.admit(onset, biphasic()) for onset in (0, 1000, 2000)] == [None] * 3
    assert gate.admit(1_000_200, ((0, biphasic()[0][1] * 2),)) == reason


def test_the_pulses_inside_one_command_count(armed):
    train = ((10, 1), (10, 0), (10, 1), (10, 0), (10, 1), (30, -1))
    assert armed({"max_pulse_rate_hz": 3}).admit(0, ((0, train),)) is None
    assert armed({"max_pulse_rate_hz": 2}).admit(0, ((0, train),)) == "pulse_rate"


def test_a_phase_of_several_levels_is_one_pulse(armed):
    stairs = ((10, 1), (10, 2), (10, -2), (10, -1))
    assert armed({"max_pulse_rate_hz": 1}).admit(0, ((0, stairs),)) is None


def test_a_refused_command_uses_nothing_up(armed):
    gate = armed({"max_pulse_rate_hz": 1, "max_amplitude_ma": 1})
    assert gate.admit(0, biphasic() + biphasic(steps=5000, channel=1)) == "amplitude"
    assert gate.admit(0, biphasic()) is None


def test_a_device_may_play_biphasic_pulses_only(armed):
    assert armed(shapes="biphasic").admit(0, ((0, ((10, 4), (5, 0), (20, -2))),)) is None
    assert armed(shapes="biphasic").admit(0, ((0, ((10, 4), (10, -1), (10, -3))),)) == "shape"


@pytest.mark.parametrize(
    "waveform",
    [
        ((10, 4), (5, 1), (15, -3)),
        ((10, 4), (10, 2)),
        ((10, 4), (10, 0)),
    ],
)
def test_a_biphasic_pulse_has_opposite_phases_and_no_current_between_them(armed, waveform):
    assert armed(None, True, True, shapes="biphasic").admit(0, ((0, waveform),)) == "shape"


def test_nothing_reaches_past_the_end_of_the_stream(armed):
    assert armed(end_tick=1000).admit(801, biphasic()) == "end_of_stream"
    assert armed(end_tick=1000).admit(800, biphasic()) is None


@settings(max_examples=200)
@given(st.lists(st.tuples(st.integers(-3, 60), st.integers(0, 1), waveforms), max_size=60))
def test_whatever_passes_is_within_every_limit(armed, requests):
    gate = armed(limits=TIGHT, **COARSE)
    onset, passed = 0, []
    for wait, channel, waveform in requests:
        onset = max(0, onset + wait)
        if gate.admit(onset, ((channel, waveform),)) is None:
            passed.append(Command(0, 0, 0, onset, ((channel, waveform),)))
    audit(passed, device_info(**COARSE), TIGHT)


def test_a_long_waveform_that_is_remembered_is_still_judged_where_it_stands(armed):
    gate = armed({"max_phase_width_us": 150})
    long = ((0, ((100, 5), *((10, -5), (10, 5)) * 10, (200, 0), (150, -10), (100, 10))),)
    assert gate.admit(0, long) is None
    end = gate.busy_until
    assert [gate.admit(onset, long) for onset in (0, end, end + 1)] == [
        "overlap",
        "phase_width",
        None,
    ]
    assert gate.busy_until == 2 * end + 1


def test_a_stimulator_with_one_waveform_gets_no_other(armed):
    gate = armed(only_waveform=biphasic()[0][1])
    assert gate.admit(0, biphasic(steps=99)) == "shape"
    assert gate.admit(0, biphasic()) is None
