import math

import numpy as np
import pytest

from dbs_plant.core import PlantCore
from dbs_plant.emulated.implant import Implant
from dbs_plant.rig import Block, Session
from dbs_plant.settings import PlantSettings
from dbs_protocol.safety.states import State
from dbs_protocol.wire import messages as wire
from dbs_protocol.wire.device import DeviceInfo
from dbs_protocol.wire.records import Cutoff, Delivery, Event, Intent
from support.plant import PULSE, CapacitorSettings, Rig, outcomes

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


def test_each_answer_is_timed():
    rig = Rig()
    for answer in (lambda: wire.Ack(rig.stream, 0), rig.command):
        rig.core.ledger.stamp(rig.core.time_s)
        rig.send(answer(), after_s=0.0003)
        rig.advance()
    rows = memoryview(rig.core.ledger.take().data).cast("d")
    assert rows[2::4].tolist() == pytest.approx([300, 300])


def test_what_is_no_message_is_named_and_ignored():
    rig = Rig()
    rig.advance(5)
    rig.events()
    stop = wire.encode([12, bytes(wire.MAX_MESSAGE_BYTES - 7)])
    for raw in (stop + b"\0", b"\xc1", wire.encode(wire.Reject("mismatch", "no channel"))):
        rig.core.receive(b"holder", raw, 0.0)
    oversized, malformed, rejected = rig.events()
    assert oversized == Event(0.005, "oversized", "1048577 bytes")
    assert (malformed.time_s, malformed.name) == (0.005, "malformed")
    assert "opcode" in malformed.detail
    assert rejected == Event(0.005, "rejected", "no channel")
    rig.core.receive(b"holder", stop, 0.0)
    assert rig.state == ("stopped", "stop")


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


@pytest.mark.parametrize(
    ("ending", "bye", "end"),
    [
        ("duration", "finished", "finished"),
        ("signal", "shutdown", "shutdown"),
        ("crash", "shutdown", "failed"),
    ],
)
def test_the_end_says_how_it_came(ending, bye, end):
    rig = Rig(duration_s=0.02)
    rig.advance(19 if ending == "duration" else 2)
    if ending == "signal":
        rig.core.shut_down()
        rig.arm()
        assert rig.state == ("stopped", "shutdown")
    elif ending == "crash":
        rig.send(rig.command())
    rig.core.close()
    replies = rig.replies()
    assert replies[-1] == wire.Bye(bye)
    assert outcomes(replies) == [("refused", "end_of_stream")] * (ending == "crash")
    assert rig.core.journal.records[-1] == Event(rig.core.time_s, "end", end)
    assert rig.core.journal.records[-1] in rig.events()
    assert not rig.core.ledger.open


def test_the_welcome_suits_a_controller_of_the_first_release():
    (welcome,) = (rig := Rig()).send(wire.Hello(1), b"new")
    assert len(welcome.device["limits"]) == 9, "it would refuse any other key here"
    assert DeviceInfo.model_validate(welcome.device) == rig.core.device


def test_another_version_is_told_so():
    (reply,) = (rig := Rig()).send(wire.Hello(2), b"new")
    assert (reply.reason, reply.detail) == ("version", "the device speaks version 1, not 2")
    assert rig.receivers == [b"new"]
    assert rig.events()[-1] == Event(0.0, "version", reply.detail)


def test_a_new_core_describes_itself_and_needs_no_journal():
    implant = Implant(PlantSettings(model=CapacitorSettings()), Session(allow_unbalanced=True))
    implant.facts = {"frequency_hz": 20.0}
    core = PlantCore(implant)
    assert core.take_records()[:2] == [
        Event(0.0, "device", values={"stream": core.stream, **implant.device.model_dump()}),
        Event(0.0, "model", values={"frequency_hz": 20.0}),
    ]
    core.receive(b"holder", wire.encode(wire.Ready(core.stream)), 0.0)
    core.advance(0.0)
    unbalanced = wire.Command(core.stream, 0, 0, 0, ((0, ((10, 1),)),))
    core.receive(b"holder", wire.encode(unbalanced), 0.0)
    core.advance(0.0)
    assert wire.decode_from_device(core.outbox[-1][1]).outcome == "delivered"


def test_several_blocks_in_one_turn_each_get_a_frame_unless_a_fault_takes_it():
    faults = [
        {"kind": "quiet", "duration_ms": 0.5},
        {"kind": "drop", "at_s": 0.002, "duration_ms": 0.5},
    ]
    implant = Implant(
        PlantSettings(model=CapacitorSettings(), faults=faults), Session(realtime=True)
    )
    core, advance, times_s = PlantCore(implant, 0.0, implant.faults), implant.advance, []

    def four_blocks(now_s):
        times_s.append(now_s)
        blocks = [block for _ in range(4) for block in advance(now_s)]
        implant.skew_s = 0.0005
        return blocks

    implant.advance = four_blocks
    frames = [wire.decode_from_device(raw) for raw in core.advance(0.003)]
    assert [(frame.sequence, frame.first_sample) for frame in frames] == [(0, 1), (2, 3)]
    core.ledger.stamp(0.003)
    core.ledger.give_up()
    lateness_us = memoryview(core.ledger.take().data).cast("d")[1::4].tolist()
    assert (times_s, lateness_us) == ([0.003], pytest.approx([2500, 1500, 500]))


def test_the_watchdogs_start_with_the_stream():
    rig = Rig(held=False)
    rig.core.holder = b"holder"
    rig.core.watch(0.101)
    assert rig.state == ("fault", "watchdog")


def test_an_arrival_is_judged_to_a_thousandth_of_a_tick():
    for after_s, expected in ((1000.0004e-6, []), (1000.0006e-6, [("late", "")])):
        rig = Rig()
        assert outcomes(rig.send(rig.command(), after_s=after_s)) == expected


def test_a_holder_that_has_lost_frames_is_told_the_state_again():
    rig = Rig()
    assert rig.send(wire.Ack(rig.stream, rig.frame.sequence)) == []
    rig.advance(2)
    (status,) = rig.send(wire.Ack(rig.stream, rig.frame.sequence))
    assert (status.state, rig.receivers) == (State.ARMED, [b"holder"])


def test_working_ahead_waits_for_the_answer_and_changes_only_when_the_work_is_done():
    plain, ahead = Rig(), Rig()
    ahead.core.work_ahead()
    assert ahead.core.time_s == 0
    for rig in (plain, ahead):
        rig.send(rig.command(lead=500))
    for _ in range(2):
        ahead.core.work_ahead()
    assert (ahead.core.time_s, outcomes(ahead.replies())) == (0.001, [("delivered", "")])
    for rig in (plain, ahead):
        rig.advance(6)
    assert ahead.charges == plain.charges
    assert min(plain.charges) < 0


def test_a_plant_that_is_ending_does_not_work_ahead():
    rig = Rig()
    rig.send(wire.Ack(rig.stream, 0))
    rig.core.shut_down()
    rig.core.work_ahead()
    assert rig.core.time_s == 0


def test_an_answer_in_its_turn_brings_no_status():
    rig = Rig()
    rig.advance(3)
    assert rig.send(wire.Ack(rig.stream, 0)) == []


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


def test_a_frame_tells_its_age_which_is_no_lateness_in_sending():
    rig = Rig(held=False)
    rig.implant.advance = lambda now_s: [Block(0, bytes(8), b"", True, 0.25, 0.5000014)]
    rig.advance()
    assert rig.frame.age_us == 500_001
    assert rig.core.ledger.open[0].due_s == pytest.approx(0.75, abs=1e-5)


def test_a_pulse_that_was_never_seen_is_settled_at_the_end():
    rig = Rig()
    rig.implant.abandon = lambda: rig.implant.settled.append((rig.command(), "uncertain", "u", 0))
    rig.core.close()
    assert outcomes(rig.replies()) == [("uncertain", "u")]
