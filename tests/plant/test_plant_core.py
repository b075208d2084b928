"""What becomes of a command: played, dropped, refused or cut."""

import math

import numpy as np
import pytest

from dbs_plant.rig import Block
from dbs_protocol.safety.states import State
from dbs_protocol.wire import messages as wire
from dbs_protocol.wire.records import Cutoff, Delivery, Event, Intent
from support.plant import PULSE, Rig, outcomes

TRAIN = ((0, ((1000, -100), (1000, 100), (8000, 0)) * 20),)


def test_a_pulse_starts_between_samples_at_its_tick():
    rig = Rig()
    assert rig.send(rig.command(lead=1250)) == []
    assert rig.advance() == []
    assert rig.charge == 0
    assert rig.advance() == [wire.Fate(rig.stream, 0, "delivered", "", 1250)]
    assert rig.charge == pytest.approx(-75)
    rig.advance(5)
    assert rig.charge == pytest.approx(0, abs=1e-9)


def test_a_late_command_is_dropped():
    rig = Rig()
    assert outcomes(rig.send(rig.command(), after_s=0.001001)) == [("late", "")]
    assert rig.advance(3) == []
    assert rig.charge == 0


@pytest.mark.parametrize(("delay_s", "expected"), [(0.001, []), (0.001001, [("late", "")])])
def test_a_clock_that_waits_applies_its_delay(delay_s, expected):
    rig = Rig(realtime=False, delay_s=delay_s)
    assert outcomes(rig.send(rig.command(), after_s=5.0)) == expected


def test_no_pulse_from_a_repeated_unknown_old_or_non_finite_frame():
    rig = Rig()
    first = rig.command()
    rig.send(first)
    assert outcomes(rig.send(first)) == [("refused", "repeated")]
    assert outcomes(rig.send(rig.command(9000))) == [("refused", "unknown_frame")]
    assert outcomes(rig.send(rig.command(9000, sequence=50))) == [("refused", "unknown_frame")]
    rig.advance(101)
    assert outcomes(rig.send(rig.command(sequence=1))) == [("refused", "stale")]
    rig.implant.model.reading = math.nan
    rig.advance()
    assert outcomes(rig.send(rig.command())) == [("refused", "non_finite")]


def test_a_stop_cancels_what_waits_finishes_what_plays_and_latches():
    rig = Rig()
    rig.send(rig.command())
    rig.advance(2)
    assert rig.charge < 0
    rig.send(rig.command(10_000))
    assert outcomes(rig.send(wire.Stop(), b"anyone")) == [("refused", "stopped")]
    rig.advance(20)
    assert rig.charge == pytest.approx(0, abs=1e-9)
    for message, peer in [
        (wire.Arm(rig.stream), b"holder"),
        (wire.Ready(rig.stream), b"holder"),
        (wire.Arm(rig.stream + 1), b"person"),
    ]:
        assert rig.send(message, peer)[-1].state is State.STOPPED
    assert rig.send(wire.Arm(rig.stream), b"person")[-1].state is State.ARMED


def test_a_shutdown_waits_for_the_waveform():
    rig = Rig()
    rig.send(rig.command())
    rig.advance(2)
    rig.core.shut_down()
    assert not rig.core.finished
    while not rig.core.finished:
        rig.advance()
    assert rig.charge == pytest.approx(0, abs=1e-9)


def test_a_command_is_late_or_stale_by_one_tick():
    rig = Rig()
    rig.advance(7)
    (fate,) = rig.send(rig.command(), after_s=0.0010001)
    assert fate == wire.Fate(rig.stream, 0, "late", "", 8001)
    rig.advance()
    assert rig.send(rig.command(), after_s=0.001) == []
    rig.advance()
    (fate,) = rig.send(rig.command(100_001))
    assert fate == wire.Fate(rig.stream, 2, "refused", "stale", 9000)
    rig.advance()
    assert rig.send(rig.command(100_000)) == []


def test_lateness_is_judged_on_the_device_s_clock():
    rig = Rig()
    rig.implant.skew_s = 0.002
    assert outcomes(rig.send(rig.command(1999))) == [("late", "")]
    rig.advance(10)
    rig.implant.skew_s = -0.005  # even so, what has been sampled is past
    assert outcomes(rig.send(rig.command(-1))) == [("late", "")]


def test_a_leading_silence_cannot_carry_a_pulse_past_the_watchdog():
    rig = Rig()
    delayed = ((0, ((50_000, 0), (49_001, 0), *PULSE[0][1])),)
    assert outcomes(rig.send(rig.command(1000, delayed))) == [("refused", "stale")]
    rig.advance()
    assert rig.send(rig.command(999, delayed)) == []


def test_what_the_gate_refuses_is_told_and_recorded_but_not_played():
    rig = Rig()
    command = rig.command(waveforms=((0, ((10, -3001), (30, 1000), (1, 10))),))
    (fate,) = rig.send(command, after_s=0.0005)
    assert fate == wire.Fate(rig.stream, 0, "refused", "amplitude", 500)
    assert rig.receivers == [b"holder"]
    assert Delivery(command, fate) in rig.core.take_records()
    rig.advance(5)
    assert not any(rig.charges)
    assert outcomes(rig.send(rig.command(waveforms=((0, ((10, 1),)),)))) == [
        ("refused", "unbalanced")
    ]


def test_ids_only_rise_and_a_newcomer_is_told_the_next():
    rig = Rig()
    assert rig.send(wire.Hello(1), b"new")[0].next_command == 0
    assert rig.send(rig.command(id=7)) == []
    rig.advance(10)
    assert outcomes(rig.send(rig.command(id=7))) == [("refused", "repeated")]
    assert rig.send(wire.Hello(1), b"new")[0].next_command == 8
    assert rig.send(rig.command(id=8)) == []


def test_only_the_holder_s_answers_to_this_stream_count():
    rig = Rig()
    rig.send(rig.command(), b"second")
    rig.send(rig.command(stream=rig.stream ^ 1))
    rig.send(wire.Ack(rig.stream, 0), b"second")
    rig.send(wire.Ack(rig.stream ^ 1, 0))
    rig.send(wire.Bye(""), b"second")
    assert rig.send(wire.Ready(rig.stream ^ 1), b"second") == []
    assert len(rig.core.ledger.open) == 1
    assert rig.events()[-1] == Event(0.0, "foreign_command", count=2)
    assert rig.send(wire.Ack(rig.stream, 0)) == []
    assert outcomes(rig.send(rig.command())) == [("refused", "unknown_frame")]
    rig.advance(5)
    assert not any(rig.charges)


def test_a_stop_cuts_a_train_at_its_next_balanced_point():
    rig = Rig()
    rig.send(rig.command(waveforms=TRAIN))
    rig.advance(12)
    assert rig.charge == pytest.approx(-100)
    cut = wire.Cut(rig.stream, 0, 12_000)
    status = wire.Status(rig.stream, State.STOPPED, "stop", 12_000)
    assert rig.send(wire.Stop(), b"person") == [cut, status, status]
    assert rig.receivers == [b"holder", b"holder", b"person"]
    rig.advance(200)
    assert rig.charges[12:] == [-100] + [0] * 200
    assert rig.core.journal.records[-1] == Cutoff(cut)
    assert Cutoff(cut) in rig.core.take_records()


def test_a_stop_in_a_leading_silence_lets_nothing_through():
    rig = Rig()
    rig.send(rig.command(waveforms=((0, ((50_000, 0), *PULSE[0][1])),)))
    rig.advance(10)
    rig.send(wire.Stop(), b"person")
    rig.advance(100)
    assert not any(rig.charges)


def test_a_waveform_is_no_longer_than_its_limit():
    rig = Rig()
    burst = ((100, -10), (200_000, 0)) * 2 + ((200, 10),)
    assert outcomes(rig.send(rig.command(waveforms=((0, burst),)))) == [
        ("refused", "waveform_length")
    ]


def test_the_intent_is_kept_before_a_pulse_plays_and_its_fate_after():
    rig = Rig()
    rig.send(command := rig.command())
    assert rig.core.journal.records == [Intent(command)]
    (fate,) = rig.advance(2)
    assert rig.core.journal.records[1:] == [Delivery(command, fate)]


def test_a_pulse_that_cannot_be_recorded_is_not_played():
    rig = Rig()
    rig.core.journal.full = True
    assert rig.send(rig.command()) == [wire.Fate(rig.stream, 0, "refused", "unrecorded", 0)]
    rig.advance(5)
    assert not any(rig.charges)


def test_an_arrival_is_judged_to_a_thousandth_of_a_tick():
    for after_s, expected in ((1000.0004e-6, []), (1000.0006e-6, [("late", "")])):
        rig = Rig()
        assert outcomes(rig.send(rig.command(), after_s=after_s)) == expected


def test_each_of_several_commands_in_one_answer_is_judged_alone():
    rig = Rig()
    several = ((0, 1000, PULSE), (0, 6000, PULSE), (1, 2000, PULSE), (2, 10, PULSE))
    answer = wire.Commands(rig.stream, 0, (*several, (3, 30_000, PULSE)))
    rig.core.ledger.stamp(0.0)
    assert outcomes(rig.send(answer, b"another")) == []
    assert outcomes(rig.send(wire.Commands(rig.stream ^ 1, 0, several))) == []
    assert [each.count for each in rig.events() if each.name == "foreign_command"] == [2]
    assert outcomes(rig.send(answer, after_s=0.0005)) == [
        ("refused", "repeated"),
        ("refused", "overlap"),
        ("late", ""),
    ]
    assert memoryview(rig.core.ledger.take().data).cast("d")[2] == pytest.approx(500)
    assert [each.id for each in rig.advance(40)] == [0, 3]
    assert rig.core.journal.records[0] == Intent(wire.Command(rig.stream, 0, 0, 1000, PULSE))
    again = wire.Commands(rig.stream, 0, ((4, 50_000, PULSE),))
    assert outcomes(rig.send(again)) == [("refused", "unknown_frame")]
    rig.advance()
    unseen = wire.Commands(rig.stream, 1, ((5, 50_000, PULSE), (6, 60_000, PULSE)))
    assert rig.send(unseen) == []


@pytest.mark.parametrize(
    ("used", "plays"), [((0,), True), ((1,), False), ((0, 1), False), ((), False), ((0, 2), False)]
)
def test_only_the_channels_that_the_holder_uses_must_be_finite(used, plays):
    rig = Rig(held=False)
    rig.core.device = rig.core.device.model_copy(update={"channels": ("a", "b")})
    samples = np.array([1.0, math.nan]).tobytes()
    rig.implant.advance = lambda now_s: [Block(0, samples, b"", False, 0.0)]
    rig.send(wire.Ready(rig.stream, used))
    rig.advance()
    assert outcomes(rig.send(rig.command())) == ([] if plays else [("refused", "non_finite")])


def test_before_any_holder_every_channel_counts():
    rig = Rig(held=False)
    rig.implant.model.reading = math.nan
    rig.advance()
    assert not rig.core.ledger.open[0].finite


def test_a_pulse_that_was_never_seen_is_settled_at_the_end():
    rig = Rig()
    rig.implant.abandon = lambda: rig.implant.settled.append((rig.command(), "uncertain", "u", 0))
    rig.core.close()
    assert outcomes(rig.replies()) == [("uncertain", "u")]
