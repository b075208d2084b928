"""What holds stimulation back, what lets it go on, and when that takes a person."""

import pytest

from dbs_protocol.safety.states import State
from dbs_protocol.wire import messages as wire
from dbs_protocol.wire.records import Event
from support.plant import Rig, outcomes

either = pytest.mark.parametrize("real", [False, True])


def armed(real=True, **options):
    rig = Rig(real=real, **options)
    assert rig.arm().state is State.ARMED
    return rig


def holder_silent(rig, frames):
    rig.live(100 + frames, peer=None)


def source_quiet(rig, frames):
    rig.implant.due_s = 1e9
    for index in range(1, 101 + frames):
        rig.send(wire.Heartbeat(), after_s=index / 1000)
        rig.core.watch(rig.core.time_s + index / 1000)
    rig.implant.time_s += index / 1000
    rig.implant._next_sample += index


def recorder_silent(rig, frames):
    rig.core.journal.recorder_works = False
    rig.live(frames)
    rig.core.journal.recorder_works = True


FAULTS = {
    "watchdog": holder_silent,
    "source_quiet": source_quiet,
    "recorder_silent": recorder_silent,
}
each_fault = pytest.mark.parametrize("cause", FAULTS)


def test_a_real_output_starts_disarmed_and_a_simulated_one_armed():
    rig = Rig(real=True)
    assert rig.state == ("disarmed", "")
    assert Event(0.0, "disarmed") in rig.events()
    assert outcomes(rig.send(rig.command())) == [("refused", "disarmed")]
    assert Rig().state == ("armed", "start")


@either
@each_fault
def test_a_short_fault_holds_pulses_back_is_named_once_and_clears(real, cause):
    rig = armed(real)
    rig.live(5)
    rig.events()
    FAULTS[cause](rig, 990)
    assert rig.state == ("fault", cause)
    rig.live(1)
    assert rig.state == ("armed", "recovered")
    named = rig.events()
    assert [(each.name, each.detail) for each in named] == [
        (f"fault:{cause}", ""),
        ("fault", cause),
        ("armed", "recovered"),
    ]
    assert named[0].time_s == named[1].time_s > 0


@each_fault
def test_a_fault_that_lasts_needs_a_person_on_a_real_output_only(cause):
    real, simulated = armed(), armed(real=False)
    for rig in (real, simulated):
        rig.live(5)
        FAULTS[cause](rig, 1010)
    assert real.state == ("disarmed", cause)
    for rig in (real, simulated):
        rig.live(5)
    assert (real.state[0], simulated.state[0]) == ("disarmed", "armed")
    assert real.arm().state is State.ARMED


def test_a_fault_drops_what_waits():
    rig = armed()
    rig.advance(50)
    rig.send(command := rig.command(90_000), after_s=-0.05)
    rig.advance(51)
    rig.core.watch(rig.core.time_s)
    fate, status = rig.replies()
    assert fate == wire.Fate(rig.stream, 0, "refused", "fault", 101_000)
    assert status.state is State.FAULT
    assert (rig.core.journal.records[-1].command, rig.core.journal.records[-1].fate) == (
        command,
        fate,
    )
    rig.live(100)
    assert not any(rig.charges)


def test_the_watchdogs_wait_their_whole_time():
    rig = armed()
    rig.implant.due_s = 1e9
    rig.core.watch(0.1)
    assert rig.state[0] == "armed"
    rig.core.watch(0.10001)
    assert {"fault:watchdog", "fault:source_quiet"} <= {each.name for each in rig.events()}


def test_a_slow_host_is_no_quiet_source_and_nothing_is_watched_before_the_stream():
    rig = armed()
    rig.implant.due_s = 0.2
    rig.send(wire.Heartbeat(), after_s=0.2)
    rig.core.watch(0.2)
    assert rig.state[0] == "armed"
    waiting = armed(held=False)
    waiting.implant.due_s, waiting.core.journal.recorder_works = 1e9, False
    waiting.core.watch(60.0)
    assert waiting.state[0] == "armed"


def test_a_fault_lasts_until_its_last_cause_is_gone_and_counts_from_its_first():
    rig = armed()
    rig.core.journal.recorder_works = False
    rig.live(500)
    holder_silent(rig, 10)
    rig.core.journal.recorder_works = True
    rig.live(300, peer=None)
    assert rig.state == ("fault", "recorder_silent")
    rig.live(100, peer=None)
    assert rig.state == ("disarmed", "recorder_silent")


@pytest.mark.parametrize(("frozen_s", "state"), [(1.1, "armed"), (1.101, "disarmed")])
def test_a_plant_that_was_itself_frozen_needs_a_person(frozen_s, state):
    rig = armed()
    rig.send(wire.Heartbeat(), after_s=frozen_s)
    assert rig.state == (state, "arm" if state == "armed" else "watchdog")


@pytest.mark.parametrize(("back_s", "state"), [(1.0, "armed"), (1.001, "disarmed")])
def test_a_fault_that_ends_unwatched_has_lasted_all_the_same(back_s, state):
    rig = armed()
    rig.core.journal.recorder_works = False
    rig.core.watch(0.0)
    rig.core.journal.recorder_works = True
    rig.send(wire.Heartbeat(), after_s=back_s)
    rig.core.sampled_s = back_s
    rig.core.watch(back_s)
    assert rig.state[0] == state


def test_a_clock_that_waits_has_no_watchdog_but_can_change_hands():
    rig = Rig(realtime=False)
    rig.core.journal.recorder_works = False
    rig.core.watch(5.0)
    assert rig.state == ("armed", "start")
    rig.send(wire.Ready(rig.stream), b"second")
    assert rig.core.holder == b"second"


def test_one_controller_holds_the_stimulator_until_it_falls_silent():
    rig = Rig()
    assert rig.send(wire.Ready(rig.stream), b"second") == [
        wire.Reject("busy", "another controller holds the stimulator")
    ]
    assert rig.receivers == [b"second"]
    holder_silent(rig, 2)
    rig.live(1)
    assert rig.send(wire.Ready(rig.stream), b"second")[0].reason == "busy"
    holder_silent(rig, 2)
    assert rig.send(wire.Ready(rig.stream), b"second")[-1].state is State.ARMED
    assert (rig.core.holder, list(rig.core.ledger.open)) == (b"second", [])
    rig.live(99, peer=None)
    assert rig.state[0] == "armed"
    assert rig.send(wire.Ready(rig.stream), b"third")[0].reason == "busy"


@either
@pytest.mark.parametrize("leaves", ["with a word", "in silence", "and returns by the same name"])
def test_a_real_output_is_armed_for_one_controller(real, leaves):
    rig, peer, cause = armed(real), b"second", "new_controller"
    if leaves == "with a word":
        rig.send(wire.Bye(""))
        cause = "controller_left"
        assert rig.state == ("disarmed" if real else "fault", cause)
    else:
        holder_silent(rig, 2)
        peer = peer if leaves == "in silence" else b"holder"
    rig.send(wire.Hello(1), peer)
    rig.send(wire.Ready(rig.stream), peer)
    assert rig.state == (("disarmed", cause) if real else ("armed", "recovered"))
    assert rig.arm().state is State.ARMED


def test_an_arming_waits_for_the_first_controller_but_for_no_later_one():
    rig = armed(held=False)
    assert rig.send(wire.Ready(rig.stream))[-1].state is State.ARMED
    assert rig.send(wire.Hello(1))
    assert rig.send(wire.Ready(rig.stream))[-1].state is State.ARMED
    rig.send(wire.Bye(""))
    assert (rig.arm().state, rig.state[1]) == (State.FAULT, "controller_left")
    assert rig.send(wire.Ready(rig.stream), b"second")[-1].state is State.DISARMED


def test_a_fault_counts_from_the_arming():
    rig = Rig(real=True)
    rig.core.journal.recorder_works = False
    rig.live(2000)
    rig.arm()
    rig.live(990)
    assert rig.arm().state is State.FAULT
    rig.live(20)
    assert rig.state[0] == "disarmed"


@either
@pytest.mark.parametrize("peer", [b"holder", b"fresh"])
def test_no_controller_undoes_a_stop(real, peer):
    rig = armed(real)
    rig.send(wire.Stop(), b"person")
    rig.send(wire.Bye(""))
    rig.arm(peer)
    rig.send(wire.Ready(rig.stream), peer)
    assert rig.state == ("stopped", "stop" if peer == b"holder" else "armed_by_controller")
    assert rig.arm(peer).state is State.STOPPED
    assert rig.arm().state is State.ARMED
    assert rig.send(wire.Ready(rig.stream), peer)[-1].state is State.ARMED


def test_no_controller_arms_a_real_output_for_itself():
    rig = Rig(held=False, real=True)
    rig.arm(b"holder")
    rig.send(wire.Ready(rig.stream))
    assert rig.state == ("disarmed", "armed_by_controller")


def test_an_arm_that_changed_nothing_takes_nothing_back():
    rig = armed(held=False)
    rig.arm(b"holder")
    assert rig.send(wire.Ready(rig.stream))[-1].state is State.ARMED
    holder_silent(rig, 2)
    rig.arm(b"second")
    rig.live(1)
    rig.send(wire.Ready(rig.stream), b"second")
    assert rig.state[0] == "armed"
