"""Who may arm the C device, and for how long that holds. Its clock starts at the first Ready."""

import os
import signal
import time

import pytest

from firmware.bench import (
    ARM,
    ARMED,
    DISARMED,
    FAULT,
    PULSE,
    READY,
    REJECT,
    SECOND,
    STATUS,
    STOPPED,
    WATCHDOG,
    retried,
    spoilt_if,
)
from support.shell import wait_for


def faulted(peer):
    return peer.wait_for_status(lambda status: status.state == FAULT)


@retried
def test_only_an_operator_arms_and_anyone_stops(bench):
    peer, operator = bench.start("--keep-armed").peer().hold(), bench.peer()
    peer.send(ARM, peer.stream)
    assert operator.ask(ARM, peer.stream ^ 1).state == DISARMED
    assert peer.command([[0, PULSE]]) == "disarmed"
    heard = peer.ping()
    assert operator.arm().by(heard + WATCHDOG) == ARMED
    assert peer.command([[0, PULSE]]) == "delivered"
    assert operator.stop().state == STOPPED
    assert peer.command([[0, PULSE]]) == "stopped"


@retried
def test_a_second_controller_is_told_busy(bench):
    first, second = bench.start().peer(), bench.peer()
    heard = first.hold().ping()
    second.send(READY, second.stream)
    answer = second.expect(REJECT, STATUS)
    spoilt_if(
        second.statuses and second.statuses[0].tick > heard + WATCHDOG, "the first was silent"
    )
    assert answer[0] == "busy"


@retried
def test_bye_arm_ready_does_not_undo_a_stop(bench):
    peer, operator = bench.start("--armed").peer().hold(), bench.peer()
    operator.stop()
    peer.leave()
    assert peer.arm().state == STOPPED
    peer.hold()
    assert operator.look().state == STOPPED


@retried
def test_a_controller_that_was_told_busy_cannot_arm(bench):
    first, second = bench.start().peer(), bench.peer()
    first.hold()
    second.send(READY, second.stream)
    second.greet()
    assert second.arm().state == DISARMED


def test_a_ready_for_another_stream_makes_no_controller(bench):
    peer = bench.start().peer()
    peer.send(READY, peer.stream ^ 1)
    assert peer.arm().state == ARMED


@pytest.mark.parametrize("options", [[], ["--keep-armed"]])
@pytest.mark.parametrize(
    ("stop", "state"), [("never", DISARMED), ("before", STOPPED), ("after", STOPPED)]
)
@retried
def test_a_ready_voids_the_arming_of_the_same_peer(bench, options, stop, state):
    peer, operator = bench.start(*options).peer(), bench.peer()
    if stop == "before":
        operator.stop()
    assert peer.arm().state == ARMED
    if stop == "after":
        operator.stop()
    assert peer.hold().statuses[-1].state == state


@retried
def test_a_ready_does_not_void_a_later_arming_by_another(bench):
    peer, operator = bench.start().peer(), bench.peer()
    peer.arm()
    operator.stop()
    operator.arm()
    peer.hold()
    assert operator.look().by(WATCHDOG) == ARMED


@retried
def test_nobody_arms_once_a_controller_cannot_be_remembered(bench):
    def enrol():
        peer = bench.peer()
        for _ in range(2):  # it takes one place, however often it asks
            peer.send(READY, peer.stream)
        peer.leave()
        return peer

    operator = bench.start("--keep-armed").peer()
    for _ in range(256):
        enrol().socket.close()
    assert operator.arm().state == FAULT
    operator.stop()
    assert enrol().arm().state == STOPPED
    assert operator.arm().state == STOPPED


@retried
def test_an_arm_before_the_first_holder_holds_for_it(bench):
    peer, operator = bench.start().peer(), bench.peer()
    assert operator.arm().state == ARMED
    peer.hold().greet()
    assert operator.look().by(WATCHDOG) == ARMED


@retried
def test_a_short_silence_is_a_fault_until_the_holder_is_heard(bench):
    peer = bench.start("--armed").peer().hold()
    assert faulted(peer).tick > WATCHDOG
    heard = peer.ping()
    spoilt_if(heard > SECOND, f"it was heard at {heard}")
    assert [status.state for status in peer.statuses[-2:]] == [FAULT, ARMED]


@retried
def test_bye_disarms(bench):
    peer, operator = bench.start("--armed").peer(), bench.peer()
    peer.hold().leave()
    assert operator.look().by(SECOND) == DISARMED


@retried
def test_taking_over_from_a_silent_holder_disarms(bench):
    first, second = bench.start("--armed").peer(), bench.peer()
    faulted(first.hold())
    assert second.hold().statuses[0].by(SECOND) == DISARMED


@pytest.mark.parametrize("returns", [False, True])
@retried
def test_an_arm_after_the_holder_has_left_holds_for_no_other(bench, returns):
    first, second, operator = bench.start().peer(), bench.peer(), bench.peer()
    first.hold().leave()
    assert operator.arm().state == FAULT
    (first if returns else second).hold()
    assert operator.look().by(SECOND) == DISARMED


@pytest.mark.parametrize("armed_in_silence", [False, True])
@retried
def test_a_fault_of_one_second_disarms(bench, armed_in_silence):
    peer, operator = bench.start(*[] if armed_in_silence else ["--armed"]).peer(), bench.peer()
    heard = peer.hold().ping()
    if armed_in_silence:
        peer.keep_silent_until(heard + 2 * WATCHDOG)
        assert operator.arm().state == FAULT
    began = faulted(peer).tick
    spoilt_if(began <= heard, "an earlier fault came and went")
    peer.keep_silent_until(began + SECOND // 2)
    operator.arm().by(began + SECOND - 1)  # in a fault, this wins no time
    peer.keep_silent_until(began + SECOND)
    looked = operator.look()
    assert looked.state == DISARMED
    lapsed = peer.wait_for_status(lambda status: status.state == DISARMED and status.tick > began)
    assert began + SECOND <= lapsed.tick < looked.tick  # it needed no message to notice


@retried
def test_a_device_that_was_suspended_disarms(bench):
    peer, operator = bench.start("--armed").peer(), bench.peer()
    peer.hold()
    bench.process.send_signal(signal.SIGSTOP)
    os.waitpid(bench.process.pid, os.WUNTRACED)
    command = peer.answer(2**53, 0, [])
    time.sleep(1.15)
    bench.process.send_signal(signal.SIGCONT)

    def heard():  # the holder's own answer may be lost in the flood of frames
        operator.greet()
        return operator.next_id > command

    wait_for(heard, "the device to hear its holder")
    assert operator.look().state == DISARMED


@retried
def test_a_hello_from_a_silent_holder_disarms(bench):
    peer, operator = bench.start("--armed").peer(), bench.peer()
    faulted(peer.hold())
    peer.greet()
    assert operator.look().by(SECOND) == DISARMED


@retried
def test_a_stop_outlasts_what_ends_an_arming(bench):
    first, second, operator = bench.start("--armed").peer(), bench.peer(), bench.peer()
    operator.stop()
    first.hold().leave()
    assert second.hold().statuses[-1].state == STOPPED


@retried
def test_keep_armed_lets_no_arming_lapse(bench):
    first, second = bench.start("--armed", "--keep-armed").peer(), bench.peer()
    first.keep_silent_until(first.hold().ping() + 2 * WATCHDOG + SECOND)
    assert first.statuses[-1].state == FAULT
    first.greet()
    assert first.statuses[-1].state == ARMED
    first.leave()
    assert first.statuses[-1].state == FAULT
    assert second.hold().statuses[0].state == ARMED
