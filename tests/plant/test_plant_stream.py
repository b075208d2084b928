"""The core's stream: its welcome, frames, timing and end."""

import pytest

from dbs_plant.core import PlantCore
from dbs_plant.emulated.implant import Implant
from dbs_plant.rig import Block, Session
from dbs_plant.settings import PlantSettings
from dbs_protocol.safety.states import State
from dbs_protocol.wire import messages as wire
from dbs_protocol.wire.device import DeviceInfo
from dbs_protocol.wire.records import Event
from support.plant import CapacitorSettings, Rig, outcomes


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


def test_a_frame_tells_its_age_which_is_no_lateness_in_sending():
    rig = Rig(held=False)
    rig.implant.advance = lambda now_s: [Block(0, bytes(8), b"", True, 0.25, 0.5000014)]
    rig.advance()
    assert rig.frame.age_us == 500_001
    assert rig.core.ledger.open[0].due_s == pytest.approx(0.75, abs=1e-5)


def test_the_controller_is_told_before_a_driver_closes_and_a_failure_there_is_recorded():
    rig, told = Rig(duration_s=0.02), []
    rig.advance(19)

    def close():
        assert told[-1] == wire.Bye("finished")
        raise OSError("unplugged")

    rig.implant.close = close
    with pytest.raises(OSError, match="unplugged"):
        rig.core.close(lambda: told.extend(rig.replies()))
    assert rig.core.journal.records[-1] == Event(rig.core.time_s, "end", "failed")
