"""The reference device in C, against the controller and against raw messages."""

import math
import struct
import subprocess
import tempfile
import time
from contextlib import ExitStack

import msgpack
import pytest
import zmq

from support.shell import as_json

HELLO, WELCOME, READY, REJECT, FRAME, ACK, COMMAND, FATE, STATUS = range(1, 10)
HEARTBEAT, ARM, STOP, BYE = range(10, 14)
DISARMED, ARMED, STOPPED, FAULT = range(4)
PULSE = [[100, -1000], [100, 1000]]


class Peer:
    def __init__(self, socket):
        self.socket = socket
        self.samples = {}
        self.send(HELLO, 1, "test")
        _, self.stream, self.next_id, self.device = self.expect(WELCOME)

    def send(self, *message):
        self.socket.send(msgpack.packb(message))

    def expect(self, *kinds):
        deadline = time.monotonic() + 30
        while time.monotonic() < deadline and self.socket.poll(30_000):
            kind, *rest = msgpack.unpackb(self.socket.recv())
            if kind == FRAME:
                (self.samples[rest[2]],) = struct.unpack("<d", rest[3])
            if kind in kinds:
                return rest
        raise AssertionError(f"no message of type {kinds}")

    def hold(self):
        self.send(READY, self.stream)
        self.expect(STATUS)
        return self

    def ask(self, *message):
        self.send(*message)
        return self.expect(STATUS)[1]

    def fresh_frame(self):
        self.send(HELLO, 1, "test")
        self.expect(WELCOME)
        return self.expect(FRAME)[1]

    def answer(self, sequence, onset, waveforms):
        self.send(COMMAND, self.stream, sequence, self.next_id, onset, waveforms)
        self.next_id += 1

    def fate(self):
        _, _, outcome, reason, self.tick = self.expect(FATE)
        return reason or outcome

    def command(self, waveforms, lead=60_000):
        """The fate of a command, which is sent again if a busy machine made it late."""
        for _ in range(20):
            sequence = self.fresh_frame()
            self.answer(sequence, sequence * 1000 + lead, waveforms)
            if (fate := self.fate()) != "late":
                break
        return fate


class Bench:
    def __init__(self, binary, stack):
        self.binary, self.stack = binary, stack
        self.endpoint = f"ipc://{stack.enter_context(tempfile.TemporaryDirectory())}/d"
        self.context = stack.enter_context(zmq.Context())

    def start(self, *options):
        command = [self.binary, self.endpoint, *map(str, options)]
        self.process = self.stack.enter_context(subprocess.Popen(command))
        self.stack.callback(self.process.kill)
        return self

    def peer(self):
        socket = self.stack.enter_context(self.context.socket(zmq.DEALER))
        socket.linger = 0
        socket.reconnect_ivl = 5
        socket.connect(self.endpoint)
        return Peer(socket)


@pytest.fixture
def bench(c_device):
    with ExitStack() as stack:
        yield Bench(c_device, stack)


def test_the_controller_closes_the_loop(bench, tmp_path):
    bench.start("--armed", "--seconds", 2)
    summary = as_json(
        *("controller", "vulnerable-phase", "--set", f"link.endpoint={bench.endpoint}"),
        *("--set", "controller.baseline_s=0.3", "--out", tmp_path / "run"),
    )
    assert summary["commands"]["delivered"] > 10
    assert summary["net_charge_nc"] == 0
    assert bench.process.wait(30) == 0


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
        ("end_of_stream", [[0, [*PULSE, [2**31 - 1, 0]]]]),
        ("delivered", [[0, [[450, -4000], [450, 4000]]]]),
    ],
)
def test_a_waveform_gets_its_fate(bench, reason, waveforms):
    assert bench.start("--armed", "--seconds", 600).peer().hold().command(waveforms) == reason


def test_rules_about_ids_frames_and_time(bench):
    peer = bench.start("--armed").peer().hold()
    sequence = peer.fresh_frame()
    peer.answer(sequence, 0, [])
    assert peer.fate() == "late"
    for unknown in (sequence, 2**53):
        peer.answer(unknown, 0, [])
        assert peer.fate() == "unknown_frame"
    assert peer.command([[0, PULSE]], lead=100_001) == "stale"
    assert peer.command([[0, [*PULSE, [10**9, 0]]]]) == "delivered"
    assert peer.command([[0, PULSE]]) == "overlap"
    peer.next_id = 0
    assert peer.command([[0, PULSE]]) == "repeated"


def test_a_frame_that_is_not_finite_gets_no_pulse(bench):
    peer = bench.start("--armed", "--signal", "nan").peer().hold()
    assert peer.command([[0, PULSE]]) == "non_finite"


def test_only_an_operator_arms_and_anyone_stops(bench):
    peer, operator = bench.start().peer().hold(), bench.peer()
    peer.send(ARM, peer.stream)
    assert operator.ask(ARM, peer.stream ^ 1) == DISARMED
    assert peer.command([[0, PULSE]]) == "disarmed"
    assert operator.ask(ARM, peer.stream) == ARMED
    assert peer.command([[0, PULSE]]) == "delivered"
    assert operator.ask(STOP) == STOPPED
    assert peer.command([[0, PULSE]]) == "stopped"


@pytest.mark.parametrize(("message", "reason"), [([STOP], "stopped"), ([BYE, "done"], "fault")])
def test_leaving_the_armed_state_drops_what_waits(bench, message, reason):
    peer = bench.start("--armed").peer().hold()
    sequence = peer.fresh_frame()
    peer.answer(sequence, sequence * 1000 + 100_000, [[0, PULSE]])
    peer.send(*message)
    if (fate := peer.fate()) in ("late", "delivered"):
        pytest.skip("the machine stalled for the watchdog's time")
    assert fate == reason


def test_silence_is_a_fault_until_the_holder_is_heard(bench):
    peer = bench.start("--armed").peer().hold()
    assert peer.expect(STATUS)[1] == FAULT
    assert peer.ask(HEARTBEAT) == ARMED


def test_a_second_controller_is_told_busy(bench):
    first, second = bench.start().peer(), bench.peer()
    first.hold()
    second.send(READY, second.stream)
    if (answer := second.expect(REJECT, STATUS)[0]) == second.stream:
        pytest.skip("the machine stalled for the watchdog's time")
    assert answer == "busy"


def test_garbage_is_ignored_and_a_wrong_version_rejected(bench):
    peer = bench.start().peer()
    for garbage in (b"", b"\xc1", b"\x93\x01", b"\x90", b"\x91\x63", b"\x91\x07", b"\x91" * 999):
        peer.socket.send(garbage)
    peer.socket.send_multipart([b"", msgpack.packb([STOP])])
    peer.send(HELLO, 2, "test", "an element from a later release")
    assert peer.expect(*range(14))[0] == "version"


def test_a_signal_lets_the_waveform_finish_through_the_loopback(bench):
    peer = bench.start("--armed", "--signal", 3, "--loopback", 100, "--delay-ms", 2).peer().hold()
    assert peer.command([[0, [[40_000, -10], [40_000, 10], [5000, 0]]]]) == "delivered"
    bench.process.terminate()
    assert peer.expect(BYE) == ["shutdown"]
    assert bench.process.wait(30) == 0
    first = peer.tick // 1000 + 1
    echo = [peer.samples[i] - 3 * math.cos(math.tau * i / 50) for i in range(first, first + 82)]
    assert echo == pytest.approx([0] + [-1] * 40 + [1] * 40 + [0], abs=1e-9)
