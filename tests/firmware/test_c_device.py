"""The reference device in C, against the controller and against raw commands."""

import math

import msgpack
import pytest

from firmware.bench import (
    BYE,
    CUT,
    FATE,
    FAULT,
    HELLO,
    KEPT,
    MS,
    PULSE,
    STATUS,
    STOP,
    STOPPED,
    WATCHDOG,
    retried,
    spoilt_if,
)
from support.shell import interrupt, recorded, started


def test_the_controller_closes_the_loop(bench, tmp_path):
    bench.start(*KEPT)
    with started(
        *("controller", "vulnerable-phase", "--set", f"link.endpoint={bench.endpoint}"),
        *("--set", "controller.baseline_s=0.3", "--set", "controller.budget_ms=10"),
        *("--out", tmp_path / "run", "--json"),
    ) as controller:
        recorded(tmp_path / "run")
        summary = interrupt(controller)
    assert summary["commands"]["delivered"]
    assert summary["net_charge_nc"] == 0


def test_the_welcome_keeps_the_later_limits_apart(bench):
    device = bench.start().peer().device
    assert device["more_limits"] == {"max_waveform_ms": 250, "min_rest_ms": 2}
    assert not device["limits"].keys() & device["more_limits"].keys()


@retried
def test_the_largest_numbers_on_the_wire_do_not_overflow(bench):
    waveforms = [[0, [[2**31 - 1, -(2**31)]] * 1024]]
    assert bench.start(*KEPT).peer().hold().command(waveforms) == "amplitude"


@pytest.mark.parametrize(("stopped_in", "played"), [(0, 3), (1, 3), (3, 5), (5, 5), (6, 8)])
@retried
def test_a_stop_cuts_a_waveform_at_its_first_balanced_point(bench, stopped_in, played):
    levels, width = [-10, 0, 10, -10, 10, 0, -10, 10, 0], 27
    peer = bench.start(*KEPT, "--signal", 0, "--loopback", 1000).peer().hold()
    assert peer.command([[0, [[width * MS, steps] for steps in levels]]]) == "delivered"
    command, onset = peer.next_id - 1, peer.tick
    peer.play_until(onset + stopped_in * width * MS)
    peer.send(STOP)
    stop = peer.wait_for_status(lambda status: status.state == STOPPED)
    spoilt_if(any(status.state == FAULT for status in peer.statuses), "a fault came first")
    spoilt_if(stop.tick > onset + (stopped_in + 1) * width * MS, f"the stop came at {stop.tick}")
    peer.play_until(onset + len(levels) * width * MS)

    current = [peer.samples[onset // MS + i] for i in range(len(levels) * width)]
    expected = levels[:played] + [0] * (len(levels) - played)
    assert current == pytest.approx([steps for steps in expected for _ in range(width)])
    cuts = [[CUT, peer.stream, command, stop.tick]] if any(levels[played:]) else []
    assert [message for message in peer.log if message[0] == CUT] == cuts
    story = [[FATE, peer.stream, command, "delivered", "", onset], *cuts]
    story.append([STATUS, peer.stream, *stop])
    assert sorted(story, key=peer.log.index) == story


@pytest.mark.parametrize(
    ("options", "message", "reason"),
    [
        (["--armed"], [STOP], "stopped"),
        (["--armed"], [BYE, "done"], "disarmed"),
        (KEPT, [BYE, "done"], "fault"),
    ],
)
@retried
def test_leaving_the_armed_state_drops_what_waits(bench, options, message, reason):
    peer = bench.start(*options).peer().hold()
    sequence = peer.fresh_frame()
    onset = sequence * MS + WATCHDOG
    command = peer.answer(sequence, onset, [[0, PULSE]])
    peer.send(*message)
    left = peer.wait_for_status(lambda status: status.reason != "start")
    spoilt_if(left.tick > WATCHDOG, f"it stayed armed until {left.tick}")
    assert peer.fate(command) == reason
    assert CUT not in [kind for kind, *_ in peer.log]


@retried
def test_rules_about_ids_frames_and_time(bench):
    peer = bench.start(*KEPT).peer().hold()
    sequence = peer.fresh_frame()
    assert peer.wait_for_fate(peer.answer(sequence, 0, [])).outcome == "late"
    for unknown in (sequence, 2**53):
        assert peer.fate(peer.answer(unknown, 0, [])) == "unknown_frame"
    assert peer.command([[0, PULSE]], lead=WATCHDOG + 1) == "stale"
    sequence, peer.next_id = peer.fresh_frame(), 0
    assert peer.fate(peer.answer(sequence, 0, [])) == "repeated"


def test_garbage_is_ignored_and_a_wrong_version_rejected(bench):
    peer = bench.start().peer()
    for garbage in (b"", b"\xc1", b"\x93\x01", b"\x90", b"\x91\x63", b"\x91\x07", b"\x91" * 999):
        peer.socket.send(garbage)
    peer.socket.send_multipart([b"", msgpack.packb([STOP])])
    peer.send(HELLO, 2, "test", "an element from a later release")
    assert peer.expect(*range(15))[0] == "version"


@retried
def test_a_signal_lets_the_waveform_balance_through_the_loopback(bench):
    peer = bench.start(*KEPT, "--signal", 3, "--loopback", 100, "--delay-ms", 2).peer().hold()
    assert peer.command([[0, [[40 * MS, -10], [40 * MS, 10]]]]) == "delivered"
    bench.process.terminate()
    assert peer.expect(BYE) == ["shutdown"]
    assert bench.process.wait(30) == 0
    peer.wait_for_status(lambda status: status.state == STOPPED).by(peer.tick + 80 * MS)
    first = peer.tick // MS + 1
    echo = [peer.samples[i] - 3 * math.cos(math.tau * i / 50) for i in range(first, first + 80)]
    assert echo == pytest.approx([0] + [-1] * 40 + [1] * 39, abs=1e-9)
