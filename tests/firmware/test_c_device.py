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

KEPT = ("--armed", "--keep-armed")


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


@pytest.mark.parametrize(
    ("reason", "waveforms"),
    [
        ("channel", [[1, PULSE]]),
        ("channel", [[0, PULSE], [0, PULSE]]),
        ("empty", []),
        ("empty", [[0, [[100, 0]]]]),
        ("amplitude", [[0, [[2**31 - 1, -(2**31)]] * 1024]]),
        ("compliance", [[0, [[10, -4001], [10, 4001]]]]),
        ("phase_width", [[0, [[25_000, -1], [25_001, -2]]]]),
        ("phase_charge", [[0, [[3000, -1000], [10, 0], [3000, -1000]]]]),
        ("charge_density", [[0, [[1801, -1000], [1801, 1000]]]]),
        ("charge_density", [[0, [[1000, -1000], [1, 1], [1000, -1000]]]]),
        ("pulse_rate", [[0, PULSE * 501]]),
        ("window_charge", [[0, [[1000, -1000], [1000, 1000]] * 101]]),
        ("unbalanced", [[0, [[100, -1000], [100, 999]]]]),
        ("delivered", [[0, [[450, -4000], [450, 4000]]]]),
    ],
)
@retried
def test_a_waveform_gets_its_fate(bench, reason, waveforms):
    assert bench.start(*KEPT).peer().hold().command(waveforms) == reason


@pytest.mark.parametrize(
    ("reason", "segments"),
    [
        ("delivered", [*PULSE, [249_800, 0]]),
        ("waveform_length", [*PULSE, [249_801, 0]]),
        ("waveform_length", [[1, 0], [100, -1000], [249_800, 0], [100, 1000]]),
        ("waveform_length", [*PULSE * 501, [250 * MS, 0]]),
        ("charge_density", [[1801, -1000], [1801, 1000], [250 * MS, 0]]),
    ],
)
@retried
def test_a_waveform_has_a_longest_length(bench, reason, segments):
    assert bench.start(*KEPT).peer().hold().command([[0, segments]]) == reason


@pytest.mark.parametrize(
    ("reason", "waveforms"),
    [
        ("delivered", [[0, [[30 * MS, 0], [30 * MS, 0], *PULSE]]]),
        ("stale", [[0, [[30 * MS, 0], [30 * MS + 1, 0], *PULSE]]]),
        ("empty", [[0, [[200 * MS, 0]]]]),
        ("channel", [[0, [[200 * MS, 0], *PULSE]], [1, PULSE]]),
    ],
)
@retried
def test_leading_silence_counts_towards_stale(bench, reason, waveforms):
    assert bench.start(*KEPT).peer().hold().command(waveforms, lead=40 * MS) == reason


@pytest.mark.parametrize(
    ("ticks", "steps", "gap", "reason"),
    [
        (MS, 1000, -1, "overlap"),
        (MS, 1000, 0, "charge_density"),
        (MS, 1000, 1, "charge_density"),
        (MS, 1000, 2 * MS - 1, "charge_density"),
        (MS, 1000, 2 * MS, "delivered"),
        (26 * MS, 1, 0, "phase_width"),
        (26 * MS, 1, 1, "delivered"),
    ],
)
@retried
def test_only_a_full_rest_ends_the_charge_of_a_phase(bench, ticks, steps, gap, reason):
    peer = bench.start(*KEPT).peer().hold()
    earlier, later = peer.fresh_frame(), peer.fresh_frame()
    onset = later * MS + 40 * MS
    first = peer.answer(earlier, onset, [[0, [[ticks, -steps], [ticks, steps]]]])
    second = peer.answer(later, onset + 2 * ticks + gap, [[0, [[ticks, steps], [ticks, -steps]]]])
    spoilt_if(onset - earlier * MS > WATCHDOG, "the two frames are far apart")
    assert (peer.fate(first), peer.fate(second)) == ("delivered", reason)


@pytest.mark.parametrize(("gap", "reason"), [(2 * MS - 1, "overlap"), (2 * MS, "delivered")])
@retried
def test_after_a_stop_a_rest_follows_the_uncut_end(bench, gap, reason):
    peer, operator = bench.start(*KEPT).peer(), bench.peer()
    assert peer.hold().command([[0, [*PULSE, [79_600, 0], *PULSE]]]) == "delivered"
    for _ in range(2):  # the rests do not add up
        operator.stop()
        operator.arm()
    onset = peer.tick + 80 * MS + gap
    assert peer.fate(peer.answer(peer.fresh_frame(), onset, [[0, PULSE]])) == reason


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


@retried
def test_no_waveform_outlasts_the_stream(bench):
    peer = bench.start(*KEPT, "--seconds", 0.28).peer().hold()
    assert peer.command([[0, [*PULSE, [240 * MS, 0]]]]) == "end_of_stream"
    assert peer.expect(BYE) == ["finished"]
    assert list(peer.samples) == list(range(280))
    assert bench.process.wait(30) == 0


@retried
def test_a_frame_that_is_not_finite_gets_no_pulse(bench):
    peer = bench.start(*KEPT, "--signal", "nan").peer().hold()
    assert peer.command([[0, PULSE]]) == "non_finite"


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
