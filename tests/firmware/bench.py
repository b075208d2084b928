"""Raw peers for the C device, and a way to repeat an attempt that a busy machine spoilt."""

import functools
import struct
import subprocess
import tempfile
import time
from contextlib import ExitStack
from typing import NamedTuple

import msgpack
import zmq

HELLO, WELCOME, READY, REJECT, FRAME, ACK, COMMAND, FATE, STATUS = range(1, 10)
HEARTBEAT, ARM, STOP, BYE, CUT = range(10, 15)
DISARMED, ARMED, STOPPED, FAULT = range(4)
MS, WATCHDOG, SECOND = 1000, 100_000, 1_000_000  # in ticks
PULSE = [[100, -1000], [100, 1000]]
KEPT = ("--armed", "--keep-armed")
ATTEMPTS = 20
PATIENCE_S = 30


class StallError(Exception):
    """The device's own ticks or statuses show that this attempt did not go as it was planned."""


def spoilt_if(condition, proof):
    if condition:
        raise StallError(proof)


def retried(test):
    """Run a test again on a new device after a stall, and fail if no attempt is clean."""

    @functools.wraps(test)
    def attempts(bench, **arguments):
        proofs = []
        for _ in range(ATTEMPTS):
            try:
                return test(bench, **arguments)
            except StallError as stall:
                proofs.append(str(stall))
                bench.close()
        raise AssertionError(f"no attempt was clean: {proofs}")

    return attempts


class Status(NamedTuple):
    state: int
    reason: str
    tick: int

    def by(self, tick):
        """The state, which means something only if it was read by that tick."""
        spoilt_if(self.tick > tick, f"the state was read at {self.tick}, after {tick}")
        return self.state


class Fate(NamedTuple):
    outcome: str
    reason: str
    tick: int


class Peer:
    def __init__(self, socket, polarity):
        self.socket, self.polarity = socket, polarity
        self.samples, self.fates, self.onsets = {}, {}, {}
        self.statuses, self.log = [], []
        self.frame = None
        self.greet()

    def send(self, *message):
        self.socket.send(msgpack.packb(message))

    def expect(self, *kinds):
        deadline = time.monotonic() + PATIENCE_S
        while time.monotonic() < deadline and self.socket.poll(1000 * PATIENCE_S):
            kind, *rest = msgpack.unpackb(self.socket.recv())
            self._note(kind, rest)
            if kind in kinds:
                return rest
            spoilt_if([kind, *rest] == [BYE, "finished"], "the stream ended first")
        raise AssertionError(f"no message of type {kinds}")

    def _note(self, kind, rest):
        if kind == FRAME:
            spoilt_if(self.frame not in (None, rest[1] - 1), "a full queue lost messages")
            self.frame = rest[1]
            (self.samples[rest[2]],) = struct.unpack("<d", rest[3])
            return
        self.log.append([kind, *rest])
        if kind == STATUS:
            self.statuses.append(Status(*rest[1:]))
        elif kind == FATE:
            self.fates[rest[1]] = Fate(*rest[2:])

    def greet(self):
        """When it returns, the device has handled all that this peer has sent."""
        self.send(HELLO, 1, "test")
        _, self.stream, self.next_id, self.device = self.expect(WELCOME)

    # As a controller.

    def hold(self):
        self.send(READY, self.stream)
        self.ping()
        return self

    def leave(self):
        self.send(BYE, "done")
        self.greet()
        self.frame = None

    def ping(self):
        """Be heard as the holder, and return the tick at which that was."""
        return self.wait_for_fate(self.answer(2**53, 0, [])).tick

    def fresh_frame(self):
        self.ping()
        return self.expect(FRAME)[1]

    def play_until(self, tick):
        while self.expect(FRAME)[1] * MS <= tick:
            self.send(HEARTBEAT)

    def keep_silent_until(self, tick):
        while self.expect(FRAME)[1] * MS <= tick:
            pass

    def wait_for_status(self, condition):
        while not (found := [status for status in self.statuses if condition(status)]):
            self.expect(STATUS)
        return found[0]

    def answer(self, sequence, onset, waveforms):
        command, self.next_id = self.next_id, self.next_id + 1
        self.onsets[command] = onset
        signed = [
            [channel, [[ticks, self.polarity * steps] for ticks, steps in segments]]
            for channel, segments in waveforms
        ]
        self.send(COMMAND, self.stream, sequence, command, onset, signed)
        return command

    def wait_for_fate(self, command):
        while command not in self.fates:
            self.expect(FATE)
        return self.fates.pop(command)

    def fate(self, command):
        """The reason, or else the outcome, of a command that was meant to be in time."""
        outcome, reason, self.tick = self.wait_for_fate(command)
        late = outcome == "late" and self.tick > self.onsets[command]
        spoilt_if(late, f"a command for {self.onsets[command]} arrived at {self.tick}")
        return reason or outcome

    def command(self, waveforms, lead=40 * MS):
        sequence = self.fresh_frame()
        return self.fate(self.answer(sequence, sequence * MS + lead, waveforms))

    # As an operator, who gets a Status only in answer.

    def ask(self, *message):
        self.send(*message)
        return Status(*self.expect(STATUS)[1:])

    def arm(self):
        return self.ask(ARM, self.stream)

    def stop(self):
        return self.ask(STOP)

    def look(self):
        """An Arm for another stream changes nothing."""
        return self.ask(ARM, self.stream ^ 1)


class Bench:
    def __init__(self, binary, polarity=1):
        """With a `polarity` of -1, its peers negate every current that they command."""
        self.binary, self.polarity, self.stack = binary, polarity, ExitStack()

    def start(self, *options):
        self.endpoint = f"ipc://{self.stack.enter_context(tempfile.TemporaryDirectory())}/d"
        self.context = self.stack.enter_context(zmq.Context())
        command = [self.binary, self.endpoint, *map(str, options)]
        self.process = self.stack.enter_context(subprocess.Popen(command))
        self.stack.callback(self.process.kill)
        return self

    def peer(self):
        socket = self.stack.enter_context(self.context.socket(zmq.DEALER))
        socket.linger = socket.rcvhwm = 0
        socket.reconnect_ivl = 5
        socket.connect(self.endpoint)
        return Peer(socket, self.polarity)

    def close(self):
        self.stack.close()
